import type { Clock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { checkCount } from "../queues/count.ts";

/** The sizes of a pool. Each can change while work runs. */
export interface PoolSizes {
  /** The executors that run whenever there is work for them. */
  readonly core: number;
  /** The most executors, once `capacity` items wait. */
  readonly max: number;
  /** How long an executor beyond `core` may be idle before it retires. */
  readonly keepAlive: Duration;
  /** How many items may wait before the pool grows. */
  readonly capacity: number;
  /** The most items that one key runs before it gives its executor to the next key. */
  readonly block: number;
}

/** Sizes that have been checked, with `keepAlive` in milliseconds. */
export type CheckedSizes = PoolSizes & { readonly keepAlive: number };

/** `sizes` with `changes` made. Where only one of `core` and `max` is given, the other makes way for it. */
export function resize(sizes: PoolSizes, changes: Partial<PoolSizes>): CheckedSizes {
  if (changes.core !== undefined) checkCount(changes.core, "core");
  const givenMax = checkCount(changes.max ?? Infinity, "max");
  const core = changes.core ?? Math.min(sizes.core, givenMax);
  const max = changes.max ?? Math.max(sizes.max, core);
  if (max < core) throw new RangeError(`max must be at least core, which is ${core}, but is ${max}`);
  return {
    core,
    max,
    keepAlive: toMilliseconds(changes.keepAlive ?? sizes.keepAlive, "keepAlive"),
    capacity: checkCount(changes.capacity ?? sizes.capacity, "capacity", 0),
    block: checkCount(changes.block ?? sizes.block, "block"),
  };
}

/**
 * How many executors a pool has. An executor is the right to run one key, so there is nothing to start or stop, and
 * retirement is worked out when somebody looks. No timer is set that would keep an idle process alive.
 */
export class Executors {
  sizes: CheckedSizes;
  largest = 0;
  #size = 0;
  /** Since when each idle executor has been idle, longest first. Kept only while there are more than `core`. */
  readonly #idleSince: number[] = [];
  readonly #clock: Clock;

  constructor(sizes: PoolSizes, clock: Clock) {
    this.sizes = resize(sizes, sizes);
    this.#clock = clock;
  }

  /** How many keys may hold an executor. More do for a moment after a size is lowered. */
  get allowed(): number {
    return Math.min(this.#size, this.sizes.max);
  }

  /** Changes sizes. Executors that only the old `core` justified go at once, as under backlog they are never idle. */
  configure(changes: Partial<PoolSizes>): void {
    const oldCore = this.sizes.core;
    this.sizes = resize(this.sizes, changes);
    const { core } = this.sizes;
    if (core >= oldCore || this.#size <= core) return;
    this.#size = Math.max(core, this.#size - (oldCore - core));
    this.#idleSince.length = 0;
  }

  /** Whether one more key can run beside the `active` ones. Adds an executor if the sizes allow it. */
  acquire(active: number, waiting: number): boolean {
    const { core, max, capacity } = this.sizes;
    if (active >= max) return false;
    if (active < this.#size) {
      if (this.#idleSince.length >= this.#size - active) this.#idleSince.pop();
      return true;
    }
    if (active >= core && waiting < capacity) return false;
    this.#size = active + 1;
    this.largest = Math.max(this.largest, this.#size);
    return true;
  }

  /** Notes which executors are idle, retires those that are due, and returns how many are left. */
  settle(active: number): number {
    const { core, max, keepAlive } = this.sizes;
    if (this.#size <= core) return this.#size;
    const now = this.#clock.monotonic();
    const idleSince = this.#idleSince;
    while (idleSince.length < this.#size - active) idleSince.push(now);
    let retired = 0;
    while (retired < idleSince.length && this.#size > core) {
      if (this.#size <= max && now - idleSince[retired]! < keepAlive) break;
      retired++;
      this.#size--;
    }
    if (retired > 0) idleSince.splice(0, this.#size > core ? retired : Infinity);
    return this.#size;
  }
}
