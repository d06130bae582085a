import type { Command } from "../actor/command.ts";
import type { Failure } from "../base/errors.ts";
import { parseInput } from "../base/json.ts";
import type { Waits } from "../steps/waits.ts";
import { checkSignalName, SIGNAL_PREFIX } from "../wire/keys.ts";
import { failureOf } from "../wire/replies.ts";
import type { Actors } from "./actors.ts";
import type { Deadlocks } from "./deadlocks.ts";
import type { Endings } from "./endings.ts";
import type { ServedTypes } from "./served_types.ts";
import type { Unfinished } from "./unfinished.ts";

/** Where arrivals go. */
export interface ArrivalsOptions {
  readonly types: Pick<ServedTypes, "all" | "whyMissing">;
  readonly actors: Pick<Actors, "accept" | "find">;
  readonly unfinished: Pick<Unfinished, "add" | "recovered" | "asideFull">;
  readonly waits: Pick<Waits, "hearResult" | "hearSignal">;
  readonly deadlocks: Pick<Deadlocks, "suspect">;
  readonly endings: Pick<Endings, "announce" | "confirm">;
}

/** A mailbox of this many commands is long. */
const LONG_MAILBOX = 100;
const OVERFLOW: Failure = {
  code: "too_large",
  message: "too many commands are queued behind one that waits for a call or a signal: end that wait, or raise " +
    "limits.waitingBytes, and then retry this one",
};

/** Sends on what intake has read. A command joins its mailbox. A signal, or the result of a step, passes it. */
export class Arrivals {
  readonly #options: ArrivalsOptions;

  constructor(options: ArrivalsOptions) {
    this.#options = options;
  }

  /** Takes something new from the inbox. */
  take(entry: Command): void {
    const { unfinished, waits, endings } = this.#options;
    const { step, repeat } = entry.options;
    if (step !== undefined) {
      const first = this.#firstOf(entry);
      const command = first?.position === step[0] ? first : unfinished.recovered.get(step[0]);
      if (command !== undefined) waits.hearResult(entry, command);
    } else if (entry.name.startsWith(SIGNAL_PREFIX)) {
      const failure = repeat ? undefined : this.#whyRefused(entry) ?? waits.hearSignal(entry, this.#firstOf(entry));
      if (failure === undefined) endings.confirm(entry, "");
      else endings.announce(entry, failure);
    } else if (unfinished.asideFull && this.#overflows(entry)) {
      endings.announce(entry, OVERFLOW);
    } else {
      unfinished.add(entry);
      this.#queue(entry);
    }
  }

  /** Queues the commands that an earlier owner left. Unless it has said which had been sent, each first one may have. */
  recover(sentAreNoted: boolean): void {
    for (const command of this.#options.unfinished.recovered.values()) {
      command.mayHaveSent = command.notes?.sent ?? (!sentAreNoted && this.#firstOf(command) === undefined);
      this.#queue(command);
    }
  }

  #queue(command: Command): void {
    const actor = this.#options.actors.accept(command);
    if (command.options.caller !== undefined && actor !== undefined && actor.size > 1) {
      this.#options.deadlocks.suspect(actor);
    }
  }

  /**
   * Intake cannot stop for commands that queue behind a call or a signal, since what those wait for is further on in the
   * inbox. So a flood of them is turned away, before it exhausts the memory that all keys share. A timer has only one
   * command out at a time, and a repeat must not change the outcome of its id.
   */
  #overflows({ type, key, options: { timer, repeat } }: Command): boolean {
    const actor = timer === undefined && !repeat ? this.#options.actors.find(type, key) : undefined;
    return actor !== undefined && actor.size >= LONG_MAILBOX && actor.at(actor.size - 1)!.aside;
  }

  #firstOf({ type, key }: Command): Command | undefined {
    return this.#options.actors.find(type, key)?.peek();
  }

  #whyRefused({ type, name, body, options }: Command): Failure | undefined {
    const { types } = this.#options;
    const missing = types.all.has(type) ? undefined : types.whyMissing(type);
    if (missing?.code === "unknown_type") return missing;
    if (options.at !== undefined) return { code: "bad_header", message: "a signal cannot be sent for later" };
    try {
      checkSignalName(name.slice(SIGNAL_PREFIX.length));
      parseInput(body);
      return undefined;
    } catch (error) {
      return failureOf(error);
    }
  }
}
