import process from "node:process";
import type { Log, LogFields } from "../runtime/base/log.ts";
import { printable } from "./cli/terminal_text.ts";

type Level = Parameters<Log>[0];
type Head = { readonly time: string; readonly level: Level; readonly message: string };

const LEVELS: readonly Level[] = ["debug", "info", "warn", "error"];

/** Writes lines from a level up to standard error: readable on a terminal, and JSON anywhere else. */
export function stderrLog(lowest: Level = "info", json: boolean = !process.stderr.isTTY): Log {
  return (level, message, fields) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(lowest)) return;
    process.stderr.write(logLine(level, message, fields, json));
  };
}

/** One line of that log, with its line break. */
export function logLine(level: Level, message: string, fields: LogFields | undefined, json: boolean): string {
  const line = (json ? asJson : asText)({ time: new Date().toISOString(), level, message }, fields ?? {});
  // A key or a message must not be able to move the cursor or start a line of its own. JSON reads back the same.
  return `${printable(line)}\n`;
}

function asJson(head: Head, fields: LogFields): string {
  // Twice, so that these come first and no field can replace them.
  return JSON.stringify({ ...head, ...fields, ...head });
}

function asText({ time, level, message }: Head, fields: LogFields): string {
  const facts = Object.entries(fields).filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}=${/^[\w.:/-]+$/.test(String(value)) ? value : JSON.stringify(value)}`);
  return `${time.slice(11, 23)} ${level.padEnd(5)} ${message}${facts.join("")}`;
}
