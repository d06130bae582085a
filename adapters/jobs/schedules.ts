import type { JobState } from "../../actors/job.ts";
import { toText } from "../../runtime/base/text.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import { ask } from "../../runtime/wire/ask.ts";
import type { World } from "../../runtime/wire/world.ts";

/** A job of the config file. `nextAt` is in milliseconds since the Unix epoch. */
export interface ScheduleView extends JobState {
  readonly job: string;
}

/** The jobs that the nodes' config names. With no node running there are none. */
export async function listJobs({ broker, clock }: World): Promise<string[]> {
  let jobs: string[] = [];
  await ask(broker, clock, {
    subject: broker.subjects.of("jobs"),
    limitMs: 2_000,
    hear({ data }) {
      jobs = JSON.parse(toText(data)).jobs;
      return Array.isArray(jobs);
    },
  });
  return jobs;
}

/** Those jobs, each with its next start. */
export async function listSchedules(world: World): Promise<ScheduleView[]> {
  const jobs = await listJobs(world);
  await using client = new BrokerClient(world);
  return await Promise.all(jobs.map(async (job) => ({ job, ...await client.state<JobState>("job", job) })));
}
