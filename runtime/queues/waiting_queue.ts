import { type Clock, systemClock } from "../base/clock.ts";
import type { Duration } from "../base/duration.ts";
import { ClosedError } from "./closed_error.ts";
import { checkCount } from "./count.ts";
import { patienceMs, timeoutError, WaitLine, type WaitOptions } from "./wait_line.ts";

/** Settings of a queue. */
export interface QueueOptions {
  /** The most items it holds. By default there is no limit. */
  readonly capacity?: number;
  /** The source of time, for tests. */
  readonly clock?: Clock;
}

/** Where a queue keeps its items. This alone decides their order, which iteration must follow too. */
export interface Store<T> extends Iterable<T> {
  readonly size: number;
  push(item: T): void;
  unshift(item: T): void;
  shift(): T | undefined;
  peek(): T | undefined;
  retain(keep: (item: T) => boolean): void;
}

interface Insertion<T> {
  readonly item: T;
  readonly first: boolean;
}

/**
 * The waiting that `BlockingQueue` and `PriorityQueue` have in common.
 *
 * Producers wait only while the queue is full and consumers only while it is empty, and each change serves them before
 * it returns. So nobody can overtake a waiter, and one who gave up was never served.
 */
export class WaitingQueue<T> implements Iterable<T>, AsyncIterable<T>, Disposable {
  readonly #items: Store<T>;
  readonly #producers: WaitLine<Insertion<T>, boolean>;
  readonly #consumers: WaitLine<undefined, T | undefined>;
  #capacity: number;
  #closed = false;

  constructor(items: Store<T>, { capacity = Infinity, clock = systemClock }: QueueOptions) {
    this.#items = items;
    this.#capacity = checkCount(capacity, "capacity");
    this.#producers = new WaitLine(clock);
    this.#consumers = new WaitLine(clock);
  }

  /** How many items it holds, not counting those of waiting producers. */
  get size(): number {
    return this.#items.size;
  }

  /** The most items it takes. Raising it admits waiting producers; lowering it drops nothing. */
  get capacity(): number {
    return this.#capacity;
  }

  set capacity(capacity: number) {
    this.#capacity = checkCount(capacity, "capacity");
    this.#admit();
  }

  /** How many more items fit. */
  get remaining(): number {
    return Math.max(0, this.#capacity - this.#items.size);
  }

  /** Whether `close` was called. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Adds an item, waiting for room. Rejects with a `TimeoutError`, a `ClosedError` or the signal's reason. */
  put(item: T, options: WaitOptions = {}): Promise<void> {
    return this.#put({ item, first: false }, options);
  }

  /** Like `put`, but at the head. */
  putFirst(item: T, options: WaitOptions = {}): Promise<void> {
    return this.#put({ item, first: true }, options);
  }

  /** Adds an item if there is room now. False when full or closed. */
  offer(item: T): boolean;
  /** Adds an item if room comes in time. False when it does not, or when the queue closes. */
  offer(item: T, wait: Duration | WaitOptions): Promise<boolean>;
  offer(item: T, wait?: Duration | WaitOptions): boolean | Promise<boolean> {
    return wait === undefined ? this.#insert(item, false) : this.#awaitRoom({ item, first: false }, wait);
  }

  /** Like `offer`, but at the head. */
  offerFirst(item: T): boolean;
  /** Like a timed `offer`, but at the head. */
  offerFirst(item: T, wait: Duration | WaitOptions): Promise<boolean>;
  offerFirst(item: T, wait?: Duration | WaitOptions): boolean | Promise<boolean> {
    return wait === undefined ? this.#insert(item, true) : this.#awaitRoom({ item, first: true }, wait);
  }

  /** Removes the head, waiting for one. Rejects with a `TimeoutError`, a `ClosedError` or the signal's reason. */
  async take(options: WaitOptions = {}): Promise<T> {
    const item = await this.#awaitItem(options);
    if (item !== undefined) return item;
    throw this.#closed
      ? new ClosedError("cannot take an item: the queue is closed and empty")
      : timeoutError("cannot take an item: the queue stayed empty until the timeout");
  }

  /** Removes the head now. Undefined when empty. */
  poll(): T | undefined;
  /** Removes the head if one comes in time. Undefined when none does, or when the queue is closed and empty. */
  poll(wait: Duration | WaitOptions): Promise<T | undefined>;
  poll(wait?: Duration | WaitOptions): T | undefined | Promise<T | undefined> {
    if (wait !== undefined) return this.#awaitItem(wait);
    const item = this.#items.shift();
    this.#admit();
    return item;
  }

  /** The head, which stays in the queue. */
  peek(): T | undefined {
    return this.#items.peek();
  }

  /** Removes up to `max` of the items it holds now, in order. */
  drain(max = Infinity): T[] {
    const length = Math.min(checkCount(max, "max", 0), this.#items.size);
    const items = Array.from({ length }, () => this.#items.shift()!);
    this.#admit();
    return items;
  }

  /** Removes one occurrence of this very item, and says whether there was one. */
  remove(item: T): boolean {
    let found = false;
    this.removeIf((other) => {
      if (found) return false;
      found = Object.is(other, item);
      return found;
    });
    return found;
  }

  /** Removes the items that match, and returns how many. */
  removeIf(matches: (item: T) => boolean): number {
    // Asking first means that a predicate which throws changes nothing.
    const verdicts = Array.from(this.#items, (item) => matches(item));
    let index = 0;
    this.#items.retain(() => !verdicts[index++]);
    const removed = verdicts.length - this.#items.size;
    this.#admit();
    return removed;
  }

  /** Drops every item. Waiting producers then get their turn. */
  clear(): void {
    this.removeIf(() => true);
  }

  /** Refuses new items, those of waiting producers included. What it holds can still be taken. */
  close(): void {
    this.#closed = true;
    while (this.#producers.size > 0) this.#producers.shift()!.resolve(false);
    while (this.#consumers.size > 0) this.#consumers.shift()!.resolve(undefined);
  }

  /** The same as `close`, for `using` and `await using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** A snapshot of the items, head first. It removes nothing. */
  [Symbol.iterator](): Iterator<T> {
    return [...this.#items].values();
  }

  /** Takes items until the queue is closed and empty. */
  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    for (let item = await this.#awaitItem({}); item !== undefined; item = await this.#awaitItem({})) yield item;
  }

  #insert(item: T, first: boolean): boolean {
    if (item === undefined) {
      throw new TypeError("undefined cannot be queued, as it stands for an empty queue: use null");
    }
    if (this.#closed || this.#items.size >= this.#capacity) return false;
    if (this.#consumers.size > 0) this.#consumers.shift()!.resolve(item);
    else if (first) this.#items.unshift(item);
    else this.#items.push(item);
    return true;
  }

  #admit(): void {
    while (this.#producers.size > 0 && this.#items.size < this.#capacity) {
      const { held, resolve, reject } = this.#producers.shift()!;
      try {
        resolve(this.#insert(held.item, held.first));
      } catch (error) {
        // A comparator that throws is the producer's problem, not that of whoever made room.
        reject(error);
      }
    }
  }

  async #put(insertion: Insertion<T>, options: WaitOptions): Promise<void> {
    if (await this.#awaitRoom(insertion, options)) return;
    throw this.#closed
      ? new ClosedError("cannot put an item: the queue is closed")
      : timeoutError("cannot put an item: the queue stayed full until the timeout");
  }

  #awaitRoom(insertion: Insertion<T>, wait: Duration | WaitOptions): Promise<boolean> {
    return begin(wait, (timeoutMs, signal) => {
      if (this.#insert(insertion.item, insertion.first)) return true;
      return this.#closed || timeoutMs === 0 ? false : this.#producers.join(insertion, signal, timeoutMs, () => false);
    });
  }

  #awaitItem(wait: Duration | WaitOptions): Promise<T | undefined> {
    return begin(wait, (timeoutMs, signal) => {
      if (this.#items.size > 0 || this.#closed || timeoutMs === 0) return this.poll();
      return this.#consumers.join(undefined, signal, timeoutMs, () => undefined);
    });
  }
}

/** Starts a wait at once, and turns whatever is wrong with it into a rejection. */
function begin<R>(
  wait: Duration | WaitOptions,
  attempt: (timeoutMs: number, signal: AbortSignal | undefined) => R | Promise<R>,
): Promise<R> {
  try {
    const options = typeof wait === "object" ? wait : { timeout: wait };
    return Promise.resolve(attempt(patienceMs(options), options.signal));
  } catch (error) {
    return Promise.reject(error);
  }
}
