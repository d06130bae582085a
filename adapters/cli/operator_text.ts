import { CommandError, UsageError } from "../../runtime/base/errors.ts";
import type { Overrides } from "../../runtime/node/settings.ts";
import type { Latency } from "../../runtime/operations/recent.ts";
import { printable } from "./terminal_text.ts";

/** Rows under their headings, then a blank line; or nothing if there are none. A heading with a `>` aligns right. */
export function table(headings: readonly string[], rows: readonly (readonly string[])[]): string[] {
  if (rows.length === 0) return [];
  const cells = [headings.map((heading) => heading.replace(">", "")), ...rows.map((row) => row.map(printable))];
  const widths = headings.map((_, column) => Math.max(...cells.map((row) => row[column]!.length)));
  const pad = (cell: string, column: number): string =>
    headings[column]!.startsWith(">") ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  return [...cells.map((row) => row.map(pad).join("  ").trimEnd()), ""];
}

/** A count or a rate. `null` and `Infinity` stand for no limit. */
export function amount(value: number | null): string {
  if (value === null || value === Infinity) return "none";
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** A count with its noun, such as "1 row" or "2,000 rows". */
export function counted(count: number, noun: string): string {
  return `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Milliseconds in the unit that suits them. */
export function span(ms: number): string {
  if (ms < 1_000) return `${amount(Math.max(0, ms))} ms`;
  if (ms < 120_000) return `${amount(ms / 1_000)} s`;
  if (ms < 7_200_000) return `${amount(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${amount(ms / 3_600_000)} h` : `${amount(ms / 86_400_000)} days`;
}

/** A time in UTC, to the second. A timer may be set for later than a `Date` can say. */
export function moment(ms: number): string {
  return new Date(ms).toJSON()?.replace(/\.\d+/, "") ?? "never";
}

/** The median and the 99th percentile. */
export function latency(of: Latency): string {
  return of === null ? "-" : `${span(of.p50)} / ${span(of.p99)}`;
}

/** Each override, as the command that made it. */
export function overrideLines({ pools, switches, paused }: Overrides): string[] {
  const limits = (flag: string, rules: Readonly<Record<string, object>>): string[] =>
    Object.entries(rules).map(([name, each]) =>
      `set ${flag} ${word(name)} ${Object.entries(each).map((pair) => pair.join("=")).join(" ")}`
    );
  return [
    ...paused.types.map((type) => `pause ${type}`),
    ...paused.keys.map(([type, key]) => `pause ${type} ${word(key)}`),
    ...paused.switches.map((subject) => `pause --switch ${word(subject)}`),
    ...limits("--pool", pools),
    ...limits("--switch", switches),
  ].map(printable);
}

/** Text as one word of a shell command, so that a line with a stranger's key in it is safe to paste. */
export function word(text: string): string {
  return /^\w[\w.:@/+-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Runs an operation. A refusal of its input is wrong usage. */
export async function asCommand<Result>(operation: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await operation();
  } catch (error) {
    const refused = error instanceof CommandError && ["bad_input", "bad_key", "unknown_type"].includes(error.code);
    throw refused ? new UsageError(printable(error.message)) : error;
  }
}
