import { keepTrying } from "../base/retrying.ts";
import { readReports } from "../client/tallies.ts";
import type { Report } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";
import type { BadRow, RowLog } from "./row_log.ts";
import type { SourceRecord } from "./run.ts";
import { SerialSet } from "./serial_set.ts";
import { comparePositions, type Mark, type Plan, type Position, positionOf, type Source } from "./source.ts";

/** One source of a run, and where its outcomes are. */
export interface WriteBack {
  readonly world: World;
  readonly signal: AbortSignal;
  readonly source: Source;
  readonly record: SourceRecord;
  readonly log: RowLog;
  /** The column to write outcomes to. */
  readonly mark: string | undefined;
}

const MARKS_AT_ONCE = 5_000;
/** How many failed rows are looked up in one pass over the source. */
const LOOKUPS_AT_ONCE = 250_000;

/** Writes `done` and `superseded` to the rows whose outcomes have been committed since the last time. */
export async function markOutcomes({ world, signal, source, record, mark }: WriteBack): Promise<void> {
  if (mark === undefined) return;
  await keepTrying("read a run's outcomes", { ...world, signal }, async () => {
    let marks: Mark[] = [];
    let reached = record.marked;
    const write = async (): Promise<void> => {
      if (marks.length > 0) await source.mark!(mark, marks);
      marks = [];
      record.marked = reached;
    };
    for await (const { sequence, rows } of readReports(world, record.producer, record.marked)) {
      for (const [position, , , status] of rows) if (status !== "failed") marks.push({ position, status });
      reached = sequence;
      if (marks.length >= MARKS_AT_ONCE) await write();
    }
    await write();
  });
}

/**
 * Adds the rows whose commands failed to the source's bad rows, and then marks all of those. It comes last because
 * a query may leave out marked rows, and a bad row must still be there to be copied.
 */
export async function settleBadRows(writeBack: WriteBack): Promise<void> {
  const { world, signal, source, record, log, mark } = writeBack;
  if (record.counts.failed + record.counts.refused === 0) return;
  await keepTrying("read a run's outcomes", { ...world, signal }, async () => {
    await copyFailedRows(writeBack);
    let refused = 0;
    for await (const rows of log.badRows()) {
      refused += rows.filter(({ status }) => status === "refused").length;
      if (mark !== undefined && rows.length > 0) await source.mark!(mark, rows);
    }
    record.counts.refused = refused;
  });
}

async function copyFailedRows(writeBack: WriteBack): Promise<void> {
  const { world, record, log } = writeBack;
  if (record.counts.failed === 0) return;
  const copied = new SerialSet();
  for await (const rows of log.badRows()) for (const { position } of rows) copied.add(position);
  const wanted = new Map<Position, Report>();
  // Not `log.outcomes()`, which would remember every row that is done as well.
  for await (const { rows: reports } of readReports(world, record.producer)) {
    for (const report of reports) if (report[3] === "failed" && copied.add(report[0])) wanted.set(report[0], report);
    if (wanted.size >= LOOKUPS_AT_ONCE) await lookUp(writeBack, wanted);
  }
  if (wanted.size > 0) await lookUp(writeBack, wanted);
}

/** Reads the source again for these rows, and empties the map. A row that is gone keeps its key and command. */
async function lookUp({ signal, source, record, log }: WriteBack, wanted: Map<Position, Report>): Promise<void> {
  const bad = ({ 4: error }: Report): Pick<BadRow, "status" | "cause"> => ({
    status: "failed",
    cause: `${error!.code}: ${error!.message}`,
  });
  const first = [...wanted.keys()].reduce((a, b) => comparePositions(a, b) < 0 ? a : b);
  for await (const { rows } of source.read(record.plan as Plan, positionOf(BigInt(first) - 1n))) {
    const found = rows.flatMap(({ position, line, columns, values }) => {
      const report = wanted.get(position);
      return report && wanted.delete(position) ? [{ position, line, columns, values, ...bad(report) }] : [];
    });
    await log.add(found, signal);
    if (wanted.size === 0) return;
  }
  const gone = [...wanted].map(([position, report]) => {
    return { position, line: position, columns: ["key", "command"], values: [report[1], report[2]], ...bad(report) };
  });
  wanted.clear();
  await log.add(gone, signal);
}
