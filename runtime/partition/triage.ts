import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import type { Failure } from "../base/errors.ts";
import { parseInput } from "../base/json.ts";
import type { Mailbox } from "../scheduling/mailbox.ts";
import { checkAddress } from "../wire/keys.ts";
import { failureOf, type Outcome } from "../wire/replies.ts";
import type { Endings } from "./endings.ts";
import type { Ids } from "./ids.ts";
import { isSuperseded } from "./superseding.ts";
import type { Timers } from "./timers.ts";

type IdsForTriage = Pick<Ids, "outcomeOf" | "markDelayed" | "isOpen" | "whenEnded">;

const SUPERSEDED: Failure = { code: "superseded", message: "a newer command was waiting" };

/** Ends the commands that reach the front of their mailbox and need no turn. */
export class Triage {
  readonly #ids: IdsForTriage;
  readonly #timers: Timers;
  readonly #endings: Endings;

  constructor(ids: IdsForTriage, timers: Timers, endings: Endings) {
    this.#ids = ids;
    this.#timers = timers;
    this.#endings = endings;
  }

  /** Ends the first command if it is a repeat, is for later, or comes from a cancelled timer. Says whether it did. */
  endIfNotDue(mailbox: Mailbox<Command>, now: number): boolean {
    const command = mailbox.peek()!;
    const { repeat, at, timer } = command.options;
    if (repeat) {
      this.#answerRepeat(command);
    } else if (timer !== undefined) {
      if (this.#timers.fire(command, now)) return false;
      this.#endings.discard(command);
    } else {
      if (this.#timers.hasCome(at!, now)) return false;
      this.#postpone(command);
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

  /**
   * A repeat comes behind the first command in the same mailbox, so that has ended unless it is delayed. Then the repeat
   * waits for it outside the mailbox, and stays unfinished, so that the next owner has it wait again.
   */
  #answerRepeat(command: Command): void {
    const { type, key, options: { id, at, report } } = command;
    const answer = (outcome: Outcome): void => this.#endings.acknowledge(command, outcome);
    if (!this.#ids.isOpen(type, key, id!)) answer(this.#ids.outcomeOf(type, key, id!));
    // A repeat of the delayed send itself, or a row of a load, is told what the first was: that it is accepted.
    else if (at !== undefined || report !== undefined) answer("");
    else this.#ids.whenEnded(type, key, id!, answer);
  }

  #postpone(command: Command): void {
    const { type, key, options: { id } } = command;
    const refusal = whyUnfit(command) ?? this.#timers.postpone(command);
    if (refusal !== undefined) return this.#endings.end(command, refusal);
    this.#endings.acknowledge(command, "");
    if (id !== undefined) this.#ids.markDelayed(type, key, id);
  }
}

/** A command for later goes through the inbox again when it is due, so it must be one that fits a message. */
function whyUnfit({ type, key, name, body }: Command): Failure | undefined {
  try {
    checkAddress(type, key, name);
    parseInput(body);
    return undefined;
  } catch (error) {
    return failureOf(error);
  }
}
