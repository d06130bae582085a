// The watchdog's own thread.
import { writeSync } from "node:fs";
import process from "node:process";
import { workerData } from "node:worker_threads";
import { logLine } from "../stderr_log.ts";
import { TurnBoard } from "./turn_board.ts";
import type { WatchdogSetup } from "./watchdog.ts";

const LOOK_MS = 250;

const { memory, leastMs, unknownMs, json } = workerData as WatchdogSetup;
const board = new TurnBoard(memory);
let beats = board.beats;
// Counted in looks and not read from a clock, so that time in which the whole process was stopped does not count.
let blockedMs = 0;

setInterval(() => {
  blockedMs = board.beats === beats ? blockedMs + LOOK_MS : 0;
  beats = board.beats;
  if (blockedMs <= leastMs) return;
  const turn = board.lastTurn;
  if (blockedMs <= (turn?.certain ? turn.timeoutMs : unknownMs)) return;
  const message = turn?.certain
    ? "a turn has blocked the event loop for over its time limit, so the process is ended"
    : "the event loop is blocked, so the process is ended; the turn that began or resumed last may be the cause";
  const fields = { type: turn?.type, key: turn?.key, command: turn?.command, blockedMs };
  try {
    // A thread's own standard error goes through the main thread.
    writeSync(2, logLine("error", message, fields, json));
  } catch {
    // Nobody reads the log any more, and the process must end all the same.
  }
  process.kill(process.pid, "SIGKILL");
  // The first process of a container cannot kill itself, and must not flood its log.
  blockedMs = 0;
}, LOOK_MS);
