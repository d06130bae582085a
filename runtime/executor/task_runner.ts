import { AsyncLocalStorage } from "node:async_hooks";
import type { Clock } from "../base/clock.ts";
import { timeoutError } from "../queues/wait_line.ts";
import type { Task, TaskMailbox, Work } from "./task.ts";

/** How tasks are run, and how the runner hands a key on. */
export interface RunnerOptions {
  readonly name: string;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly beforeTask: ((key: unknown) => void) | undefined;
  readonly afterTask: ((key: unknown, error: unknown) => void) | undefined;
  readonly onError: (error: unknown, key: unknown) => void;
  /** Takes the key's first task out of its mailbox. */
  take(mailbox: TaskMailbox): Task;
  /** The key's task has ended. Returns whether to go on with its next. */
  next(mailbox: TaskMailbox): boolean;
}

/** Two callbacks that wait for one task's promise at a time. They are used again, to save two closures a task. */
interface Watcher {
  task: Task | undefined;
  readonly onResult: (result: unknown) => void;
  readonly onError: (error: unknown) => void;
}

const MOST_SPARE_WATCHERS = 1024;

/** The runner whose task the current code descends from, across its awaits. */
const origin = new AsyncLocalStorage<TaskRunner>();

/** Runs the tasks of a `KeyedExecutor`, with their hooks and time limits, and settles each exactly once. */
export class TaskRunner {
  active = 0;
  completed = 0;
  failed = 0;
  readonly #options: RunnerOptions;
  readonly #spareWatchers: Watcher[] = [];
  #callDepth = 0;

  constructor(options: RunnerOptions) {
    this.#options = options;
  }

  /** Whether the caller is one of this runner's tasks, before its first `await`. */
  get calledByTask(): boolean {
    return this.#callDepth > 0;
  }

  /** Whether the caller is one of this runner's tasks, or a callback that one of them has left behind. */
  get calledFromWithin(): boolean {
    return this.active > 0 && origin.getStore() === this;
  }

  /** Runs a key's tasks until one has to be waited for or its turn ends. */
  run(mailbox: TaskMailbox): void {
    // `origin.run` costs more than several tasks. A turn mostly follows from the end of another, and so inherits it.
    if (origin.getStore() === this) this.#drain(mailbox);
    else origin.run(this, () => this.#drain(mailbox));
  }

  /** Runs a task that never was in its mailbox. */
  runNow(task: Task): void {
    if (origin.run(this, () => this.#start(task))) this.#options.next(task.mailbox);
  }

  /** Fails a running task and moves its key on. Whatever the task does later is ignored. */
  abandon(task: Task, reason: unknown): void {
    task.abort(reason);
    if (this.#end(task, false, reason) && this.#options.next(task.mailbox)) this.run(task.mailbox);
  }

  /** Hands an error to `onError`, which must not be able to stop the pool. */
  report(error: unknown, key: unknown): void {
    try {
      this.#options.onError(error, key);
    } catch (thrown) {
      console.error(`onError of ${this.#options.name} threw:`, thrown);
    }
  }

  #drain(mailbox: TaskMailbox): void {
    while (this.#start(this.#options.take(mailbox)) && this.#options.next(mailbox));
  }

  /** Returns whether the task has ended already. */
  #start(task: Task): boolean {
    const work: Work = task.work!;
    task.work = undefined;
    task.mailbox.running = task;
    this.active++;
    let result: unknown;
    try {
      this.#options.beforeTask?.(task.mailbox.key);
      result = this.#call(work, task);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === "function") {
        this.#watch(task, Promise.resolve(result));
        return false;
      }
    } catch (error) {
      return this.#end(task, false, error);
    }
    return this.#end(task, true, result);
  }

  #call(work: Work, task: Task): unknown {
    this.#callDepth++;
    try {
      return work(task);
    } finally {
      this.#callDepth--;
    }
  }

  #watch(task: Task, promise: Promise<unknown>): void {
    const watcher = this.#spareWatchers.pop() ?? this.#newWatcher();
    watcher.task = task;
    promise.then(watcher.onResult, watcher.onError);
    const timeoutMs = task.extras?.timeoutMs ?? this.#options.timeoutMs;
    if (timeoutMs !== Infinity && task.running) this.#limit(task, timeoutMs);
  }

  #limit(task: Task, timeoutMs: number): void {
    const { clock, name } = this.#options;
    const overrun = (): void => this.abandon(task, timeoutError(`a task of ${name} ran for over ${timeoutMs} ms`));
    task.extend().cleanups.push(clock.after(timeoutMs, overrun));
  }

  #newWatcher(): Watcher {
    const settle = (succeeded: boolean, value: unknown): void => {
      const task = watcher.task!;
      watcher.task = undefined;
      if (this.#spareWatchers.length < MOST_SPARE_WATCHERS) this.#spareWatchers.push(watcher);
      if (this.#end(task, succeeded, value) && this.#options.next(task.mailbox)) this.#drain(task.mailbox);
    };
    const watcher: Watcher = {
      task: undefined,
      onResult: (result) => settle(true, result),
      onError: (error) => settle(false, error),
    };
    return watcher;
  }

  /** Returns false if the task had been abandoned, and its key has moved on. */
  #end(task: Task, succeeded: boolean, value: unknown): boolean {
    const { mailbox } = task;
    if (mailbox.running !== task) return false;
    mailbox.running = undefined;
    this.active--;
    task.cleanUp();
    const aborted = task.extras?.aborted;
    let error: unknown;
    if (succeeded && aborted === undefined) {
      this.completed++;
      task.resolve?.(value as never);
    } else {
      this.failed++;
      error = aborted === undefined ? value : aborted.reason;
      if (task.reject !== undefined) task.reject(error);
      else this.report(error, mailbox.key);
    }
    try {
      this.#options.afterTask?.(mailbox.key, error);
    } catch (thrown) {
      this.report(thrown, mailbox.key);
    }
    return true;
  }
}
