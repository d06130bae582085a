import { type Clock, systemClock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { ClosedError } from "./closed_error.ts";
import { checkCount } from "./count.ts";
import { type Waiter, WaitLine } from "./wait_line.ts";

/**
 * Settings of a {@link Batcher}. `flush` and the hooks may be async, and get the number of their consumer.
 * An error from `onStart` or `beforeBatch` fails the batch; one from another hook rejects the next `drain` or `close`.
 */
export interface BatcherOptions<T> {
  /** Handles one batch. If it throws, the `add` of each item in that batch rejects. */
  readonly flush: (items: T[], consumer: number) => unknown;
  /** The most items in a batch. Default 100. */
  readonly size?: number;
  /** How long an item waits for its batch to fill. Default 10 ms. */
  readonly linger?: Duration;
  /** The most batches in progress at once. Default 1, which keeps them in order. */
  readonly concurrency?: number;
  /** How long an idle consumer stays. Default 0; raise it when `onStart` opens something costly. */
  readonly keepAlive?: Duration;
  /** A new consumer is about to get its first batch. */
  readonly onStart?: (consumer: number) => unknown;
  /** A batch is about to be flushed. */
  readonly beforeBatch?: (items: readonly T[], consumer: number) => unknown;
  /** A batch has ended. `error` is undefined if it succeeded. */
  readonly afterBatch?: (items: readonly T[], error: unknown, consumer: number) => unknown;
  /** A consumer has finished a batch and no other is due. */
  readonly onIdle?: (consumer: number) => unknown;
  /** A consumer retires. */
  readonly onEnd?: (consumer: number) => unknown;
  /** The source of time, for tests. */
  readonly clock?: Clock;
}

interface Entry<T> {
  readonly item: T;
  readonly order: number;
  readonly addedAt: number;
}

interface Consumer {
  readonly id: number;
  started: boolean;
  cancelRetirement?: () => void;
}

type Batch<T> = Waiter<Entry<T>, void>[];

/**
 * Gathers items and hands them on in batches: at `size` items, after `linger`, or on demand.
 *
 * Bound: `concurrency` batches in progress. A producer that awaits `add` holds one item; one that awaits `ready`
 * before each `add` is held back once a full batch waits for every consumer.
 *
 * @example
 * ```ts
 * await using rows = new Batcher<string>({ size: 500, linger: "20ms", flush: (lines) => console.log(lines) });
 * await Promise.all([rows.add("a"), rows.add("b")]);
 * ```
 */
export class Batcher<T> implements AsyncDisposable {
  readonly #options: BatcherOptions<T>;
  readonly #clock: Clock;
  readonly #concurrency: number;
  readonly #keepAliveMs: number;
  readonly #line: WaitLine<Entry<T>, void>;
  /** Consumers at work or in a hook, each with the order of the first item it holds. */
  readonly #busy = new Map<Consumer, number>();
  /** A stack, so that light traffic keeps one consumer and the others retire. */
  readonly #idle: Consumer[] = [];
  /** One for each pending `ready`, `flush` and `drain`. */
  readonly #watchers = new Map<() => boolean, () => void>();
  #size: number;
  #lingerMs: number;
  #added = 0;
  #hired = 0;
  /** Items with a lower order than this linger no more. */
  #dueBefore = 0;
  #draining = 0;
  #closed = false;
  #alarm: { readonly order: number; readonly cancel: () => void } | undefined;
  #hookFailure: { readonly error: unknown } | undefined;

  /** It sets no timer until the first item is added. */
  constructor(options: BatcherOptions<T>) {
    if (typeof options?.flush !== "function") throw new TypeError("a Batcher needs a flush function in its options");
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
    this.#size = checkCount(options.size ?? 100, "size");
    this.#lingerMs = toMilliseconds(options.linger ?? 10, "linger");
    this.#concurrency = checkCount(options.concurrency ?? 1, "concurrency");
    this.#keepAliveMs = toMilliseconds(options.keepAlive ?? 0, "keepAlive");
    this.#line = new WaitLine(this.#clock, () => this.#advance());
  }

  /** The most items in a batch. A change also applies to those that wait. */
  get size(): number {
    return this.#size;
  }

  set size(size: number) {
    this.#size = checkCount(size, "size");
    this.#advance();
  }

  /** How long an item waits for its batch to fill, in milliseconds. A change also applies to those that wait. */
  get linger(): number {
    return this.#lingerMs;
  }

  set linger(linger: Duration) {
    this.#lingerMs = toMilliseconds(linger, "linger");
    this.#clearAlarm();
    this.#advance();
  }

  /** How many items have not yet gone to a consumer. */
  get waiting(): number {
    return this.#line.size;
  }

  /** How many consumers exist, busy or idle. */
  get consumers(): number {
    return this.#busy.size + this.#idle.length;
  }

  /** Resolves when the item has been flushed, or rejects with its batch's error. `signal` withdraws it while it waits. */
  add(item: T, options?: { readonly signal?: AbortSignal }): Promise<void> {
    if (this.#closed) return Promise.reject(new ClosedError("cannot add an item: the batcher is closed"));
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    const flushed = this.#line.join({ item, order: this.#added++, addedAt: this.#clock.monotonic() }, options?.signal);
    this.#dispatch();
    return flushed;
  }

  /** Back-pressure for a producer that does not await each `add`: resolves when there is room for more. */
  ready(): Promise<void> {
    return this.#until(() => this.#line.size < this.#size * this.#concurrency);
  }

  /** Sends the items added so far without lingering, and resolves when their batches have ended. */
  flush(): Promise<void> {
    const end = this.#dueBefore = this.#added;
    this.#dispatch();
    return this.#until(() => Math.min(this.#line.peek()?.order ?? end, ...this.#busy.values()) >= end);
  }

  /** Flushes until nothing waits or is in progress, later adds included. A failed batch rejects only its own adds. */
  async drain(): Promise<void> {
    this.#draining++;
    this.#dispatch();
    await this.#until(() => this.#line.size === 0 && this.#busy.size === 0);
    this.#draining--;
    const failure = this.#hookFailure;
    this.#hookFailure = undefined;
    if (failure !== undefined) throw failure.error;
  }

  /** Refuses new items, drains, and retires every consumer. */
  close(): Promise<void> {
    this.#closed = true;
    for (const consumer of [...this.#idle]) void this.#retire(consumer);
    return this.drain();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #until(holds: () => boolean): Promise<void> {
    return holds() ? Promise.resolve() : new Promise((resolve) => this.#watchers.set(holds, resolve));
  }

  #advance(): void {
    this.#dispatch();
    for (const [holds, resolve] of this.#watchers) {
      if (!holds()) continue;
      this.#watchers.delete(holds);
      resolve();
    }
  }

  #isDue(): boolean {
    const first = this.#line.peek();
    if (first === undefined) return false;
    if (this.#line.size >= this.#size || this.#draining > 0 || first.order < this.#dueBefore) return true;
    // With no linger the alarm still decides, so that adds made in one go share a batch.
    return this.#lingerMs > 0 && this.#clock.monotonic() - first.addedAt >= this.#lingerMs;
  }

  #dispatch(): void {
    while (this.#busy.size < this.#concurrency && this.#isDue()) {
      const batch = Array.from({ length: Math.min(this.#size, this.#line.size) }, () => this.#line.shift()!);
      void this.#serve(this.#idle.pop() ?? { id: ++this.#hired, started: false }, batch);
    }
    this.#setAlarm();
  }

  /** One alarm, for the oldest item. */
  #setAlarm(): void {
    const first = this.#line.peek();
    if (first?.order === this.#alarm?.order) return;
    this.#clearAlarm();
    if (first === undefined || first.order < this.#dueBefore || this.#lingerMs === Infinity) return;
    const waitedMs = this.#clock.monotonic() - first.addedAt;
    const cancel = this.#clock.after(Math.max(0, this.#lingerMs - waitedMs), () => {
      this.#dueBefore = Math.max(this.#dueBefore, this.#lingerMs === 0 ? this.#added : first.order + 1);
      this.#advance();
    });
    this.#alarm = { order: first.order, cancel };
  }

  #clearAlarm(): void {
    this.#alarm?.cancel();
    this.#alarm = undefined;
  }

  async #serve(consumer: Consumer, batch: Batch<T>): Promise<void> {
    consumer.cancelRetirement?.();
    this.#busy.set(consumer, batch[0]!.held.order);
    // The user's code may call back in, so it must not run in the middle of a dispatch.
    await undefined;
    await this.#deliver(consumer, batch);
    if (consumer.started && !this.#isDue()) await this.#runHook(() => this.#options.onIdle?.(consumer.id));
    this.#busy.delete(consumer);
    if (consumer.started) this.#rest(consumer);
    this.#advance();
  }

  async #deliver(consumer: Consumer, batch: Batch<T>): Promise<void> {
    const { onStart, beforeBatch, flush, afterBatch } = this.#options;
    const items = batch.map(({ held }) => held.item);
    let failure: unknown;
    try {
      if (!consumer.started) await onStart?.(consumer.id);
      consumer.started = true;
      await beforeBatch?.(items, consumer.id);
      await flush(items, consumer.id);
      for (const waiter of batch) waiter.resolve();
    } catch (error) {
      failure = error;
      for (const waiter of batch) waiter.reject(error);
    }
    await this.#runHook(() => afterBatch?.(items, failure, consumer.id));
  }

  #rest(consumer: Consumer): void {
    this.#idle.push(consumer);
    this.#dispatch();
    if (this.#busy.has(consumer)) return;
    if (this.#closed || this.#keepAliveMs === 0) {
      void this.#retire(consumer);
    } else if (this.#keepAliveMs < Infinity) {
      consumer.cancelRetirement = this.#clock.after(this.#keepAliveMs, () => void this.#retire(consumer));
    }
  }

  /** The consumer counts as busy until `onEnd` is done, so that no more than `concurrency` ever hold resources. */
  async #retire(consumer: Consumer): Promise<void> {
    consumer.cancelRetirement?.();
    this.#idle.splice(this.#idle.indexOf(consumer), 1);
    this.#busy.set(consumer, Infinity);
    await undefined;
    await this.#runHook(() => this.#options.onEnd?.(consumer.id));
    this.#busy.delete(consumer);
    this.#advance();
  }

  async #runHook(hook: () => unknown): Promise<void> {
    try {
      await hook();
    } catch (error) {
      this.#hookFailure ??= { error };
    }
  }
}
