import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { UsageError } from "../../runtime/base/errors.ts";
import { type ExportTask, runExport } from "../../runtime/jobs/export_job.ts";
import type { JobRun, JobWork } from "../../runtime/jobs/job_runner.ts";
import type { Run } from "../../runtime/jobs/run.ts";
import type { RunEntry } from "../../runtime/jobs/run_store.ts";
import type { Source } from "../../runtime/jobs/source.ts";
import { withStallLimit } from "../../runtime/jobs/stall_limit.ts";
import type { World } from "../../runtime/wire/world.ts";
import { checkExport, exportSource, partName } from "../exports/export_rows.ts";
import { openSources } from "../sources/open_sources.ts";
import { exportRun } from "./export_run.ts";
import type { JobOptions, LoadOptions } from "./load_options.ts";
import { kindsIn, sourcesOf } from "./row_commands.ts";
import { runLoad } from "./run_load.ts";

/** What a node does for a run of this job: a load, or an export if the job has `out`. */
export function workOf(world: World, job: JobOptions): JobWork {
  return (run) => job.out === undefined ? load(world, job, run) : exportFiles(world, job, run);
}

/** The one database that an export reads. Its `format` is that of the files to write. */
export async function sourceToExport(spec: string, options: Omit<LoadOptions, "sources">): Promise<Source> {
  const sources = await openSources([spec], {
    ...options,
    format: undefined,
    kinds: await kindsIn(options.sourceKind),
  });
  if (sources.length > 1) throw new UsageError(`the pattern matches ${sources.length} files: export one at a time`);
  return sources[0]!;
}

async function load(world: World, job: JobOptions, { entry, silentLoader, signal }: JobRun): Promise<Run | undefined> {
  const onNotice = (message: string): void => world.log("warn", message, { run: entry.name });
  const options = { ...job, sources: job.sources!, onNotice };
  const sources = await sourcesOf(options, onNotice);
  const onStart = (): void => world.log("info", "loading a run", { run: entry.name });
  return await runLoad(world, sources, { ...options, run: entry.name, job: entry.job, silentLoader, signal, onStart });
}

async function exportFiles(world: World, job: JobOptions, run: JobRun): Promise<Run | undefined> {
  const source = job.run === undefined ? await sourceToExport(job.sources![0]!, job) : undefined;
  const options = { path: pathOf(job, run.entry), format: job.format, rowsPerFile: job.rowsPerFile };
  const task: ExportTask = {
    source: source?.name ?? `run ${job.run}`,
    async prepare(again) {
      if (again && job.rowsPerFile !== undefined) await removeParts(options.path);
      checkExport(options);
    },
    write(report, signal) {
      let size = Infinity;
      const onProgress = (rows: number): void => {
        signal.throwIfAborted();
        report(rows, Math.min(1, rows / size));
      };
      if (source === undefined) return exportRun(world, job.run!, { ...options, onProgress });
      const limited = withStallLimit(source, job, world.clock, signal);
      const plan: Source["plan"] = async () => {
        const made = await limited.plan();
        size = made.size;
        return made;
      };
      return exportSource({ ...limited, plan }, { ...options, onProgress });
    },
  };
  try {
    return await runExport(world, run, task);
  } finally {
    await source?.close();
  }
}

/** The job's `out`, with the run's name for `{run}` and the day on which it started for `{date}`. */
function pathOf({ out, timeZone = "UTC" }: JobOptions, { name, startedAt }: RunEntry): string {
  // Canada writes its dates as ISO 8601 does.
  const date = new Date(startedAt).toLocaleDateString("en-CA", { timeZone });
  return out!.replaceAll("{run}", name).replaceAll("{date}", date);
}

/** The last goes first, so that a removal that is cut short leaves no gap to stop the next. */
async function removeParts(path: string): Promise<void> {
  let count = 0;
  while (existsSync(partName(path, count + 1))) count++;
  for (; count > 0; count--) await rm(partName(path, count));
}
