import type { Clock } from "../base/clock.ts";

/** The time in which a node may act on its partitions. The node renews it, and whatever acts for the node asks it. */
export class Lease {
  /** The node has been in touch with NATS since this time, and may act until that one. Both are monotonic. */
  since = Infinity;
  until = 0;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get held(): boolean {
    return this.#clock.monotonic() < this.until;
  }

  /** Whether it has been held, with no gap, from a time until now. */
  heldSince(time: number): boolean {
    return this.since <= time && this.held;
  }
}
