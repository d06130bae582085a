import type { Serial } from "../wire/batch.ts";
import { type Counts, noCounts } from "../wire/tally.ts";

/** How the rows of a source, or of a whole run, have fared. */
export interface RowCounts extends Counts {
  /** Rows that gave no command. */
  refused: number;
}

/** What a run knows of one source. */
export interface SourceRecord {
  readonly name: string;
  /** Names its commands in the partitions, which take each row once and count the outcomes. */
  readonly producer: string;
  /** What is read, fixed before the first row is sent. */
  plan?: { readonly asOf: number } | undefined;
  /** Where reading can start again: the partitions have committed every row up to this position. */
  checkpoint?: Serial | undefined;
  /** The last report whose outcomes have been written back to the source. */
  marked: number;
  counts: RowCounts;
  /** From 0 to 1. */
  progress: number;
  /** Every row has ended. */
  done: boolean;
  /** Why it was left unfinished. */
  error?: string | undefined;
}

/** Who is loading a run. */
export interface Loader {
  readonly id: string;
  /** Rises each time that the loader stores the run. A node takes the run over when this has stood still. */
  readonly beat?: number | undefined;
  /** By the loader's wall clock, when it counts as gone. It only decides what people are shown. */
  readonly until: number;
}

/** The files of an export. */
export interface ExportedFiles {
  readonly first: string;
  readonly last: string;
  readonly count: number;
}

/** How long a loader may be silent before it counts as gone. */
export const LEASE_MS = 10_000;
const CLOCK_SKEW_MS = 300_000;

/** A run as it is stored. Its loader rewrites it twice a second, and an operator changes its status. */
export interface Run {
  readonly v: 1;
  readonly id: string;
  readonly name: string;
  /** The job of the config file that it belongs to. The nodes load those runs themselves. */
  readonly job?: string | undefined;
  readonly status: "running" | "paused" | "cancelled" | "incomplete" | "done";
  readonly startedAt: number;
  readonly updatedAt: number;
  /** How long it has lasted. Unlike the two dates, this is not upset by a clock that is set during the run. */
  readonly elapsedMs?: number | undefined;
  readonly loader?: Loader | undefined;
  /** The job's next run, once that has been allowed to start. This one can then never be resumed. */
  readonly successor?: string | undefined;
  /** For a job that exports: the first and the last file that it wrote, and how many there are. */
  readonly files?: ExportedFiles | undefined;
  /** How rows become commands, as flags. It cannot change once a row may have been sent. */
  readonly mapping?: string | undefined;
  /** The as-of time that was given for all its sources. */
  readonly asOf?: number | undefined;
  readonly sources: readonly SourceRecord[];
  /** Rows that have ended per second, lately, and the seconds left at that pace. */
  readonly rate?: number | undefined;
  readonly secondsLeft?: number | undefined;
  /** Why it could not start, or could not write its errors file. */
  readonly error?: string | undefined;
}

/** Totals as people see them. `total` counts the rows that have ended, and `stale` is a part of `superseded`. */
export type Totals = Record<"total" | "done" | "superseded" | "stale" | "failed" | "refused", number>;

/** A run as the command line and the console show it. */
export interface RunView extends Totals {
  readonly run: string;
  readonly job?: string | undefined;
  /** `stopped`: unfinished, and nobody is loading it. `waiting`: the same, but a node will take it up. */
  readonly status: Run["status"] | "stopped" | "waiting";
  /** Milliseconds since the Unix epoch. */
  readonly startedAt: number;
  /** From its start to its last word, pauses included. */
  readonly seconds: number;
  /** From 0 to 1. */
  readonly progress: number;
  readonly rate?: number | undefined;
  readonly secondsLeft?: number | undefined;
  readonly error?: string | undefined;
  readonly files?: ExportedFiles | undefined;
  readonly sources: readonly (Totals & { name: string; progress: number; error?: string | undefined })[];
}

/** A source that has not been read yet. */
export function newSource(name: string, producer: string): SourceRecord {
  const counts = { ...noCounts(), refused: 0 };
  return { name, producer, marked: 0, counts, progress: 0, done: false };
}

/** Whether a run has rows to send, or would have if it were not paused. */
export function isUnderWay({ status }: Run): boolean {
  return status === "running" || status === "paused";
}

/** Whether a run has no loader, or still that one, which was seen to be silent for a whole lease. */
export function isFree({ loader }: Run, silent: Loader | undefined): boolean {
  return loader === undefined ||
    (loader.id === silent?.id && loader.beat === silent.beat && loader.until === silent.until);
}

/** Whether some process seems to be loading a run. A lease that ends far ahead was written by a wrong clock. */
function seemsHeld({ loader }: Run, now: number): boolean {
  return loader !== undefined && loader.until > now && loader.until < now + LEASE_MS + CLOCK_SKEW_MS;
}

/** The totals of some sources. */
export function totalsOf(sources: readonly SourceRecord[]): Totals {
  const sum = (name: keyof RowCounts): number => sources.reduce((all, { counts }) => all + counts[name], 0);
  const [done, superseded, failed, refused] = [sum("done"), sum("superseded"), sum("failed"), sum("refused")];
  return { total: done + superseded + failed + refused, done, superseded, stale: sum("stale"), failed, refused };
}

/** How far a run is. A source weighs as many rows as its progress suggests, and one that has no rows yet as the rest. */
export function progressOf(sources: readonly SourceRecord[]): number {
  const begun = sources.filter(({ progress }) => progress > 0);
  const rows = begun.reduce((all, source) => all + totalsOf([source]).total / source.progress, 0);
  const share = rows === 0 ? 1 : totalsOf(begun).total / rows;
  return share * begun.length / Math.max(1, sources.length);
}

/** A run as people see it. */
export function viewOf(run: Run, now: number): RunView {
  const { name, job, startedAt, sources, error } = run;
  const idle = job === undefined ? "stopped" : "waiting";
  const status = run.status === "running" && !seemsHeld(run, now) ? idle : run.status;
  return {
    run: name,
    job,
    status,
    ...totalsOf(sources),
    startedAt,
    seconds: (run.elapsedMs ?? Math.max(0, run.updatedAt - startedAt)) / 1000,
    progress: status === "done" ? 1 : progressOf(sources),
    ...status === "running" ? { rate: run.rate, secondsLeft: run.secondsLeft } : {},
    error,
    files: run.files,
    sources: sources.map((each) => ({
      name: each.name,
      ...totalsOf([each]),
      progress: each.progress,
      error: each.error,
    })),
  };
}
