import process from "node:process";
import { systemClock } from "../../runtime/base/clock.ts";
import type { ExportedFiles, RunView, Totals } from "../../runtime/jobs/run.ts";
import { amount, span, table } from "./operator_text.ts";
import { printable, tell } from "./terminal_text.ts";

const COLUMNS = ["total", "done", "superseded", "failed", "refused"] as const;
const HEADINGS = ["source", ">rows", ">done", ">superseded", ">failed", ">refused"];
const BAR_WIDTH = 24;
const REDRAW_MS = 200;
/** Where standard error is not a terminal, each line stays. */
const RELOG_MS = 2_000;
/** How long a run may stand still before the reader is told where to look. */
const STANDSTILL_MS = 10_000;
const STANDSTILL = `No row has ended for ${span(STANDSTILL_MS)}. ` +
  'Is a node running, and does the switch answer? See "linefinder status".';

/** A run's progress on one line: a bar, rows, rate and time left. */
export function progressLine({ progress, total, rate, secondsLeft, status }: RunView): string {
  const filled = Math.floor(progress * BAR_WIDTH);
  return [
    `[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}] ${Math.floor(progress * 100)}%`,
    `${amount(total)} rows`,
    rate === undefined ? "" : `${amount(rate)}/s`,
    secondsLeft === undefined ? "" : `${span(secondsLeft * 1000)} left`,
    status === "running" ? "" : status,
  ].filter((part) => part !== "").join("  ");
}

/** Takes a run's progress at each look. Says true, once for each standstill, when it has lasted too long. */
export function standstillAlarm(): (view: Pick<RunView, "status" | "total">, now: number) => boolean {
  let lastTotal: number | undefined;
  let dueAt = Infinity;
  return ({ status, total }, now) => {
    if (total !== lastTotal || status !== "running") [lastTotal, dueAt] = [total, now + STANDSTILL_MS];
    if (now < dueAt) return false;
    dueAt = Infinity;
    return true;
  };
}

/** Shows a run's progress on standard error, from `watch` until it is disposed of. A `heading` comes first. */
export function showProgress(): Disposable & { watch(view: () => RunView, heading?: string): void } {
  const { isTTY, columns } = process.stderr;
  const standsStill = standstillAlarm();
  let cancel: (() => void) | undefined;
  const watch = (view: () => RunView, heading?: string): void => {
    cancel = systemClock.after(isTTY ? REDRAW_MS : RELOG_MS, () => {
      if (heading !== undefined) tell(printable(heading));
      const seen = view();
      if (standsStill(seen, systemClock.monotonic())) tell(isTTY ? `\x1b[K${STANDSTILL}` : STANDSTILL);
      const line = progressLine(seen);
      process.stderr.write(isTTY ? `\x1b[K${line.slice(0, (columns || 80) - 1)}\r` : `${line}\n`);
      watch(view);
    });
  };
  return {
    watch,
    [Symbol.dispose]() {
      if (isTTY && cancel !== undefined) process.stderr.write("\x1b[K");
      cancel?.();
    },
  };
}

/** A run's totals for each source, and what they call for. */
export function reportLines(view: RunView): string[] {
  const row = (name: string, totals: Totals): string[] => [name, ...COLUMNS.map((column) => amount(totals[column]))];
  const rows = view.sources.map((source) => row(shortName(source.name), source));
  const stale = `${amount(view.stale)} of the superseded rows were older than a decision that their key already had. ` +
    "If the list is newer than its as-of time, start a new run with --as-of.";
  return [
    printable(`Run ${view.run} is ${view.status} after ${span(view.seconds * 1000)}.`),
    ...table(HEADINGS, rows.length > 1 ? [...rows, row("all", view)] : rows).slice(0, -1),
    ...view.files === undefined ? [] : [printable(`It wrote ${fileNames(view.files)}.`)],
    ...view.stale > 0 ? [stale] : [],
  ];
}

/** Why a run or some of its sources could not be read. */
export function failureLines({ error, sources }: RunView): string[] {
  return [error, ...sources.map((source) => source.error)].flatMap((line) => line ? [printable(line)] : []);
}

/** Where a bad row is, and what is wrong with it. */
export function badRowLine(source: string, line: number | string, cause: string): string {
  return printable(`${shortName(source)}, line ${line}: ${cause}`);
}

function fileNames({ first, last, count }: ExportedFiles): string {
  return count === 1 ? shortName(first) : `${shortName(first)} to ${shortName(last)}`;
}

function shortName(name: string): string {
  const here = `${process.cwd()}/`;
  return name.startsWith(here) ? name.slice(here.length) : name;
}
