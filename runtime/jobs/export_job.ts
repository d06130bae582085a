import { sleep } from "../base/clock.ts";
import { messageOf } from "../base/errors.ts";
import { atMost, keepTrying } from "../base/retrying.ts";
import type { World } from "../wire/world.ts";
import type { JobRun } from "./job_runner.ts";
import { isFree, newSource, type Run } from "./run.ts";
import { RunLease } from "./run_lease.ts";

/** One run's export. */
export interface ExportTask {
  /** What is exported, for people. It holds no password. */
  readonly source: string;
  /** Throws if the files cannot be written. With `again`, it first removes what an earlier attempt left. */
  prepare(again: boolean): Promise<void>;
  /** Writes the files from the first row on, and stops when the signal aborts. `share` is from 0 to 1. */
  write(
    onProgress: (rows: number, share: number) => void,
    signal: AbortSignal,
  ): Promise<{ readonly rows: number; readonly files: readonly string[] }>;
}

const LOOK_MS = 100;
const RELEASE_MS = 3_000;

/**
 * Holds a job's run while its export is written. A file appears whole or not at all, so there is nothing to resume
 * from: after a pause, a failure or a takeover, the export starts again.
 */
export async function runExport(world: World, taken: JobRun, task: ExportTask): Promise<Run | undefined> {
  const { clock } = world;
  const lease = await RunLease.take(world, taken.entry, (run) => {
    if (run.status !== "running" || !isFree(run, taken.silentLoader)) return undefined;
    const record = { ...newSource(task.source, `export-${run.id}`), plan: run.sources[0]?.plan };
    return { ...run, sources: [record], error: undefined };
  });
  if (lease === undefined) return undefined;
  const record = lease.sources[0]!;
  const ended = new AbortController();
  const signal = AbortSignal.any([taken.signal, lease.lost, ended.signal]);
  let status: "done" | "incomplete" | undefined;
  const fail = (error: unknown): void => {
    if (signal.aborted) return;
    record.error = messageOf(error);
    status = "incomplete";
    ended.abort();
  };
  const keeping = lease.keep(signal).catch(fail);
  const watching = (async () => {
    while (!signal.aborted && lease.run.status === "running") await sleep(clock, LOOK_MS, signal);
    ended.abort();
  })();

  let files: Run["files"];
  try {
    await task.prepare(record.plan !== undefined);
    record.plan = { asOf: clock.now() };
    await lease.save(signal);
    const written = await task.write((rows, share) => {
      record.counts.done = rows;
      record.progress = share;
    }, signal);
    record.counts.done = written.rows;
    record.progress = 1;
    record.done = true;
    record.error = undefined;
    files = { first: written.files[0]!, last: written.files.at(-1)!, count: written.files.length };
    status = "done";
  } catch (error) {
    fail(error);
  }
  ended.abort();
  await Promise.all([keeping, watching]);
  if (lease.lost.aborted) return undefined;
  const release = (): Promise<void> => lease.release(status, { files });
  if (taken.signal.aborted) await atMost(clock, RELEASE_MS, release());
  else await keepTrying("store the run", { ...world, signal: taken.signal }, release);
  return status === undefined ? undefined : lease.current;
}
