import type { Clock } from "../base/clock.ts";
import { atMost } from "../base/retrying.ts";

/** How long a partition waits for the others. One that is damaged, or far larger, must not hold it up for good. */
const PATIENCE_MS = 2_000;

/**
 * Lets the partitions that a node recovers together start together. Each has slots at switches to take back, for the
 * requests that devices have accepted. Were the first to start at once, it would fill those slots with new requests.
 */
export class Recoveries {
  readonly #clock: Clock;
  readonly #underWay = new Set<Promise<void>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Counts a recovery until the returned function is called. */
  enter(): () => void {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#underWay.add(promise);
    return () => {
      this.#underWay.delete(promise);
      resolve();
    };
  }

  /** Resolves once those that are under way now have ended. */
  async others(): Promise<void> {
    if (this.#underWay.size > 0) await atMost(this.#clock, PATIENCE_MS, Promise.all(this.#underWay));
  }
}
