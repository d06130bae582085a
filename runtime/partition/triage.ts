import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import type { Failure } from "../base/errors.ts";
import type { Mailbox } from "../scheduling/mailbox.ts";
import type { Endings } from "./endings.ts";
import type { Ids } from "./ids.ts";
import { isSuperseded } from "./superseding.ts";
import type { Timers } from "./timers.ts";

const SUPERSEDED: Failure = { code: "superseded", message: "a newer command was waiting" };

/** Ends the commands that reach the front of their mailbox and need no turn. */
export class Triage {
  readonly #ids: Pick<Ids, "outcomeOf">;
  readonly #timers: Timers;
  readonly #endings: Endings;

  constructor(ids: Pick<Ids, "outcomeOf">, timers: Timers, endings: Endings) {
    this.#ids = ids;
    this.#timers = timers;
    this.#endings = endings;
  }

  /** Ends the first command if it is a repeat, is for later, or comes from a cancelled timer. Says whether it did. */
  endIfNotDue(mailbox: Mailbox<Command>, now: number): boolean {
    const command = mailbox.peek()!;
    const { repeat, id, at, timer } = command.options;
    if (repeat) {
      this.#endings.acknowledge(command, this.#ids.outcomeOf(command.type, command.key, id!));
    } else if (timer !== undefined) {
      if (this.#timers.fire(command, now)) return false;
      this.#endings.discard(command);
    } else {
      if (at! <= now) return false;
      const refusal = this.#timers.postpone(command);
      if (refusal === undefined) this.#endings.acknowledge(command, "");
      else this.#endings.end(command, refusal);
    }
    mailbox.shift();
    return true;
  }

  /** Ends a command that has been taken out of its mailbox before its turn. */
  endUnstarted(command: Command, failure: Failure, now: number): void {
    const { repeat, timer } = command.options;
    if (repeat) return this.#endings.acknowledge(command, failure);
    if (timer !== undefined && !this.#timers.fire(command, now)) return this.#endings.discard(command);
    this.#timers.apply(command, undefined);
    this.#endings.end(command, failure);
  }

  /** Ends the first command if the type's rule says that a later one makes it pointless. Says whether it did. */
  endIfSuperseded(type: ActorType, mailbox: Mailbox<Command>): boolean {
    if (!isSuperseded(type, mailbox)) return false;
    const command = mailbox.shift()!;
    this.#timers.apply(command, undefined);
    this.#endings.end(command, SUPERSEDED);
    return true;
  }
}
