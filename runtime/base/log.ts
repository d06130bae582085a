import type { Clock } from "./clock.ts";

/** Facts that go with a log line. Never put a secret or a command's input here. */
export type LogFields = Record<string, string | number | boolean | undefined>;

/** Where the runtime says what an operator should know. */
export type Log = (level: "debug" | "info" | "warn" | "error", message: string, fields?: LogFields) => void;

/**
 * A log that lets each message through at most `perSecond` times a second. The next line with that message says, as
 * `skipped`, how many were left out.
 */
export function limitRate(log: Log, clock: Clock, perSecond: number): Log {
  let second = 0;
  const counts = new Map<string, number>();
  const skippedCounts = new Map<string, number>();
  return (level, message, fields) => {
    const now = Math.floor(clock.monotonic() / 1000);
    if (now !== second) counts.clear();
    second = now;
    const count = (counts.get(message) ?? 0) + 1;
    counts.set(message, count);
    const skipped = skippedCounts.get(message) ?? 0;
    if (count > perSecond) {
      skippedCounts.set(message, skipped + 1);
      return;
    }
    skippedCounts.delete(message);
    log(level, message, skipped === 0 ? fields : { ...fields, skipped });
  };
}
