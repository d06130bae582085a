import type { Command } from "../actor/command.ts";
import { CANCELLED } from "../actor/turn_result.ts";
import { shorten } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import { idAt, shownId } from "../wire/command_id.ts";
import type { CancelledCommand } from "../wire/queries.ts";
import type { Actors } from "./actors.ts";
import type { Intake } from "./intake.ts";
import type { Timers } from "./timers.ts";

/** What cancellations work with. */
export interface CancellationsOptions {
  readonly partition: number;
  readonly journal: Pick<Journal, "commitSoon" | "committed">;
  readonly intake: Pick<Intake, "catchUp">;
  readonly actors: Pick<Actors, "find" | "cancel" | "closed">;
  readonly timers: Pick<Timers, "upcoming" | "cancelDelayed">;
}

/** How long a cancellation waits for the commands that were stored before it to be read. Intake may be held up. */
const CATCH_UP_MS = 2_000;

/** Cancels a key's commands for an operator, whether they are in its mailbox or delayed. */
export class Cancellations {
  readonly #options: CancellationsOptions;

  constructor(options: CancellationsOptions) {
    this.#options = options;
  }

  /** The id of the first command in a key's mailbox, or else of its next delayed one. */
  async first(type: string, key: string): Promise<string | undefined> {
    const { intake, actors, timers } = this.#options;
    await intake.catchUp(CATCH_UP_MS);
    for (const command of actors.find(type, key) ?? []) if (!command.options.repeat) return this.#ownIdOf(command);
    return timers.upcoming(type, key).find(({ id }) => id !== undefined)?.id;
  }

  /** Cancels the command with an id, or with no id all of them. Gives `undefined` if that could not be committed here. */
  async cancel(
    type: string,
    key: string,
    id: string | undefined,
  ): Promise<{ cancelled: CancelledCommand[] } | undefined> {
    const { intake, actors, timers, journal } = this.#options;
    await intake.catchUp(CATCH_UP_MS);
    if (actors.closed) return undefined;
    // A repeat has no ending of its own, and is told that of the command that it repeats.
    const isChosen = (command: Command): boolean =>
      !command.options.repeat && (id === undefined || id === command.options.id || id === this.#ownIdOf(command));
    const commands = [...actors.cancel(type, key, isChosen), ...timers.cancelDelayed(type, key, id, CANCELLED)];
    journal.commitSoon();
    if (!await journal.committed()) return undefined;
    const cancelled = commands.map(({ position, name, options }) => ({
      id: shownId(this.#options.partition, position, options),
      command: shorten(name, 80),
    }));
    return { cancelled };
  }

  #ownIdOf({ origin }: Command): string {
    return idAt(this.#options.partition, origin);
  }
}
