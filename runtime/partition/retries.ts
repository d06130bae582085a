import type { Command } from "../actor/command.ts";
import { dueAfter, msLeft } from "../actor/progress.ts";
import { backOffMs, OVERRUN_MS, type RetryPolicy } from "../actor/retry.ts";
import type { Clock } from "../base/clock.ts";
import type { Failure } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Random } from "../base/random.ts";
import { atMost } from "../base/retrying.ts";
import { stackOf } from "../base/stacks.ts";
import type { StepStore } from "../steps/step_store.ts";

/** Says when a command whose handler has failed may run again. The count and the time are kept in its notes. */
export class Retries {
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #log: Log;
  readonly #store: Pick<StepStore, "note">;
  /** For each actor that has one, the end of code that was given up on and is still running. */
  readonly #overruns = new Map<string, Promise<void>>();

  constructor(clock: Clock, random: Random, log: Log, store: Pick<StepStore, "note">) {
    this.#clock = clock;
    this.#random = random;
    this.#log = log;
    this.#store = store;
  }

  /** Notes a failed attempt, and gives the wait before the next. `askedMs` is the wait that the handler asked for. */
  noteFailure(command: Command, error: Failure, policy: RetryPolicy, askedMs: number | undefined): number {
    const attempts = (command.notes?.attempts ?? 0) + 1;
    const waitMs = askedMs ?? backOffMs(policy, attempts, this.#random);
    this.#store.note(command, { attempts, error, stack: stackOf(error), retry: dueAfter(waitMs, this.#clock.now()) });
    const { type, key, name, options: { traceparent } } = command;
    // The error's text is left out, since it may quote the input.
    const fields = { type, key, command: name, attempt: attempts, waitMs: Math.round(waitMs), traceparent };
    this.#log("info", "a command failed and will be tried again", fields);
    return waitMs;
  }

  /** How much is left of a wait that an earlier owner has noted. */
  msLeft({ notes }: Command): number {
    return notes?.retry === undefined ? 0 : msLeft(notes.retry, this.#clock.now());
  }

  /** Notes that the wait is over. */
  noteStart(command: Command): void {
    if (command.notes?.retry !== undefined) this.#store.note(command, { retry: undefined });
  }

  /** Code that ignores its signal could write after the key's next turn has, so that waits for it, though not for ever. */
  noteOverrun({ type, key }: Command, end: Promise<unknown>): void {
    const name = `${type} ${key}`;
    const waited: Promise<void> = atMost(this.#clock, OVERRUN_MS, end).then(() => {
      if (this.#overruns.get(name) === waited) this.#overruns.delete(name);
    });
    this.#overruns.set(name, waited);
  }

  /** What the next turn of a command's actor must wait for, if anything. */
  overrunBefore({ type, key }: Command): Promise<void> | undefined {
    return this.#overruns.size === 0 ? undefined : this.#overruns.get(`${type} ${key}`);
  }
}
