import { availableParallelism } from "node:os";
import { pathToFileURL } from "node:url";
import { type Clock, systemClock } from "../../runtime/base/clock.ts";
import { type Duration, toMilliseconds } from "../../runtime/base/duration.ts";
import { messageOf, TerminalError } from "../../runtime/base/errors.ts";
import { ClosedError } from "../../runtime/queues/closed_error.ts";
import { checkCount } from "../../runtime/queues/count.ts";
import { timeoutError, type Waiter, WaitLine } from "../../runtime/queues/wait_line.ts";
import { Crew, type Thread } from "./crew.ts";
import { receiveError, type Report } from "./report.ts";
import { pack, type PackedCall, TaskBoard } from "./task_board.ts";
import { ThreadError } from "./thread_error.ts";

/** Settings of a {@link ThreadPool}. */
export interface ThreadPoolOptions {
  /** The module whose exported functions are the tasks: a URL, or a path from the working directory. */
  readonly module: URL | string;
  /** The most threads. By default one fewer than the machine has cores, and at least 1. */
  readonly size?: number;
  /** The most unfinished tasks. Default 100,000. */
  readonly capacity?: number;
  /** How long a task may run, not counting its wait for a thread. Default 30 seconds. */
  readonly timeout?: Duration;
  /** The source of time, for tests. */
  readonly clock?: Clock;
}

interface RunOptions {
  /** Withdraws the task, or ends its thread if it has begun. */
  readonly signal?: AbortSignal;
  /** Replaces the pool's time limit for this task. */
  readonly timeout?: Duration;
}

type RunArguments<F> = F extends (...inputs: infer Inputs) => unknown
  ? [] extends Inputs ? [input?: Inputs[0], options?: RunOptions] : [input: Inputs[0], options?: RunOptions]
  : never;
type Result<F> = F extends (input: never) => infer Returned ? Awaited<Returned> : never;

interface Task {
  /** How errors refer to it. */
  readonly title: string;
  readonly call: PackedCall;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

/** A task on the board. It keeps its slot until a thread has dealt with it, even if its caller has left. */
interface Posting extends Waiter<Task, unknown> {
  readonly slot: number;
  readonly abort: () => void;
  thread?: Thread;
  cancelLimit?: () => void;
}

const MAX_SIZE = 1024;
/** Tasks on the board for each thread, so that threads have work while the main thread is busy. */
const SLOTS_PER_THREAD = 8;

/**
 * Runs the functions that a module exports on worker threads, so that heavy computing does not hold up the event loop.
 * Threads start when there is work for them. One that crashes or overruns is replaced, and only its own task fails.
 *
 * @example
 * ```ts
 * await using pool = new ThreadPool<typeof import("./tasks.ts")>({ module: new URL("./tasks.ts", import.meta.url) });
 * console.log(await pool.run("countPrimes", 1_000_000, { timeout: "5s" }));
 * ```
 */
export class ThreadPool<Tasks = Record<string, (input?: unknown) => unknown>> implements AsyncDisposable {
  readonly #size: number;
  readonly #capacity: number;
  readonly #timeoutMs: number;
  readonly #clock: Clock;
  readonly #board: TaskBoard;
  readonly #crew: Crew;
  readonly #line: WaitLine<Task, unknown>;
  readonly #postings = new Map<number, Posting>();
  readonly #freeSlots: number[];
  readonly #finished = Promise.withResolvers<void>();
  #pending = 0;
  #closed = false;

  /** Checks the options. Close the pool when it is no longer needed. */
  constructor(options: ThreadPoolOptions) {
    const module = moduleUrl(options?.module);
    this.#size = checkCount(options.size ?? Math.max(1, availableParallelism() - 1), "size");
    if (this.#size > MAX_SIZE) throw new RangeError(`size must be at most ${MAX_SIZE}, but is ${this.#size}`);
    this.#capacity = checkCount(options.capacity ?? 100_000, "capacity");
    this.#timeoutMs = toMilliseconds(options.timeout ?? 30_000, "timeout");
    this.#clock = options.clock ?? systemClock;
    this.#line = new WaitLine(this.#clock);
    this.#board = TaskBoard.create(SLOTS_PER_THREAD * 2 ** Math.ceil(Math.log2(this.#size)));
    this.#freeSlots = Array.from({ length: this.#board.ring.capacity }, (_, slot) => slot);
    this.#crew = new Crew({
      module,
      board: this.#board.memory,
      clock: this.#clock,
      onReport: (thread, report) => this.#hear(thread, report),
      onLoss: (thread, cause, worked) => this.#recover(thread, cause, worked),
    });
  }

  /** How many threads exist now. */
  get threads(): number {
    return this.#crew.size;
  }

  /** How many tasks wait or run. */
  get pending(): number {
    return this.#pending;
  }

  /**
   * Calls the export `name` with a copy of `input` on a thread, and gives its result. Rejects with what it threw, a
   * `ThreadError`, a `TimeoutError`, a `ClosedError` or the signal's reason.
   */
  run<Name extends keyof Tasks & string>(name: Name, ...rest: RunArguments<Tasks[Name]>): Promise<Result<Tasks[Name]>>;
  async run(name: string, input?: unknown, options: RunOptions = {}): Promise<unknown> {
    const task = this.#accept(name, input, options);
    this.#pending++;
    try {
      this.#crew.setBusy(true);
      const result = this.#line.join(task, task.signal);
      this.#feed();
      this.#staff(this.#pending);
      return await result;
    } finally {
      if (--this.#pending === 0) this.#rest();
    }
  }

  /** Refuses new tasks, waits for those it has, and ends the threads. */
  async close(): Promise<void> {
    this.#closed = true;
    if (this.#pending > 0) await this.#finished.promise;
    this.#board.ring.close();
    for (const posting of this.#postings.values()) this.#clear(posting);
    await this.#crew.disband();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #accept(name: string, input: unknown, { signal, timeout = this.#timeoutMs }: RunOptions): Task {
    const title = `task ${JSON.stringify(name)}`;
    if (this.#closed) throw new ClosedError(`cannot run ${title}: the thread pool is closed`);
    signal?.throwIfAborted();
    if (this.#pending >= this.#capacity) {
      const advice = "await some first, or raise capacity";
      throw new ThreadError("full", `cannot run ${title}: ${this.#pending} tasks are unfinished; ${advice}`);
    }
    const timeoutMs = toMilliseconds(timeout, "timeout");
    try {
      return { title, call: pack({ name, input, timeoutMs }), timeoutMs, signal };
    } catch (cause) {
      throw new TerminalError(`the input of ${title} cannot be copied to a thread: ${messageOf(cause)}`, { cause });
    }
  }

  #rest(): void {
    this.#crew.setBusy(false);
    if (this.#closed) this.#finished.resolve();
  }

  #staff(wanted: number): void {
    try {
      while (this.#crew.size < Math.min(this.#size, wanted)) this.#crew.hire();
    } catch (cause) {
      this.#failToStart(cause);
    }
  }

  /** Moves tasks from the line to the board. If the ring refuses, the thread in the way is about to report. */
  #feed(): void {
    while (this.#line.size > 0 && this.#freeSlots.length > 0) {
      if (!this.#board.post(this.#freeSlots.at(-1)!, this.#line.peek()!.call)) return;
      const { held, resolve, reject } = this.#line.shift()!;
      const abort = (): void => this.#abandon(posting, held.signal!.reason);
      const posting: Posting = { held, resolve, reject, abort, slot: this.#freeSlots.pop()! };
      this.#postings.set(posting.slot, posting);
      held.signal?.addEventListener("abort", abort);
    }
  }

  #hear(thread: Thread, report: Extract<Report, { slot: number }>): void {
    const posting = this.#postings.get(report.slot);
    if (posting === undefined) return;
    if (report.kind === "overran") {
      this.#stop(posting, overrun(posting.held));
      return;
    }
    if (report.kind === "returned") posting.resolve(report.value);
    if (report.kind === "threw") posting.reject(receiveError(report.error));
    if (report.kind === "began") this.#watch(posting, thread);
    else this.#clear(posting);
    this.#feed();
  }

  #watch(posting: Posting, thread: Thread): void {
    const { call, signal, timeoutMs } = posting.held;
    posting.thread = thread;
    if (signal?.aborted) {
      this.#stop(posting, signal.reason);
      return;
    }
    if (!(call instanceof Uint8Array)) thread.worker.postMessage(call);
    if (timeoutMs === Infinity) return;
    posting.cancelLimit = this.#clock.after(timeoutMs, () => this.#stop(posting, overrun(posting.held)));
  }

  /** A thread that has begun the task but not yet been heard is stopped when it is, after its earlier results. */
  #abandon(posting: Posting, reason: unknown): void {
    posting.reject(reason);
    if (posting.thread === undefined) this.#board.revoke(posting.slot);
    else this.#stop(posting, reason);
  }

  /** Replaces the thread that runs a task, unless the task has just finished. */
  #stop(posting: Posting, reason: unknown): void {
    if (!this.#board.revoke(posting.slot, posting.thread!.id)) return;
    this.#crew.dismiss(posting.thread!);
    posting.reject(reason);
    this.#clear(posting);
    this.#resume();
  }

  #recover(thread: Thread, cause: unknown, worked: boolean): void {
    const lost = [...this.#postings.values()].filter(({ slot }) => this.#board.isWith(slot, thread.id));
    for (const posting of lost) {
      const message = `the thread that ran ${posting.held.title} crashed: ${messageOf(cause)}`;
      posting.reject(new ThreadError("crashed", message, { cause }));
      this.#clear(posting);
    }
    // A thread that never worked is replaced only for a later task, or a broken module would be loaded without end.
    if (worked || lost.length > 0) this.#resume();
    else this.#failToStart(cause);
  }

  #failToStart(cause: unknown): void {
    if (this.#crew.ready) return;
    const error = new ThreadError("cannot_start", `a thread cannot load the module: ${messageOf(cause)}`, { cause });
    while (this.#line.size > 0) this.#line.shift()!.reject(error);
    for (const posting of this.#postings.values()) this.#abandon(posting, error);
  }

  #resume(): void {
    this.#feed();
    if (this.#pending > 0) this.#staff(this.#postings.size + this.#line.size);
  }

  #clear(posting: Posting): void {
    posting.cancelLimit?.();
    posting.held.signal?.removeEventListener("abort", posting.abort);
    this.#postings.delete(posting.slot);
    this.#freeSlots.push(posting.slot);
  }
}

function overrun({ title, timeoutMs }: Task): Error {
  return timeoutError(`${title} ran past its timeout of ${timeoutMs} ms, so its thread was replaced`);
}

function moduleUrl(module: URL | string): string {
  if (module instanceof URL) return module.href;
  if (typeof module !== "string" || module === "") {
    throw new TypeError('a ThreadPool needs a module in its options, such as new URL("./tasks.ts", import.meta.url)');
  }
  // A scheme has two letters or more, which tells it from a Windows drive.
  return /^[a-z][a-z+]+:/i.test(module) ? module : pathToFileURL(module).href;
}
