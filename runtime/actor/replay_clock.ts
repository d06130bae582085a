import type { Clock } from "../base/clock.ts";
import type { Command } from "./command.ts";
import type { Notes, StepRecord } from "./progress.ts";

/** The method of `ctx` that reads its turn's {@link ReplayClock}. Registered, to work across copies of this package. */
export const REPLAYED_NOW: unique symbol = Symbol.for("linefinder.replayedNow");

/** Where a {@link ReplayClock} keeps its times. */
export interface TimeStore {
  note(command: Command, changes: Notes): void;
  save(command: Command, record: StepRecord): void;
}

/**
 * The time as it was when the first run of a handler came to the same point. A rerun gets in a moment the results that
 * took days, and a statechart that timed its delays by that would take another path.
 */
export class ReplayClock {
  readonly #clock: Clock;
  readonly #command: Command;
  readonly #store: TimeStore;
  /** How far it is behind since the handler was given this result, or since it started. */
  #since: { readonly record: StepRecord | undefined; readonly behindMs: number } | undefined;
  #unnotedStart: number | undefined;

  constructor(clock: Clock, command: Command, store: TimeStore) {
    this.#clock = clock;
    this.#command = command;
    this.#store = store;
  }

  /** `record` is that of the last result that the handler has been given. */
  now(record: StepRecord | undefined): number {
    const now = this.#clock.now();
    if (this.#since === undefined || this.#since.record !== record) {
      const then = record === undefined ? this.#command.notes?.startedAt : record.seenAt;
      this.#since = { record, behindMs: Math.max(0, now - (then ?? now)) };
      if (then === undefined) this.#keep(record, now);
    }
    return now - this.#since.behindMs;
  }

  /** Call it when the turn has a step. A turn with none has nothing to replay, and costs the journal nothing. */
  noteStart(): void {
    if (this.#unnotedStart !== undefined) this.#store.note(this.#command, { startedAt: this.#unnotedStart });
    this.#unnotedStart = undefined;
  }

  #keep(record: StepRecord | undefined, now: number): void {
    if (record === undefined) {
      this.#unnotedStart = now;
      return;
    }
    record.seenAt = now;
    this.#store.save(this.#command, record);
  }
}
