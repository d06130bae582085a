/**
 * The threads that all SQLite sources of a process share. Short statements take turns on one. Another is started only
 * when none has come free for a while, so a thousand files cost few threads and a long statement holds up no other.
 * @module
 */
import { existsSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { systemClock } from "../../runtime/base/clock.ts";
import { ownModule } from "../own_module.ts";
import type { Cell } from "./database.ts";
import type { SqliteAnswer, SqliteTask } from "./sqlite_tasks.ts";

/** A thread that is the borrower's alone until it is disposed of. */
export interface SqliteThread extends Disposable {
  /** Wait for one task before giving the next. */
  run(path: string, task: SqliteTask): Promise<Cell[][]>;
}

const GROW_AFTER_MS = 250;
/** How many threads are kept while there is no work. */
const MOST_IDLE = 2;
/** On the main thread, a writer that waits inside SQLite holds up everything else, so it waits in short spells. */
const MAIN_WRITER_WAIT_MS = 50;
const MAIN_WRITER_TRIES = 100;

const idle: StatementThread[] = [];
const waiting: ((thread: StatementThread) => void)[] = [];
let borrowed = 0;
let cancelGrowth: (() => void) | undefined;

/** Waits for a thread. When the signal aborts, its task fails at once and the thread is given up. */
export async function borrowThread(signal: AbortSignal): Promise<SqliteThread> {
  signal.throwIfAborted();
  // A bundle or a compiled executable holds only what is imported, and a thread's program is not.
  if (!existsSync(threadProgram())) return await borrowMainThread(signal);
  const thread = await new Promise<StatementThread>((lend) => {
    waiting.push(lend);
    share();
  });
  const abandon = (): void => thread.end(signal.reason);
  signal.addEventListener("abort", abandon);
  return {
    async run(path, task) {
      signal.throwIfAborted();
      return await thread.run(path, task);
    },
    [Symbol.dispose]() {
      signal.removeEventListener("abort", abandon);
      borrowed--;
      if (idle.length >= MOST_IDLE) thread.end(new Error("the thread is not needed"));
      if (!thread.ended) idle.push(thread);
      share();
    },
  };
}

async function borrowMainThread(signal: AbortSignal): Promise<SqliteThread> {
  const { SqliteTasks } = await import("./sqlite_tasks.ts");
  const tasks = new SqliteTasks(MAIN_WRITER_WAIT_MS);
  return {
    async run(path, task) {
      const writes = "updates" in task;
      for (let tries = writes ? MAIN_WRITER_TRIES : 1;; tries--) {
        // Leases must be renewed between two statements.
        await setImmediate();
        signal.throwIfAborted();
        const answer = tasks.answer(path, task);
        if (tries === 1 || !("error" in answer && answer.error.includes("database is locked"))) return rowsOf(answer);
      }
    },
    [Symbol.dispose]() {
      tasks.answer("", { action: "close" });
    },
  };
}

function threadProgram(): URL {
  return ownModule("./sqlite_worker", import.meta.url);
}

function rowsOf(answer: SqliteAnswer): Cell[][] {
  if ("error" in answer) throw new Error(answer.error);
  return typeof answer.rows === "string" ? JSON.parse(answer.rows) : answer.rows;
}

function share(): void {
  while (waiting.length > 0 && (idle.length > 0 || borrowed === 0)) lendNext();
  if (waiting.length === 0) return;
  cancelGrowth ??= systemClock.after(GROW_AFTER_MS, () => {
    lendNext();
    share();
  });
}

function lendNext(): void {
  cancelGrowth?.();
  cancelGrowth = undefined;
  borrowed++;
  waiting.shift()!(idle.pop() ?? new StatementThread());
}

class StatementThread {
  readonly #worker: Worker;
  #task: PromiseWithResolvers<SqliteAnswer> | undefined;
  #failure: { readonly reason: unknown } | undefined;

  constructor() {
    this.#worker = new Worker(threadProgram());
    this.#worker.on("message", (answer) => this.#task?.resolve(answer));
    this.#worker.on("error", (error) => this.end(error));
    this.#worker.on("exit", () => this.end(new Error("the thread that runs SQLite has ended")));
    this.#worker.unref();
  }

  get ended(): boolean {
    return this.#failure !== undefined;
  }

  async run(path: string, task: SqliteTask): Promise<Cell[][]> {
    if (this.#failure !== undefined) throw this.#failure.reason;
    this.#task = Promise.withResolvers();
    this.#worker.ref();
    this.#worker.postMessage({ path, task });
    return rowsOf(await this.#task.promise.finally(() => this.#worker.unref()));
  }

  /** The driver cannot interrupt a statement, so the thread stays until the one that it is running ends. */
  end(reason: unknown): void {
    if (this.#failure !== undefined) return;
    this.#failure = { reason };
    this.#task?.reject(reason);
    void this.#worker.terminate();
  }
}
