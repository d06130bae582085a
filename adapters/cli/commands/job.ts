import type { Command } from "commander";
import type { Started } from "../../../actors/job.ts";
import { UsageError } from "../../../runtime/base/errors.ts";
import { quote } from "../../../runtime/base/text.ts";
import { type RunView, viewOf } from "../../../runtime/jobs/run.ts";
import { listRuns, readRun } from "../../../runtime/jobs/run_control.ts";
import { OPERATIONS } from "../../../runtime/operations/operations.ts";
import type { World } from "../../../runtime/wire/world.ts";
import { listJobs, listSchedules, type ScheduleView } from "../../jobs/schedules.ts";
import { wholeNumber } from "../flag_values.ts";
import { amount, moment, table } from "../operator_text.ts";
import { failureLines, progressLine, reportLines } from "../run_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, tell } from "../terminal_text.ts";

interface JobFlags extends NatsFlags {
  readonly limit?: number;
  readonly json?: boolean;
}

const STEERING = {
  pause: "stop sending rows for now; those that were sent still run",
  resume: "go on with a run that is paused, or with a job's run whose source failed",
  cancel: "stop sending rows for good; those that were sent still run",
} as const;

/** Adds `job list`, `status`, `start`, `pause`, `resume` and `cancel`. */
export function addJob(program: Command): void {
  const job = program.command("job").description("see and steer runs, and the jobs of the config file");
  const add = (name: string, description: string): Command =>
    withNatsFlags(job.command(name).description(description)).option("--json", "print JSON");
  const run = ["<run>", "a run's name, or a job's for its latest run"] as const;
  add("list", "print the jobs with their next start, and the latest runs")
    .option("--limit <count>", "how many runs (by default 20)", wholeNumber(1))
    .action(list);
  add("status", "print a run's progress and totals").argument(...run).action(status);
  add("start", "have the nodes start a job, and return at once").argument("<job>", "its name").action(start);
  for (const [action, description] of Object.entries(STEERING)) {
    add(action, description).argument(...run).action(async (name: string, flags: JobFlags) => {
      await using session = await openSession(flags);
      const view = await OPERATIONS[`jobs.${action as keyof typeof STEERING}`](session.world, { run: name });
      console.log(flags.json ? printableJson(view) : printable(`Run ${view.run} is ${view.status}.`));
      explainStopped(view);
    });
  }
}

async function list(flags: JobFlags): Promise<void> {
  await using session = await openSession(flags);
  const [jobs, runs] = await Promise.all([listSchedules(session.world), listRuns(session.world, flags.limit)]);
  if (jobs.length === 0 && await hasNoNode(session.world)) {
    tell("linefinder: cannot know the jobs of the config file, since no node answered: is one running?");
  }
  if (flags.json) {
    console.log(printableJson({ jobs, runs }));
    return;
  }
  const jobRows = jobs.map((
    job,
  ) => [job.job, [job.cron ?? "by message", job.timeZone ?? ""].join(" "), nextStart(job)]);
  const runRows = runs.map((run) => {
    const counts = [run.total, run.failed, run.refused].map(amount);
    return [run.run, run.status, moment(run.startedAt), `${Math.floor(run.progress * 100)}%`, ...counts];
  });
  const lines = [
    ...table(["job", "schedule", "next start"], jobRows),
    ...table(["run", "status", "started", ">progress", ">rows", ">failed", ">refused"], runRows),
  ];
  console.log([...lines, ...runs.length === 0 ? ["No runs."] : []].join("\n").trimEnd());
}

async function hasNoNode(world: World): Promise<boolean> {
  return (await OPERATIONS.status(world)).nodes.every(({ state }) => state === "silent");
}

async function status(name: string, flags: JobFlags): Promise<void> {
  await using session = await openSession(flags);
  const { world } = session;
  const view = viewOf(await readRun(world, name), world.clock.now());
  const schedule = view.job === undefined
    ? undefined
    : (await listSchedules(world)).find(({ job }) => job === view.job);
  if (flags.json) {
    console.log(printableJson({ ...view, nextAt: schedule?.nextAt }));
    return;
  }
  const next = schedule?.nextAt === undefined ? [] : [`The job's next start is at ${nextStart(schedule)}.`];
  console.log([progressLine(view), ...reportLines(view), ...failureLines(view), ...next].join("\n"));
  explainStopped(view);
}

async function start(name: string, flags: JobFlags): Promise<void> {
  await using session = await openSession(flags);
  // A node would refuse it too, but as a failed command, with a dead letter.
  const jobs = await listJobs(session.world);
  if (!jobs.includes(name)) {
    throw new UsageError(`no running node has the job ${quote(name)}; they have ${jobs.join(", ") || "none"}`);
  }
  const { run, started } = await session.client.call("job", name, "start") as Started;
  const text = started ? `Run ${run} has started.` : `Run ${run} is still under way, so no other has started.`;
  console.log(flags.json ? printableJson({ run, started }) : printable(text));
}

function explainStopped({ run, status }: RunView): void {
  if (status === "stopped") tell(printable(`Nobody is loading it: give its load again, with --run ${run}`));
}

function nextStart({ nextAt }: ScheduleView): string {
  return nextAt === undefined ? "-" : moment(nextAt);
}
