import { UsageError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { World } from "../wire/world.ts";
import { isUnderWay, type Run, type RunView, viewOf } from "./run.ts";
import { RunStore } from "./run_store.ts";

/** The latest runs, newest first. */
export async function listRuns(world: World, limit = 20): Promise<RunView[]> {
  const store = new RunStore(world);
  const runs = await Promise.all((await store.entries()).slice(0, limit).map((entry) => store.read(entry)));
  return runs.map((run) => viewOf(run, world.clock.now()));
}

/** The run of that name, or the latest run of the job of that name. */
export async function readRun(world: World, name: string): Promise<Run> {
  const store = new RunStore(world);
  return await store.read(await store.find(name));
}

/** Pauses, resumes or cancels a run. Its loader follows within a second, and rows that it has sent still run. */
export async function steerRun(world: World, name: string, action: "pause" | "resume" | "cancel"): Promise<RunView> {
  const store = new RunStore(world);
  const entry = await store.find(name);
  const status = ({ pause: "paused", resume: "running", cancel: "cancelled" } as const)[action];
  if (action === "resume" && entry.job !== undefined) {
    const latest = (await store.entries()).find(({ job }) => job === entry.job)!;
    if (latest.id !== entry.id) throw overtaken(entry.name, latest.name);
  }
  const run = await store.update(entry, (run) => {
    if (action === "resume" && run.successor !== undefined) throw overtaken(run.name, run.successor);
    if (run.status === status) return run;
    if (isUnderWay(run) || (run.status === "incomplete" && action !== "pause")) return { ...run, status };
    throw new UsageError(`cannot ${action} ${quote(run.name)}: it is ${run.status}`);
  });
  return viewOf(run, world.clock.now());
}

/** Makes a job's run of that name, unless the job has one under way. It is safe to repeat. */
export async function beginRun(world: World, job: string, run: string): Promise<{ run: string; started: boolean }> {
  const store = new RunStore(world);
  const latest = (await store.entries()).find((entry) => entry.job === job);
  if (latest !== undefined && latest.name !== run) {
    // A start and a resume both change the latest run's record, so the second of them sees the first.
    const last = await store.update(
      latest,
      (last) => last.status === "incomplete" ? { ...last, successor: run } : last,
    );
    if (isUnderWay(last)) return { run: latest.name, started: false };
  }
  await store.open(run, job);
  return { run, started: true };
}

function overtaken(run: string, later: string): UsageError {
  return new UsageError(`cannot resume ${quote(run)}: its job has a later run, ${later}`);
}
