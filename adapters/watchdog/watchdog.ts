import { Worker } from "node:worker_threads";
import { messageOf } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { ownModule } from "../own_module.ts";
import type { TurnBoard } from "./turn_board.ts";

/** How long the event loop may stand still. */
export interface WatchdogLimits {
  /** However short the time limit of the turn that blocks it. */
  readonly leastMs: number;
  /** When it is not known whose code blocks it. */
  readonly unknownMs: number;
}

/** What the watchdog's thread starts with. */
export interface WatchdogSetup extends WatchdogLimits {
  readonly memory: SharedArrayBuffer;
  /** Whether log lines are JSON. */
  readonly json: boolean;
}

const BEAT_MS = 250;

/** Starts a thread that ends the process once its event loop has been blocked for too long, and says by which turn. */
export function startWatchdog(board: TurnBoard, limits: WatchdogLimits, json: boolean, log: Log): Disposable {
  const workerData: WatchdogSetup = { ...limits, memory: board.memory, json };
  const program = ownModule("./thread", import.meta.url);
  const thread = new Worker(program, { workerData });
  thread.on("error", (error) => {
    log("warn", "the watchdog has failed, so a handler that never yields will hang this node", {
      cause: messageOf(error),
    });
  });
  thread.unref();
  const beating = setInterval(() => board.beat(), BEAT_MS);
  return {
    [Symbol.dispose](): void {
      // The beat goes on until the thread has ended, in case that takes long.
      void thread.terminate().finally(() => clearInterval(beating));
    },
  };
}
