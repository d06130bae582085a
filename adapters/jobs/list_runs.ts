import type { JobState } from "../../actors/job.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { quote, toText } from "../../runtime/base/text.ts";
import { BrokerClient } from "../../runtime/client/client.ts";
import { isUnderWay, type Run, type RunView, viewOf } from "../../runtime/jobs/run.ts";
import { RunStore } from "../../runtime/jobs/run_store.ts";
import { ask } from "../../runtime/wire/replies.ts";
import type { World } from "../../runtime/wire/world.ts";

/** A job of the config file. `nextAt` is in milliseconds since the Unix epoch. */
export interface ScheduleView extends JobState {
  readonly job: string;
}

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
    if (latest.id !== entry.id) {
      throw new UsageError(`cannot resume ${quote(entry.name)}: its job has a later run, ${latest.name}`);
    }
  }
  const run = await store.update(entry, (run) => {
    if (run.status === status) return run;
    if (isUnderWay(run) || (run.status === "incomplete" && action !== "pause")) return { ...run, status };
    throw new UsageError(`cannot ${action} ${quote(run.name)}: it is ${run.status}`);
  });
  return viewOf(run, world.clock.now());
}

/** The jobs that the nodes' config names. With no node running there are none. */
export async function listJobs({ broker, clock }: World): Promise<string[]> {
  let jobs: string[] = [];
  await ask(broker, clock, {
    subject: broker.subjects.of("jobs"),
    limitMs: 2_000,
    hear: ({ data }) => Array.isArray(jobs = JSON.parse(toText(data)).jobs),
  });
  return jobs;
}

/** Those jobs, each with its next start. */
export async function listSchedules(world: World): Promise<ScheduleView[]> {
  const jobs = await listJobs(world);
  await using client = new BrokerClient(world);
  return await Promise.all(jobs.map(async (job) => ({ job, ...await client.state<JobState>("job", job) })));
}
