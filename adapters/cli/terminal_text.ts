import { Buffer } from "node:buffer";
import process from "node:process";

/** Controls, line separators and the marks that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Someone else's text on one line, with whatever could steer a terminal written as `\uXXXX`. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** `printable` for each line that `JSON.stringify` wrote. Of ASCII it leaves only DEL unescaped. */
export function printableJsonLines(text: string): string {
  const isSafe = Buffer.byteLength(text) === text.length && !text.includes("\x7f");
  return isSafe ? text : text.split("\n").map(printable).join("\n");
}

/** JSON that is as safe to print, and that still parses to the same value. */
export function printableJson(value: unknown, indent = 0): string {
  return printableJsonLines(JSON.stringify(value, null, indent));
}

/** Writes a line to standard error. Bun's `console.error` would paint it red, as if every notice were a fault. */
export function tell(line: string): void {
  process.stderr.write(`${line}\n`);
}

/** Writes lines to standard output. Waiting for it keeps a slow reader from piling a long list up in memory. */
export function printLines(lines: readonly string[]): Promise<unknown> {
  return new Promise((written) => process.stdout.write(`${lines.join("\n")}\n`, written));
}

/** Waits until all that was written to standard output and standard error has left, as it must before an exit. */
export async function flushOutput(): Promise<void> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
}
