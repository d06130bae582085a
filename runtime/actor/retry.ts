import { type Duration, toMilliseconds } from "../base/duration.ts";
import { textOf } from "../base/text.ts";
import type { Random } from "../base/random.ts";

/** How a failed handler or request is tried again. */
export interface RetryOptions {
  /** In all, the first included. The default is 10. */
  readonly attempts?: number;
  /** The wait after the first failure, which then doubles. The default is 100 ms. */
  readonly delay?: Duration;
  /** The longest wait. The default is 5 seconds. */
  readonly maxDelay?: Duration;
}

/** Retry options, complete and in milliseconds. */
export interface RetryPolicy {
  readonly attempts: number;
  readonly delay: number;
  readonly maxDelay: number;
}

/** How long code that has passed its time limit, and ignores its signal, holds up the next attempt or command. */
export const OVERRUN_MS = 10_000;

export const DEFAULT_RETRY: RetryPolicy = { attempts: 10, delay: 100, maxDelay: 5_000 };

/** Checks options, and fills their gaps from `base`. */
export function toRetryPolicy(options: RetryOptions | undefined, base: RetryPolicy): RetryPolicy {
  const unknown = Object.keys(options ?? {}).find((name) => !Object.hasOwn(DEFAULT_RETRY, name));
  if (unknown !== undefined) {
    throw new RangeError(`retry.${unknown} is not a setting; there are ${Object.keys(DEFAULT_RETRY).join(", ")}`);
  }
  const attempts = options?.attempts ?? base.attempts;
  if (typeof attempts !== "number" || !(attempts >= 1) || Math.floor(attempts) !== attempts) {
    throw new RangeError(`retry.attempts must be a whole number from 1, or Infinity, but is ${textOf(attempts)}`);
  }
  const delay = toMilliseconds(options?.delay ?? base.delay, "retry.delay");
  const maxDelay = toMilliseconds(options?.maxDelay ?? Math.max(delay, base.maxDelay), "retry.maxDelay");
  return { attempts, delay, maxDelay };
}

/** The wait after a number of failures: between half and all of the doubled delay, so that retries spread out. */
export function backOffMs({ delay, maxDelay }: RetryPolicy, failures: number, random: Random): number {
  return Math.min(maxDelay, delay * 2 ** Math.min(40, Math.max(0, failures - 1))) * (0.5 + random() / 2);
}

/** The message of a command or a step whose attempts have run out. */
export function gaveUpAfter(attempts: number, lastError: string): string {
  return `gave up after ${attempts} attempt${attempts === 1 ? "" : "s"}: ${lastError}`;
}
