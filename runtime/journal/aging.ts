import type { Clock } from "../base/clock.ts";
import { Fifo } from "../queues/fifo.ts";

/** A sync starts only an interval after the last one has ended, and takes time itself. */
const LEAST_MARGIN_MS = 4_000;

/** How long after its acknowledgement a write must be on the disk, for a server that syncs this often. */
export function onDiskAfterMs(syncMs: number): number {
  return syncMs === 0 ? 0 : syncMs + Math.max(LEAST_MARGIN_MS, syncMs / 4);
}

/** Follows a rising sequence, and says where it stood some time ago. */
export class Aging {
  readonly #clock: Clock;
  readonly #ageMs: number;
  readonly #young = new Fifo<{ readonly sequence: number; readonly at: number }>();
  #latest: number;
  #aged: number;

  /** `aged` is a sequence that is known to be old enough already. */
  constructor(clock: Clock, ageMs: number, aged = 0) {
    this.#clock = clock;
    this.#ageMs = ageMs;
    this.#latest = this.#aged = aged;
  }

  /** Says that the sequence has reached this by now. */
  note(sequence: number): void {
    if (sequence <= this.#latest) return;
    this.#latest = sequence;
    this.#young.push({ sequence, at: this.#clock.monotonic() });
  }

  /** The highest sequence that was noted long enough ago. */
  get aged(): number {
    const before = this.#clock.monotonic() - this.#ageMs;
    while (this.#young.size > 0 && this.#young.peek()!.at <= before) this.#aged = this.#young.shift()!.sequence;
    return this.#aged;
  }
}
