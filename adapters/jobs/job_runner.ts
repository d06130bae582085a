import { sleep } from "../../runtime/base/clock.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { atMost, keepRunning } from "../../runtime/base/retrying.ts";
import { isHeld, totalsOf } from "../../runtime/jobs/run.ts";
import { type RunEntry, RunStore } from "../../runtime/jobs/run_store.ts";
import type { Node } from "../../runtime/node/node.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { JobOptions } from "./load_options.ts";
import { sourcesOf } from "./row_commands.ts";
import { runLoad } from "./run_load.ts";

const LOOK_MS = 1_000;
const STOP_MS = 5_000;

/** Has a node take up each run of these jobs that nobody is loading: a new one, or one whose node has gone. */
export function runJobs(node: Node, jobs: ReadonlyMap<string, JobOptions>): AsyncDisposable {
  const world = node.world;
  const { clock, log } = world;
  const store = new RunStore(world);
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, node.signal]);
  const loads = new Map<string, Promise<void>>();
  keepRunning("look for runs to load", { clock, log, signal }, async () => {
    const entries = await store.entries();
    for (const [name, job] of jobs) {
      const entry = entries.find((each) => each.job === name);
      if (entry === undefined || loads.has(entry.id)) continue;
      const run = await store.read(entry);
      if (run.status !== "running" || isHeld(run, clock.now())) continue;
      const loading = load(world, entry, job, signal)
        .catch((error) => log("warn", "a run was interrupted", { run: entry.name, cause: messageOf(error) }));
      loads.set(entry.id, loading.finally(() => loads.delete(entry.id)));
    }
    await sleep(clock, LOOK_MS, signal);
  }).catch(node.halt);
  return {
    [Symbol.asyncDispose]() {
      stop.abort();
      return atMost(clock, STOP_MS, Promise.all(loads.values()));
    },
  };
}

async function load(world: World, entry: RunEntry, job: JobOptions, signal: AbortSignal): Promise<void> {
  const { log, clock } = world;
  const { name } = entry;
  try {
    const sources = await sourcesOf(job, (message) => log("info", message, { run: name }));
    const onStart = (): void => log("info", "loading a run", { run: name });
    const run = await runLoad(world, sources, { ...job, run: name, job: entry.job, signal, onStart });
    if (run === undefined || signal.aborted) return;
    for (const { error } of run.sources) if (error) log("error", "a source failed", { run: name, cause: error });
    log("info", "a run has ended", { run: name, status: run.status, ...totalsOf(run.sources) });
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    log("error", "a run cannot start", { run: name, cause: error.message });
    await new RunStore(world).update(entry, (run) => {
      if (run.status !== "running" || isHeld(run, clock.now())) return run;
      return { ...run, status: "incomplete", error: error.message, updatedAt: clock.now() };
    });
  }
}
