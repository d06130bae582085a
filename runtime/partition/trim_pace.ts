import type { Clock } from "../base/clock.ts";

/** After a trim, the node starts no other for this many times as long as it took, up to a bound. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 5_000;
/** A partition that has been put off for this long trims whatever the others do. */
const LONGEST_DELAY_MS = 60_000;

/**
 * Spaces out the trims of the inbox by a node's partitions.
 *
 * The server takes no command while it trims. That is slow when it leaves later messages on the subjects that it deletes
 * from, as it does when plain commands keep coming for the same keys: it then searches the stream once for each subject.
 * If every partition did that each second, the trims would queue up and hold the inbox for seconds on end.
 */
export class TrimPace {
  readonly #clock: Clock;
  /** When each partition that is waiting to trim first asked. */
  readonly #askedAt = new Map<number, number>();
  #underWay = 0;
  #restsUntil = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs a partition's trim, or does nothing if it is too soon. The partition then asks again later. */
  async offer(partition: number, trim: () => Promise<void>): Promise<void> {
    const startedAt = this.#clock.monotonic();
    const askedAt = this.#askedAt.get(partition) ?? startedAt;
    const tooSoon = this.#underWay > 0 || startedAt < this.#restsUntil;
    if (tooSoon && startedAt - askedAt < LONGEST_DELAY_MS) {
      this.#askedAt.set(partition, askedAt);
      return;
    }
    this.#askedAt.delete(partition);
    this.#underWay++;
    try {
      await trim();
    } finally {
      this.#underWay--;
      const now = this.#clock.monotonic();
      const restMs = Math.min(REST_FACTOR * (now - startedAt), LONGEST_REST_MS);
      this.#restsUntil = Math.max(this.#restsUntil, now + restMs);
    }
  }
}
