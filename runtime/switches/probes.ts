import type { Priority, PriorityLevels, Ticketed } from "../scheduling/priority.ts";
import type { Breaker } from "./breaker.ts";

/** Multiples of the golden ratio, modulo 1, spread evenly however many of them are taken. */
const GOLDEN_RATIO = 0.618_033_988_75;

/** Says when a switch that is down is tried again, and with which request. Times are monotonic. */
export class Probes {
  /** When the breaker opened or the switch was last probed. */
  #lastAt = 0;
  /** No probe goes before this, because the switch said `Retry-After`. */
  #retryAt = -Infinity;
  #count = 0;

  nextAt(everyMs: number): number {
    return Math.max(this.#lastAt + everyMs, this.#retryAt);
  }

  /** Starts the wait for the next probe. */
  countFrom(now: number): void {
    this.#lastAt = now;
  }

  /** Honours a `Retry-After`. Of several, the latest time counts. */
  notBefore(time: number): void {
    this.#retryAt = Math.max(this.#retryAt, time);
  }

  forgetRetryAfter(): void {
    this.#retryAt = -Infinity;
  }

  /**
   * Takes the next probe out of a queue that is not empty.
   *
   * A request that has not failed here tells best whether the switch or its keys are sick. Sick keys tend to come in
   * runs, so every other probe is the newest such request, and the rest are spread over the queue.
   */
  take<T extends Ticketed>(queue: PriorityLevels<T>, breaker: Pick<Breaker, "suspects">, now: number): T {
    const round = this.#count++;
    const depth = round % 2 === 0 ? 0 : (round * GOLDEN_RATIO) % 1;
    let probe = queue.takeFromBack(depth, (each) => !breaker.suspects(each));
    // The levels take turns, or an urgent request that the switch never answers would be nearly every probe.
    for (let level = round; probe === undefined; level++) probe = queue.shiftFrom(level % 3 as Priority);
    this.countFrom(now);
    return probe;
  }
}
