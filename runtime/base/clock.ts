import { setImmediate } from "node:timers";

/** Time as the runtime sees it. Tests pass a virtual clock, so nothing else reads the time or sets a timer. */
export interface Clock {
  /** The wall clock, in milliseconds since the Unix epoch. It can be wrong and can jump, so it is for dates alone. */
  now(): number;
  /** Milliseconds since some moment in this process. It never jumps, so every duration is measured with it. */
  monotonic(): number;
  /** Calls `wake` once, after `delayMs`. The returned function cancels that. */
  after(delayMs: number, wake: () => void): () => void;
  /** Calls `wake` once the input and output that is already waiting has had its turn. */
  soon(wake: () => void): void;
}

/** `setTimeout` fires at once when given more than this, about 24.8 days. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** The machine's own time. */
export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  after(delayMs, wake) {
    let timer: ReturnType<typeof setTimeout>;
    const wait = (leftMs: number): void => {
      timer = leftMs > LONGEST_TIMEOUT_MS
        ? setTimeout(wait, LONGEST_TIMEOUT_MS, leftMs - LONGEST_TIMEOUT_MS)
        : setTimeout(wake, leftMs);
    };
    wait(Math.max(0, delayMs));
    return () => clearTimeout(timer);
  },
  soon: (wake) => void setImmediate(wake),
};

/** Resolves after `delayMs`, or at once when `signal` aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(delayMs, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** Resolves in the next round of the event loop, once waiting input and output has been dealt with. */
export function nextRound(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}
