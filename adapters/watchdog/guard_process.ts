import { url as debuggerUrl } from "node:inspector";
import process from "node:process";
import { describeThrown } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Node } from "../../runtime/node/node.ts";
import { TurnBoard } from "./turn_board.ts";
import { startWatchdog } from "./watchdog.ts";

/** Any shorter, and a busy machine could pass for an endless loop. */
const LEAST_BLOCKED_MS = 2_000;

/**
 * Logs an error that nobody has caught, in place of ending the process. Only a process that is Linefinder's own may do
 * this: in any other, that is the program's choice.
 */
export function outliveStrayErrors(log: Log): void {
  const report = (message: string) => (error: unknown): void => {
    const { message: cause, stack } = describeThrown(error);
    log("error", message, { cause, stack });
  };
  process.on("unhandledRejection", report("a promise was rejected and nothing awaited it; the node goes on"));
  process.on("uncaughtException", report("a callback threw and nothing caught it; the node goes on"));
}

/** Logs which turn has ended this process. If a turn blocks the event loop, it logs that one and ends the process. */
export function watchTurns({ crashWatch, limits, types }: Node, log: Log): Disposable {
  const board = crashWatch.observer = new TurnBoard();
  const parts = new DisposableStack();
  const onExit = (code: number): void => {
    const turn = board.lastTurn;
    if (!turn?.certain) return;
    log("error", "a turn has ended the process", { type: turn.type, key: turn.key, command: turn.command, code });
  };
  process.on("exit", onExit);
  parts.defer(() => process.off("exit", onExit));
  // A breakpoint blocks the event loop too.
  if (debuggerUrl() !== undefined) return parts;
  const leastMs = Math.max(limits.leaseMs, LEAST_BLOCKED_MS);
  const unknownMs = Math.max(...types.all.values().map(({ type }) => type.timeoutMs));
  parts.use(startWatchdog(board, { leastMs, unknownMs }, !process.stderr.isTTY, log));
  return parts;
}
