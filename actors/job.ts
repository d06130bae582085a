import type { Context } from "../runtime/actor/context.ts";
import { defineActor } from "../runtime/actor/definition.ts";
import type { Actor } from "../runtime/actor/signatures.ts";
import { BrokerError, messageOf, TerminalError } from "../runtime/base/errors.ts";

/** When a job starts by itself. */
export interface Schedule {
  /** Such as `"0 9 1 * *"`. Without it, only a message starts the job. */
  readonly cron?: string | undefined;
  /** Such as `"Asia/Shanghai"`. The default is UTC. */
  readonly timeZone?: string | undefined;
}

/** The schedule that a job's timer follows, and when it fires next. */
export interface JobState extends Schedule {
  readonly nextAt?: number | undefined;
}

/** The run that a job is on. `started` is false if that was under way already. */
export interface Started {
  readonly run: string;
  readonly started: boolean;
}

/** Makes a run of that name, unless the job has one under way. It is safe to repeat. */
export type Begin = (job: string, run: string) => Promise<Started>;

/** The actor type of jobs. */
export type JobActor = Actor<JobState, {
  start: { input: undefined; result: Started };
  arm: { input: undefined; result: void };
  tick: { input: undefined; result: void };
}>;

/**
 * A job of the config file, keyed by its name. Being one actor, it starts one run at a time in the whole cluster.
 * No command takes input, so a message can say nothing but which job to start.
 */
export function jobActor(schedules: ReadonlyMap<string, Schedule>, begin: Begin): JobActor {
  const start = async (ctx: Context<JobState>): Promise<Started> => {
    if (!schedules.has(ctx.key)) {
      const names = [...schedules.keys()].join(", ") || "none";
      throw new TerminalError(`the config file has no job ${JSON.stringify(ctx.key)}; it has ${names}`);
    }
    try {
      return await begin(ctx.key, `${ctx.key}-${stamp(ctx.position)}`);
    } catch (cause) {
      throw cause instanceof BrokerError ? cause : new TerminalError(messageOf(cause), { cause });
    }
  };
  const arm = (ctx: Context<JobState>): void => {
    const { cron, timeZone } = schedules.get(ctx.key) ?? {};
    if (cron === undefined) {
      ctx.clear();
      return;
    }
    // Setting the same timer again would drop a tick that came due while no node ran.
    const same = cron === ctx.state.cron && timeZone === ctx.state.timeZone;
    const nextAt = (same ? ctx.firesAt("tick") : undefined) ??
      ctx.schedule("tick", { cron, timeZone, command: "tick" });
    ctx.state = { cron, timeZone, nextAt };
  };
  return defineActor({
    type: "job",
    // Only an outage is retried. To give up on one would leave a monthly job unstarted for a month.
    retry: { attempts: Infinity },
    state: (): JobState => ({}),
    commands: {
      start,
      arm,
      async tick(ctx) {
        const due = ctx.state.cron !== undefined && ctx.state.cron === schedules.get(ctx.key)?.cron;
        const outcome = due ? await start(ctx) : undefined;
        if (outcome?.started === false) ctx.log("skipped a scheduled run: the last is under way", { run: outcome.run });
        arm(ctx);
      },
    },
  });
}

/** When NATS stored a command, such as `20301231T090000.000Z`. Unlike its issue time, no sender can repeat that. */
function stamp(position: number): string {
  return new Date(position / 1000).toISOString().replace(/[-:]/g, "");
}
