import { UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";
import { RowLog } from "../../runtime/jobs/row_log.ts";
import { readRun } from "../../runtime/jobs/run_control.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { Cell } from "../exports/export_formats.ts";
import { type Exported, type ExportOptions, exportRows } from "../exports/export_rows.ts";

const COLUMNS = ["source", "row", "key", "command", "status", "error"];
/** The stream of reports keeps each for this long. */
const KEPT_MS = 35 * 86_400_000;

/** Writes one line for each row of a run whose outcome is stored, source by source. */
export async function exportRun(world: World, name: string, options: ExportOptions): Promise<Exported> {
  const run = await readRun(world, name);
  if (world.clock.now() - run.startedAt > KEPT_MS) {
    throw new UsageError(`run ${quote(run.name)} started over 35 days ago, and its outcomes are no longer stored`);
  }
  async function* batches(): AsyncGenerator<Cell[][]> {
    for (const { name: source, producer } of run.sources) {
      const log = new RowLog(world, producer);
      for await (const reports of log.outcomes()) {
        yield reports.map(([row, key, command, status, error]) => {
          return [source, String(row), key, command, status, error?.message ?? null];
        });
      }
      for await (const rows of log.badRows()) {
        const refused = rows.filter(({ status }) => status === "refused");
        yield refused.map(({ position, status, cause }) => [source, String(position), null, null, status, cause]);
      }
    }
  }
  return await exportRows(COLUMNS, batches(), options);
}
