import { type Clock, sleep } from "../base/clock.ts";
import type { Limits } from "../base/limits.ts";
import type { Log } from "../base/log.ts";

/**
 * Intake steps aside after this many commands, so that executors keep up with it. A command that ends before the next
 * commit is never written to the journal, and an urgent one is not stuck behind a long spell of parsing.
 */
const COMMANDS_PER_SPELL = 2048;

/** The node's bound on commands that it has read and not finished. Its partitions share it. */
export class ReadAhead {
  commands = 0;
  length = 0;
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #log: Log;
  #spell = 0;
  /** Readers that wait for the next spell, in order. */
  readonly #waiting: (() => void)[] = [];
  #warnedAt = -Infinity;

  constructor(limits: Limits, clock: Clock, log: Log) {
    this.#limits = limits;
    this.#clock = clock;
    this.#log = log;
  }

  /** Whether the bound has been reached. */
  get full(): boolean {
    return this.commands >= this.#limits.readAhead || this.length >= this.#limits.readAheadBytes;
  }

  /** Whether another message may be read now. If not, wait for `room`. */
  get open(): boolean {
    return this.#spell < COMMANDS_PER_SPELL && !this.full;
  }

  /** Counts commands in, or out with negative numbers. */
  add(commands: number, length: number): void {
    this.commands += commands;
    this.length += length;
    if (commands > 0) this.#spell += commands;
  }

  /** Resolves when another message may be read, or the signal has aborted. */
  async room(signal: AbortSignal): Promise<void> {
    if (!this.full) {
      await new Promise<void>((go) => this.#waiting.push(go) === 1 && this.#clock.soon(() => this.#nextSpell()));
    }
    while (this.full && !signal.aborted) {
      this.#warn();
      await sleep(this.#clock, 20, signal);
    }
  }

  #nextSpell(): void {
    this.#spell = 0;
    this.#waiting.shift()!();
    if (this.#waiting.length > 0) this.#clock.soon(() => this.#nextSpell());
  }

  #warn(): void {
    if (this.#clock.monotonic() < this.#warnedAt + 60_000) return;
    this.#warnedAt = this.#clock.monotonic();
    const message =
      "the read-ahead bound is reached, so new commands wait in the inbox; look for a stuck key or switch";
    this.#log("warn", message, { commands: this.commands, bytes: this.length });
  }
}
