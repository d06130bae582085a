import { isMainThread } from "node:worker_threads";
import { systemClock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { Bell, type WaitStrategy } from "./bell.ts";
import { ClosedError } from "./closed_error.ts";
import { checkCount } from "./count.ts";
import { allocateRing, HEAD, ITEM_BELL, openRing, ROOM_BELL, TAIL } from "./ring_memory.ts";
import { patienceMs, timeoutError, type WaitOptions } from "./wait_line.ts";

/** Settings of a {@link SharedRing}: a `capacity` makes a new ring, and a `buffer` joins one from another thread. */
export type SharedRingOptions = ({ readonly capacity: number } | { readonly buffer: SharedArrayBuffer }) & {
  /** How this thread waits. Default `"block"`. */
  readonly wait?: WaitStrategy;
};

const FREE = 0;
const FILLED = 1;
const CLOSED = 1;

/**
 * A bounded queue of numbers in shared memory, for any number of producer and consumer threads.
 *
 * It follows Dmitry Vyukov's bounded queue. A thread claims slots with one compare-and-swap on the head or tail, uses
 * them, and stamps each for the other side. There is no lock and no allocation, and `offer`, `poll`, `offerAll` and
 * `drainInto` never wait. A thread killed between claim and stamp leaves the ring stuck at that slot.
 *
 * @example
 * ```ts
 * const ring = new SharedRing({ capacity: 1024 });
 * const other = new SharedRing({ buffer: ring.buffer }); // usually in a worker
 * other.offer(42);
 * console.log(await ring.take());
 * ```
 */
export class SharedRing implements AsyncIterable<number>, Disposable {
  /** The ring's memory. Send it to another thread, which passes it to the constructor. */
  readonly buffer: SharedArrayBuffer;
  /** The most items it holds, a power of two. */
  readonly capacity: number;
  readonly #header: Int32Array;
  readonly #items: Float64Array;
  readonly #stamps: Int32Array;
  readonly #runs: Int32Array;
  readonly #itemBell: Bell;
  readonly #roomBell: Bell;
  /** Where the last claim starts. A field, so that `#claim` need not allocate a pair. */
  #claimed = 0;

  /** Makes a ring, or joins one by its buffer. */
  constructor(options: SharedRingOptions) {
    const { wait = "block" } = options;
    if (!["spin", "yield", "block"].includes(wait)) {
      throw new RangeError(`wait must be "spin", "yield" or "block", but is ${JSON.stringify(wait)}`);
    }
    this.buffer = "buffer" in options ? options.buffer : allocateRing(options.capacity);
    const { header, items, stamps, runs } = openRing(this.buffer);
    this.capacity = items.length;
    this.#header = header;
    this.#items = items;
    this.#stamps = stamps;
    this.#runs = runs;
    this.#itemBell = new Bell(header, ITEM_BELL, wait, () => this.#canClaim(HEAD, FILLED) || this.#finished());
    this.#roomBell = new Bell(header, ROOM_BELL, wait, () => this.#canClaim(TAIL, FREE) || this.closed);
  }

  /** How many items it holds. Only an estimate while other threads use it. */
  get size(): number {
    const head = Atomics.load(this.#header, HEAD);
    return Math.min(this.capacity, (Atomics.load(this.#header, TAIL) - head) >>> 1);
  }

  /** Whether any thread has called `close`. */
  get closed(): boolean {
    return (Atomics.load(this.#header, TAIL) & CLOSED) !== 0;
  }

  /** Adds an item if there is room now. False when full or closed. */
  offer(item: number): boolean {
    checkItem(item);
    if (this.#claim(TAIL, FREE, 1) === 0) return false;
    this.#items[this.#slot(this.#claimed)] = item;
    this.#handOver(1, FILLED, this.#itemBell);
    return true;
  }

  /** Adds as many of `items`, from index `start` on, as fit now, with nothing between them. Returns how many. */
  offerAll(items: ArrayLike<number>, start = 0): number {
    const most = Math.min(items.length - checkCount(start, "start", 0), this.capacity);
    // Claimed slots cannot be given back, so the check comes first.
    for (let index = 0; index < most; index++) checkItem(items[start + index]);
    const count = this.#claim(TAIL, FREE, most);
    for (let index = 0; index < count; index++) {
      this.#items[this.#slot(this.#claimed + 2 * index)] = items[start + index]!;
    }
    if (count > 0) this.#handOver(count, FILLED, this.#itemBell);
    return count;
  }

  /** Removes the oldest item now. Undefined when empty. */
  poll(): number | undefined {
    if (this.#claim(HEAD, FILLED, 1) === 0) return undefined;
    const item = this.#items[this.#slot(this.#claimed)];
    this.#handOver(1, 2 * this.capacity, this.#roomBell);
    return item;
  }

  /** Moves as many items as are there and fit to the start of `target`. Returns how many. */
  drainInto(target: Float64Array): number {
    if (!(target instanceof Float64Array)) throw new TypeError("drainInto needs a Float64Array, which fits any number");
    const count = this.#claim(HEAD, FILLED, target.length);
    for (let index = 0; index < count; index++) target[index] = this.#items[this.#slot(this.#claimed + 2 * index)]!;
    if (count > 0) this.#handOver(count, 2 * this.capacity, this.#roomBell);
    return count;
  }

  /** Adds an item, waiting for room. Rejects with a `TimeoutError`, a `ClosedError` or the signal's reason. */
  async put(item: number, options: WaitOptions = {}): Promise<void> {
    const deadline = systemClock.monotonic() + patienceMs(options);
    while (!this.offer(item)) {
      await this.#roomBell.wait(this.#timeToPut(deadline), options.signal);
      options.signal?.throwIfAborted();
    }
  }

  /** Removes the oldest item, waiting for one. Rejects with a `TimeoutError`, a `ClosedError` or the signal's reason. */
  async take(options: WaitOptions = {}): Promise<number> {
    const deadline = systemClock.monotonic() + patienceMs(options);
    let item: number | undefined;
    while ((item = this.poll()) === undefined) {
      await this.#itemBell.wait(this.#timeToTake(deadline), options.signal);
      options.signal?.throwIfAborted();
    }
    return item;
  }

  /** Like `put`, but it holds the thread and makes no promise. Only for worker threads. */
  putSync(item: number, timeout?: Duration): void {
    const deadline = syncDeadline("put", timeout);
    while (!this.offer(item)) this.#roomBell.waitSync(this.#timeToPut(deadline));
  }

  /** Like `take`, but it holds the thread and makes no promise. Only for worker threads. */
  takeSync(timeout?: Duration): number {
    const deadline = syncDeadline("take", timeout);
    let item: number | undefined;
    while ((item = this.poll()) === undefined) this.#itemBell.waitSync(this.#timeToTake(deadline));
    return item;
  }

  /** Refuses new items in every thread. What it holds can still be taken. */
  close(): void {
    // The mark is in the tail itself, so no producer can claim a slot after a consumer has seen the end.
    Atomics.or(this.#header, TAIL, CLOSED);
    this.#itemBell.ring();
    this.#roomBell.ring();
  }

  /** The same as `close`, for `using` and `await using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Takes items until the ring is closed and empty. */
  async *[Symbol.asyncIterator](): AsyncIterator<number> {
    while (!this.#finished()) {
      const item = this.poll();
      if (item === undefined) await this.#itemBell.wait(Infinity);
      else yield item;
    }
  }

  /** Moves the head or tail past up to `most` slots that are in `state`, and returns how many. */
  #claim(end: number, state: number, most: number): number {
    let position = Atomics.load(this.#header, end);
    while ((position & CLOSED) === 0) {
      let count = 0;
      // Atomic reads are slow, and one vouches for a whole run.
      while (count < most && this.#isIn(state, (position + 2 * count) | 0)) {
        count = Math.min(most, count + this.#runs[this.#slot(position + 2 * count)]!);
      }
      // With a count of zero this changes nothing, but shows whether `position` was out of date.
      const found = Atomics.compareExchange(this.#header, end, position, (position + 2 * count) | 0);
      if (found === position) {
        this.#claimed = position;
        return count;
      }
      position = found;
    }
    return 0;
  }

  /** Whether a claim is worth trying: the next slot has reached `state`, or another thread has moved on past it. */
  #canClaim(end: number, state: number): boolean {
    const position = Atomics.load(this.#header, end);
    return ((Atomics.load(this.#stamps, this.#slot(position)) - position - state) | 0) >= 0;
  }

  #isIn(state: number, position: number): boolean {
    return Atomics.load(this.#stamps, this.#slot(position)) === (position | state);
  }

  #slot(position: number): number {
    return (position >> 1) & (this.capacity - 1);
  }

  /**
   * Stamps each of the `count` claimed slots with its position plus `step`. The other side can reach them only through
   * the first, so one atomic store there, made last, publishes them all.
   */
  #handOver(count: number, step: number, bell: Bell): void {
    const first = this.#claimed;
    for (let index = 1; index < count; index++) {
      const slot = this.#slot(first + 2 * index);
      this.#runs[slot] = count - index;
      this.#stamps[slot] = first + 2 * index + step;
    }
    this.#runs[this.#slot(first)] = count;
    Atomics.store(this.#stamps, this.#slot(first), (first + step) | 0);
    bell.ring();
  }

  #finished(): boolean {
    return Atomics.load(this.#header, TAIL) === (Atomics.load(this.#header, HEAD) | CLOSED);
  }

  #timeToPut(deadline: number): number {
    if (this.closed) throw new ClosedError("cannot put an item: the ring is closed");
    return timeLeft(deadline, "cannot put an item: the ring stayed full until the timeout");
  }

  #timeToTake(deadline: number): number {
    if (this.#finished()) throw new ClosedError("cannot take an item: the ring is closed and empty");
    return timeLeft(deadline, "cannot take an item: the ring stayed empty until the timeout");
  }
}

function checkItem(item: unknown): void {
  if (typeof item === "number") return;
  throw new TypeError(`a SharedRing holds only numbers, but got ${typeof item}: queue an index into your own data`);
}

function syncDeadline(verb: string, timeout: Duration | undefined): number {
  if (isMainThread) throw new Error(`${verb}Sync would block the main thread: use "await ring.${verb}()" there`);
  return timeout === undefined ? Infinity : systemClock.monotonic() + toMilliseconds(timeout, "timeout");
}

function timeLeft(deadline: number, complaint: string): number {
  const leftMs = deadline === Infinity ? Infinity : deadline - systemClock.monotonic();
  if (leftMs > 0) return leftMs;
  throw timeoutError(complaint);
}
