import type { Clock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { Fifo } from "./fifo.ts";

/** Two ways to stop waiting. */
export interface WaitOptions {
  /** Ends the wait with the signal's reason. */
  readonly signal?: AbortSignal;
  /** The longest wait. By default there is no limit. */
  readonly timeout?: Duration;
}

/** A caller in a line, with what it brought. */
export interface Waiter<Held, Result> {
  readonly held: Held;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

interface Place<Held, Result> extends Waiter<Held, Result> {
  gone: boolean;
  disarm: (() => void) | undefined;
}

/** The error for a wait that ran out. It has the name that `AbortSignal.timeout` uses, so one check covers both. */
export function timeoutError(message: string): Error {
  return new DOMException(message, "TimeoutError");
}

/** The milliseconds a caller will wait. Throws if its signal has already aborted. */
export function patienceMs({ signal, timeout = Infinity }: WaitOptions): number {
  signal?.throwIfAborted();
  return toMilliseconds(timeout, "timeout");
}

/**
 * Callers who wait their turn, first come first served. One that is cancelled or times out leaves at that instant,
 * so `shift` never gives it. Bound: two places for each promise that is still pending.
 */
export class WaitLine<Held, Result> {
  readonly #places = new Fifo<Place<Held, Result>>();
  readonly #clock: Clock;
  readonly #onLeave: (() => void) | undefined;
  #size = 0;

  /** `onLeave` is called after a waiter has given up. */
  constructor(clock: Clock, onLeave?: () => void) {
    this.#clock = clock;
    this.#onLeave = onLeave;
  }

  get size(): number {
    return this.#size;
  }

  /** Waits at the back. After `timeoutMs` the promise gets whatever `onTimeout` returns or throws. */
  join(held: Held, signal?: AbortSignal, timeoutMs = Infinity, onTimeout?: () => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      const place: Place<Held, Result> = { held, resolve, reject, gone: false, disarm: undefined };
      if (signal !== undefined || timeoutMs < Infinity) this.#arm(place, signal, timeoutMs, onTimeout);
      this.#places.push(place);
      this.#size++;
    });
  }

  /** What the first waiter holds. */
  peek(): Held | undefined {
    while (this.#places.peek()?.gone) this.#places.shift();
    return this.#places.peek()?.held;
  }

  /** Takes out the first waiter, which can no longer give up. The caller must settle it. */
  shift(): Waiter<Held, Result> | undefined {
    if (this.#size === 0) return undefined;
    this.peek();
    const place = this.#places.shift()!;
    this.#release(place);
    return place;
  }

  #arm(place: Place<Held, Result>, signal: AbortSignal | undefined, timeoutMs: number, onTimeout?: () => Result): void {
    const leave = (outcome: () => Result): void => {
      this.#release(place);
      // Sweeping only when half have gone keeps a mass time-out linear.
      if (this.#places.size > 2 * this.#size) this.#places.retain(({ gone }) => !gone);
      try {
        place.resolve(outcome());
      } catch (error) {
        place.reject(error);
      }
      this.#onLeave?.();
    };
    const abort = (): void =>
      leave(() => {
        throw signal!.reason;
      });
    signal?.addEventListener("abort", abort);
    const cancel = onTimeout && timeoutMs < Infinity ? this.#clock.after(timeoutMs, () => leave(onTimeout)) : undefined;
    place.disarm = () => {
      cancel?.();
      signal?.removeEventListener("abort", abort);
    };
  }

  #release(place: Place<Held, Result>): void {
    place.gone = true;
    place.disarm?.();
    this.#size--;
  }
}
