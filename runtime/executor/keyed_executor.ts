import { systemClock } from "../base/clock.ts";
import { toMilliseconds } from "../base/duration.ts";
import { ClosedError } from "../queues/closed_error.ts";
import { checkCount } from "../queues/count.ts";
import { type PoolSizes, resize } from "../scheduling/executors.ts";
import { NORMAL, toPriority } from "../scheduling/priority.ts";
import { Supervisor } from "../scheduling/supervisor.ts";
import { Backlog } from "./backlog.ts";
import { DeadlockGuard } from "./deadlock_guard.ts";
import {
  type ExecutorOptions,
  type ExecutorSizes,
  type ExecutorStats,
  type Overflow,
  OverflowError,
  OVERFLOWS,
  type TaskContext,
  type TaskOptions,
} from "./executor_options.ts";
import { KeyTable } from "./key_table.ts";
import { Task, type TaskMailbox, type Work } from "./task.ts";
import { TaskRunner } from "./task_runner.ts";

/** `resize` raises `max` to `core`, so by default a pool does not grow. */
const DEFAULT_SIZES: PoolSizes = { core: 64, max: 1, keepAlive: 60_000, capacity: 100_000, block: 16 };

/**
 * Runs tasks one at a time and in order for each key, and side by side across keys, on a bounded pool.
 * Keys are compared as in a `Map`. A task whose key is `undefined` or `null` is ordered with no other.
 *
 * ```ts
 * await using executor = new KeyedExecutor({ core: 8, capacity: 1_000 });
 * const balance = await executor.submit("alice", ({ signal }) => fetchBalance("alice", signal));
 * ```
 */
export class KeyedExecutor<K = unknown> implements AsyncDisposable {
  readonly #name: string;
  readonly #overflow: Overflow;
  readonly #keys = new KeyTable();
  readonly #supervisor: Supervisor<TaskMailbox>;
  readonly #backlog: Backlog;
  readonly #runner: TaskRunner;
  readonly #guard: DeadlockGuard;
  /** Until `max` is given it follows `core`, down as well as up. */
  #hasOwnMax: boolean;
  /** The latest task that `caller-runs` started outside the pool. */
  #runByCaller: Task | undefined = undefined;
  #dropped = 0;
  #closed = false;

  /** By default 64 tasks run at once, 100,000 may wait, and `submit` waits for room. */
  constructor(options: ExecutorOptions<K> = {}) {
    const { overflow = "wait", clock = systemClock } = options;
    if (!OVERFLOWS.includes(overflow)) {
      throw new RangeError(`overflow must be one of ${OVERFLOWS.join(", ")}, but is ${JSON.stringify(overflow)}`);
    }
    const name = this.#name = options.name === undefined ? "the executor" : `executor ${JSON.stringify(options.name)}`;
    this.#overflow = overflow;
    this.#hasOwnMax = options.max !== undefined;
    this.#supervisor = new Supervisor<TaskMailbox>({
      ...resize(DEFAULT_SIZES, options),
      clock,
      run: (mailbox) => this.#runner.run(mailbox),
      onDormant: (mailbox) => this.#backlog.onDormant(mailbox),
    });
    this.#backlog = new Backlog(this.#keys, this.#supervisor, overflow === "drop-oldest");
    this.#backlog.keyCapacity = checkCount(options.keyCapacity ?? Infinity, "keyCapacity");
    const hooks = options as ExecutorOptions<unknown>;
    this.#runner = new TaskRunner({
      name,
      clock,
      timeoutMs: toMilliseconds(options.timeout ?? Infinity, "timeout"),
      beforeTask: hooks.beforeTask,
      afterTask: hooks.afterTask,
      onError: hooks.onError ?? ((error) => console.error(`A task of ${name} failed:`, error)),
      take: (mailbox) => this.#take(mailbox),
      next: (mailbox) => this.#next(mailbox),
    });
    this.#guard = new DeadlockGuard(name, clock, {
      stats: () => this.stats,
      idle: () => this.idle(),
      refuseIfBlocked: (task) => {
        if (this.#backlog.isBlocked(task)) this.#withdraw(task, this.#wouldDeadlock(task));
      },
      report: (error, key) => this.#runner.report(error, key),
    });
  }

  /** The counts at this moment. */
  get stats(): ExecutorStats {
    const { waiting, size, largestSize, paused } = this.#supervisor.stats;
    const { active, completed, failed } = this.#runner;
    const { blocked } = this.#backlog;
    return { waiting, blocked, active, completed, failed, dropped: this.#dropped, size, largestSize, paused };
  }

  /** Queues `task` behind the key's earlier tasks and gives its result. When there is no room, `overflow` decides. */
  submit<T>(key: K | undefined, task: (context: TaskContext) => T, options?: TaskOptions): Promise<Awaited<T>> {
    return new Promise((resolve, reject) => {
      const queued = this.#create(key, task, options);
      queued.resolve = resolve;
      queued.reject = reject;
      if (!this.#offer(queued)) this.#blockOrRefuse(queued);
      if (this.#runner.calledFromWithin) this.#guard.watch(queued);
    });
  }

  /**
   * Like `submit`, but makes no promise: the task's error goes to `onError`. It never waits for room, and returns
   * false if the task was not taken.
   */
  execute(key: K | undefined, task: (context: TaskContext) => unknown, options?: TaskOptions): boolean {
    if (options?.signal?.aborted) return false;
    const queued = this.#create(key, task, options);
    if (this.#offer(queued)) return true;
    this.#discard(queued);
    return false;
  }

  /** Resolves once no task is blocked, waiting or running. */
  idle(): Promise<void> {
    return this.#keys.idle();
  }

  /** Changes sizes while work runs. Lowering one interrupts and drops nothing. */
  configure(sizes: ExecutorSizes): void {
    const keyCapacity = checkCount(sizes.keyCapacity ?? this.#backlog.keyCapacity, "keyCapacity");
    const max = sizes.max ?? (this.#hasOwnMax ? undefined : sizes.core);
    this.#supervisor.configure({ ...sizes, max });
    this.#hasOwnMax ||= sizes.max !== undefined;
    this.#backlog.keyCapacity = keyCapacity;
    this.#backlog.admit();
  }

  /** Starts no more tasks until `resume`. Running ones go on, and new ones are still accepted. */
  pause(): void {
    if (!this.#closed) this.#supervisor.pause();
  }

  /** Ends a pause. */
  resume(): void {
    this.#supervisor.unpause();
    this.#backlog.admit();
  }

  /** Removes a key's tasks that have not started, and returns how many. Their promises reject with an `AbortError`. */
  remove(key: K): number {
    return this.#removeAll([this.#keys.get(key)], this.#removed());
  }

  /** Like `remove`, for every key. */
  clear(): number {
    return this.#removeAll(this.#keys.inUse(), this.#removed());
  }

  /** Takes no new tasks, ends any pause, and resolves once the tasks it was given have ended. */
  shutdown(): Promise<void> {
    this.#closed = true;
    this.resume();
    return this.idle();
  }

  /** Fails every task with a `ClosedError` and aborts the signals of the running. Returns how many never started. */
  shutdownNow(): number {
    this.#closed = true;
    const reason = new ClosedError(`${this.#name} was shut down before the task ended`);
    const removed = this.#removeAll(this.#keys.inUse(), reason);
    for (const { running } of this.#keys.inUse()) if (running) this.#runner.abandon(running, reason);
    return removed;
  }

  /** `await using` calls `shutdown`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  #create(key: unknown, work: Work, options: TaskOptions | undefined): Task {
    if (this.#closed) throw new ClosedError(`${this.#name} has been shut down and takes no new tasks`);
    if (typeof work !== "function") {
      throw new TypeError(`a task must be a function, given after its key, but is of type ${typeof work}`);
    }
    if (options === undefined) return new Task(work, NORMAL, this.#keys.get(key));
    const { priority = "normal", timeout, signal } = options;
    const task = new Task(work, toPriority(priority), this.#keys.get(key));
    if (timeout !== undefined) task.extend().timeoutMs = toMilliseconds(timeout, "timeout");
    if (signal !== undefined) this.#listen(task, signal);
    return task;
  }

  #listen(task: Task, signal: AbortSignal): void {
    signal.throwIfAborted();
    const cancel = (): void =>
      task.work === undefined ? task.abort(signal.reason) : this.#withdraw(task, signal.reason);
    signal.addEventListener("abort", cancel);
    task.extend().cleanups.push(() => signal.removeEventListener("abort", cancel));
  }

  /** Takes the task if that needs no waiting. */
  #offer(task: Task): boolean {
    if (this.#backlog.hasRoom(task.mailbox)) {
      this.#backlog.accept(task);
      return true;
    }
    if (this.#overflow === "drop-oldest") return this.#replaceOldest(task);
    if (this.#overflow !== "caller-runs") return false;
    if (!this.#backlog.isFree(task.mailbox) || this.#supervisor.stats.paused) return false;
    // A pool's own task may be about to await this one, and would deadlock if it had to wait for room.
    const nested = task.resolve !== undefined && this.#runner.calledFromWithin;
    if (!nested) {
      // An async task gives control back to its caller at once, so only this bound makes the policy a brake.
      if (this.#runByCaller?.running) return false;
      this.#runByCaller = task;
    }
    this.#backlog.hold(task.mailbox);
    this.#runner.runNow(task);
    return true;
  }

  #replaceOldest(task: Task): boolean {
    const oldest = this.#backlog.oldestFor(task.mailbox);
    if (oldest === undefined) return false;
    const error = new OverflowError(`${this.#whyFull(task)}, so its oldest waiting task was dropped`);
    // In this order the pool is never empty in between, which would resolve `idle`.
    this.#backlog.accept(task);
    this.#backlog.remove(oldest);
    this.#discard(oldest, error);
    if (oldest.reject === undefined) this.#runner.report(error, oldest.mailbox.key);
    return true;
  }

  #blockOrRefuse(task: Task): void {
    if (this.#overflow !== "wait" && this.#overflow !== "caller-runs") {
      const fate = this.#overflow === "reject" ? "refused" : "dropped";
      this.#discard(task, new OverflowError(`${this.#whyFull(task)}, so the task was ${fate}`));
    } else if (this.#runner.calledByTask) {
      this.#discard(task, this.#wouldDeadlock(task));
    } else {
      this.#backlog.block(task);
    }
  }

  #take(mailbox: TaskMailbox): Task {
    const task = mailbox.shift()!;
    this.#backlog.admit(mailbox);
    return task;
  }

  #next(mailbox: TaskMailbox): boolean {
    if (this.#supervisor.next(mailbox)) return true;
    this.#backlog.admit(mailbox);
    return false;
  }

  #removeAll(mailboxes: TaskMailbox[], reason: Error): number {
    const tasks = mailboxes.flatMap((mailbox) => this.#backlog.tasksOf(mailbox));
    for (const task of tasks) {
      this.#backlog.remove(task);
      this.#discard(task, reason);
    }
    this.#backlog.admit();
    return tasks.length;
  }

  #withdraw(task: Task, reason: unknown): void {
    this.#backlog.remove(task);
    this.#discard(task, reason);
    this.#backlog.admit(task.mailbox);
  }

  /** Ends a task that never started. */
  #discard(task: Task, reason?: unknown): void {
    this.#dropped++;
    task.work = undefined;
    task.cleanUp();
    task.reject?.(reason);
  }

  #removed(): Error {
    return new DOMException(`the task was removed from ${this.#name} before it started`, "AbortError");
  }

  #wouldDeadlock(task: Task): Error {
    return new OverflowError(
      `${this.#whyFull(task)}, and one of its own tasks would risk deadlock by waiting for room`,
    );
  }

  #whyFull({ mailbox }: Task): string {
    return this.#backlog.keyHasRoom(mailbox)
      ? `${this.#name} is full (capacity ${this.#supervisor.stats.capacity})`
      : `a key of ${this.#name} is full (keyCapacity ${this.#backlog.keyCapacity})`;
  }
}
