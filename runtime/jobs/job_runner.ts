import { sleep } from "../base/clock.ts";
import { messageOf, UsageError } from "../base/errors.ts";
import { atMost, keepRunning } from "../base/retrying.ts";
import type { World } from "../wire/world.ts";
import { isFree, LEASE_MS, type Loader, type Run, totalsOf } from "./run.ts";
import { type RunEntry, RunStore } from "./run_store.ts";

/** A run that a node is about to take up. */
export interface JobRun {
  readonly entry: RunEntry;
  /** The loader that has gone, if the run had one. */
  readonly silentLoader: Loader | undefined;
  /** Stops the work, and leaves the run to another node. */
  readonly signal: AbortSignal;
}

/** Does a job's work. It gives the run as it ended, or nothing if another node has it. */
export type JobWork = (run: JobRun) => Promise<Run | undefined>;

const LOOK_MS = 1_000;
const STOP_MS = 5_000;

/** Takes up each run of these jobs that nobody is working on: a new one, or one whose node has gone. */
export function runJobs(
  world: World,
  jobs: ReadonlyMap<string, JobWork>,
  node: { readonly signal: AbortSignal; readonly halt: (error: Error) => void },
): AsyncDisposable {
  const { clock, log } = world;
  const store = new RunStore(world);
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, node.signal]);
  const working = new Map<string, Promise<void>>();
  /** For each job, its run's loader and since when that has not changed. No other machine's clock comes into it. */
  const seen = new Map<string, { readonly loader: Loader | undefined; readonly since: number }>();
  const isAbandoned = (job: string, run: Run): boolean => {
    if (!isFree(run, seen.get(job)?.loader)) seen.set(job, { loader: run.loader, since: clock.monotonic() });
    return run.loader === undefined || clock.monotonic() - seen.get(job)!.since >= LEASE_MS;
  };
  keepRunning("look for runs to load", { clock, log, signal }, async () => {
    const entries = await store.entries();
    for (const [job, work] of jobs) {
      const entry = entries.find((each) => each.job === job);
      if (entry === undefined || working.has(entry.id)) continue;
      const run = await store.read(entry);
      if (!isAbandoned(job, run) || run.status !== "running") continue;
      const ended = takeUp(world, work, { entry, silentLoader: run.loader, signal })
        .catch((error) => log("warn", "a run was interrupted", { run: entry.name, cause: messageOf(error) }));
      working.set(entry.id, ended.finally(() => working.delete(entry.id)));
    }
    await sleep(clock, LOOK_MS, signal);
  }).catch(node.halt);
  return {
    [Symbol.asyncDispose]() {
      stop.abort();
      return atMost(clock, STOP_MS, Promise.all(working.values()));
    },
  };
}

async function takeUp(world: World, work: JobWork, taken: JobRun): Promise<void> {
  const { log, clock } = world;
  const { entry, silentLoader, signal } = taken;
  try {
    const run = await work(taken);
    if (run === undefined || signal.aborted) return;
    for (const { error } of run.sources) if (error) log("error", "a source failed", { run: run.name, cause: error });
    log("info", "a run has ended", { run: run.name, status: run.status, ...totalsOf(run.sources) });
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    log("error", "a run cannot start", { run: entry.name, cause: error.message });
    await new RunStore(world).update(entry, (run) => {
      if (run.status !== "running" || !isFree(run, silentLoader)) return run;
      return { ...run, status: "incomplete", loader: undefined, error: error.message, updatedAt: clock.now() };
    });
  }
}
