import type { Clock } from "../base/clock.ts";
import { toMilliseconds } from "../base/duration.ts";
import { messageOf, UsageError } from "../base/errors.ts";
import type { LoadPolicy } from "./load_policy.ts";
import type { Source } from "./source.ts";

/** How long a source may give nothing, in milliseconds. */
export function stallLimitOf({ stallAfter = "10 minutes" }: LoadPolicy): number {
  try {
    return toMilliseconds(stallAfter, "--stall-after");
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

/** The same source, but each call of it fails when it stalls or the signal aborts. */
export function withStallLimit(source: Source, options: LoadPolicy, clock: Clock, signal: AbortSignal): Source {
  const limitMs = stallLimitOf(options);
  const within = <T>(work: Promise<T>): Promise<T> => {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const stalled = `stalled: nothing came for ${limitMs / 1000} s. If it is only slow, raise --stall-after`;
    const cancel = clock.after(limitMs, () => reject(new UsageError(stalled)));
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject);
    return promise.finally(() => {
      cancel();
      signal.removeEventListener("abort", abort);
    });
  };
  return {
    name: source.name,
    joinRun: (keys, plan) => source.joinRun?.(keys, plan),
    plan: () => within(source.plan()),
    async *read(plan, after) {
      const batches = source.read(plan, after)[Symbol.asyncIterator]();
      try {
        for (let next = await within(batches.next()); !next.done; next = await within(batches.next())) yield next.value;
      } finally {
        // Not awaited: a read that has stalled ends only when the source is closed, and its failure is old news.
        batches.return?.().catch(() => {});
      }
    },
    mark: source.mark && ((column, marks) => within(source.mark!(column, marks))),
    close: () => source.close(),
  };
}
