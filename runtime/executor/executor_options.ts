import type { Clock } from "../base/clock.ts";
import type { Duration } from "../base/duration.ts";
import type { PoolSizes } from "../scheduling/executors.ts";
import type { PriorityName } from "../scheduling/priority.ts";

/** What can happen to a task that finds the pool, or its key, full. */
export const OVERFLOWS = ["wait", "reject", "drop-newest", "drop-oldest", "caller-runs"] as const;

/** What happens to a task that finds the pool, or its key, full. None of them breaks a key's order. */
export type Overflow = typeof OVERFLOWS[number];

/** The sizes of a `KeyedExecutor`. `configure` changes them while work runs. */
export interface ExecutorSizes extends Partial<PoolSizes> {
  /** The most tasks that may wait for one key. By default only `capacity` limits them. */
  readonly keyCapacity?: number;
}

/** The settings of a `KeyedExecutor`. A hook gets `undefined` as the key of a task that has none. */
export interface ExecutorOptions<K> extends ExecutorSizes {
  /** What errors call this pool. */
  readonly name?: string;
  /** By default `"wait"`. */
  readonly overflow?: Overflow;
  /** The time limit for tasks that do not set their own. By default there is none. */
  readonly timeout?: Duration;
  /** Gets the errors that have no promise to reject. By default they are written to the console. */
  readonly onError?: (error: unknown, key: K | undefined) => void;
  /** Called just before a task. If it throws, the task fails with that error and does not run. */
  readonly beforeTask?: (key: K | undefined) => void;
  /** Called when a task has ended, with its error if it failed. If it throws, that goes to `onError`. */
  readonly afterTask?: (key: K | undefined, error: unknown) => void;
  /** The source of time, for tests. */
  readonly clock?: Clock;
}

/** The settings of one task. */
export interface TaskOptions {
  /** Picks between keys, never within one. By default `"normal"`. */
  readonly priority?: PriorityName;
  /** Removes the task if it waits. If it runs, its own signal aborts, and its key moves on once it returns. */
  readonly signal?: AbortSignal;
  /** How long it may run. After that it fails, its signal aborts and its key moves on without it. */
  readonly timeout?: Duration;
}

/** What a running task is given. */
export interface TaskContext {
  /** Aborts on cancellation, at the time limit and on `shutdownNow`. */
  readonly signal: AbortSignal;
}

/** A `KeyedExecutor` at one moment. */
export interface ExecutorStats {
  /** Tasks that were accepted and have not started. */
  readonly waiting: number;
  /** Calls of `submit` that wait for room. */
  readonly blocked: number;
  /** Tasks that are running. */
  readonly active: number;
  readonly completed: number;
  /** Tasks that started and then threw, overran or were cancelled. */
  readonly failed: number;
  /** Tasks that never started: refused or dropped for lack of room, cancelled or removed. */
  readonly dropped: number;
  /** Executors, busy or idle. */
  readonly size: number;
  readonly largestSize: number;
  readonly paused: boolean;
}

/** A task was refused or dropped because its pool, or its key, was full. */
export class OverflowError extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name = "OverflowError";
}
