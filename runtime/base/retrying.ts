import { type Clock, sleep } from "./clock.ts";
import { BrokerError, messageOf } from "./errors.ts";
import { FormatError } from "./json.ts";
import type { Log } from "./log.ts";

/** What long-running work is given: a clock, a log, and the signal that ends it. */
export interface Lifetime {
  readonly clock: Clock;
  readonly log: Log;
  readonly signal: AbortSignal;
}

/** A loop may fail this often within a minute, for a reason other than an outage, before the node gives up. */
const RESTART_BUDGET = 5;
const BUDGET_MS = 60_000;

/** Repeats `action` through an outage of any length. Other errors are thrown, and so is the signal's reason. */
export async function keepTrying<T>(what: string, lifetime: Lifetime, action: () => Promise<T>): Promise<T> {
  const { clock, log, signal } = lifetime;
  for (let failures = 0;; failures++) {
    signal.throwIfAborted();
    const startedAt = clock.monotonic();
    try {
      return await action();
    } catch (error) {
      if (!(error instanceof BrokerError) || error.kind === "too_large") throw error;
      signal.throwIfAborted();
      if (clock.monotonic() - startedAt > BUDGET_MS) failures = 0;
      // A leader change is over in a few tries and is no news. A full stream always is.
      const news = failures % 60 === (error.kind === "full" ? 0 : 10);
      log(news ? "warn" : "debug", `cannot ${what} yet; trying again`, { cause: error.message });
      await sleep(clock, Math.min(1_000, 20 * 2 ** failures), signal);
    }
  }
}

/** Runs `loop` again whenever it ends or fails, until the signal aborts. Throws once the restart budget is spent. */
export async function keepRunning(what: string, lifetime: Lifetime, loop: () => Promise<void>): Promise<void> {
  const { clock, log, signal } = lifetime;
  let failedAt: number[] = [];
  while (!signal.aborted) {
    try {
      await keepTrying(what, lifetime, loop);
    } catch (error) {
      if (signal.aborted) return;
      if (error instanceof FormatError) throw error;
      failedAt = [...failedAt.filter((at) => at > clock.monotonic() - BUDGET_MS), clock.monotonic()];
      if (failedAt.length > RESTART_BUDGET) {
        const reason = `failed to ${what} ${failedAt.length} times in a minute: ${messageOf(error)}`;
        throw new Error(reason, { cause: error });
      }
      log("error", `failed to ${what}; restarting it`, { cause: messageOf(error) });
    }
    await sleep(clock, 100, signal);
  }
}

/** Waits for `work`, but for no longer than `limitMs`, and whether or not it fails. */
export function atMost(clock: Clock, limitMs: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(limitMs, resolve);
    const end = (): void => {
      cancel();
      resolve();
    };
    work.then(end, end);
  });
}
