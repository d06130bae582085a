// The program of each thread in a ThreadPool: load the user's module, then run calls from the board, one at a time.
import { once } from "node:events";
import { createContext, Script } from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, TerminalError } from "../../runtime/base/errors.ts";
import { type Report, sendError, type WorkerSetup } from "./report.ts";
import { type Call, TaskBoard } from "./task_board.ts";

type Exports = Record<string, unknown>;

/** The longest time limit that `node:vm` takes on both runtimes. */
const LONGEST_LIMIT_MS = 2 ** 31 - 1;

const port = parentPort!;
const setup: WorkerSetup = workerData;
const board = new TaskBoard(setup.board);
const script = new Script("task()");
const scope = createContext({ task: undefined });

function tell(report: Report): void {
  port.postMessage(report);
}

async function ask<Answer>(report: Report): Promise<Answer> {
  const answer = once(port, "message");
  tell(report);
  return (await answer)[0];
}

/**
 * Starts a task, or gives undefined if it computed past its limit. Deno's `terminate` does not interrupt a thread that
 * is computing, but the time limit of a script does.
 */
function startWithin(limitMs: number, task: () => Promise<unknown>): Promise<unknown> | undefined {
  if (limitMs > LONGEST_LIMIT_MS) return task();
  scope.task = task;
  try {
    return script.runInContext(scope, { timeout: Math.max(1, Math.ceil(limitMs)) });
  } catch {
    // The task is an async function, so its own errors come as a rejection and this can only be the limit.
    return undefined;
  } finally {
    scope.task = undefined;
  }
}

async function invoke(exports: Exports, { name, input }: Call): Promise<unknown> {
  const task = exports[name];
  if (typeof task === "function") return await task(input);
  const names = Object.keys(exports).filter((other) => typeof exports[other] === "function").join(", ");
  throw new TerminalError(`the pool's module exports no function ${JSON.stringify(name)}; it has: ${names || "none"}`);
}

/** Runs the call in a slot, and says whether this thread may take another. */
async function run(exports: Exports, slot: number): Promise<boolean> {
  const posted = board.read(slot);
  if (posted !== undefined) tell({ kind: "began", slot });
  const call = posted ?? await ask<Call>({ kind: "began", slot });
  const running = startWithin(call.timeoutMs, () => invoke(exports, call));
  if (running === undefined) {
    tell({ kind: "overran", slot });
    return false;
  }
  const report = await running.then(
    (value): Report => ({ kind: "returned", slot, value }),
    (error): Report => ({ kind: "threw", slot, error: sendError(error) }),
  );
  if (!board.finish(slot, setup.id)) return false;
  try {
    tell(report);
  } catch (error) {
    const reason = `the result of task ${JSON.stringify(call.name)} cannot leave its thread: ${messageOf(error)}`;
    tell({ kind: "threw", slot, error: sendError(new TerminalError(reason)) });
  }
  return true;
}

async function serve(exports: Exports): Promise<void> {
  // Until the pool has answered, it may kill this thread for loading too slowly, so the ring is out of bounds.
  await ask({ kind: "loaded" });
  for await (const slot of board.ring) {
    if (!board.begin(slot, setup.id)) tell({ kind: "skipped", slot });
    else if (!await run(exports, slot)) return;
  }
}

// A listener keeps the thread alive while a task or the module waits on a promise alone, so that it ends by time limit.
port.on("message", () => {});
import(setup.module).then(serve, (error) => tell({ kind: "unloadable", error: sendError(error) }));
