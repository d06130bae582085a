import { jobActor } from "../../actors/job.ts";
import { nextTick } from "../../runtime/actor/cron.ts";
import type { Actor } from "../../runtime/actor/signatures.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";
import type { Client } from "../../runtime/client/client.ts";
import { serveCatalogue } from "../../runtime/jobs/catalogue.ts";
import { runJobs } from "../../runtime/jobs/job_runner.ts";
import { beginRun } from "../../runtime/jobs/run_control.ts";
import type { Node } from "../../runtime/node/node.ts";
import { isName } from "../../runtime/wire/keys.ts";
import { respond } from "../../runtime/wire/replies.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { JobOptions } from "./load_options.ts";

/** The actor type that starts jobs, and the way to serve loads once the node is up. */
export interface Jobs {
  readonly actor: Actor;
  start(node: Node, client: Client): Promise<AsyncDisposable>;
}

/** Checks a node's jobs. The code that reads sources is imported only if there are any. */
export function prepareJobs(world: World, given: Readonly<Record<string, JobOptions>>): Jobs {
  const jobs = new Map(Object.entries(given));
  for (const [name, job] of jobs) check(name, job, world.clock.now());
  const actor = jobActor(jobs, (job, run) => beginRun(world, job, run));
  return {
    actor,
    async start(node, client) {
      const { broker } = world;
      await using parts = new AsyncDisposableStack();
      parts.defer(serveCatalogue(broker, (type) => {
        const commands = node.types.all.get(type)?.type.definition.commands;
        return commands === undefined ? node.types.whyMissing(type) : Object.keys(commands);
      }));
      const names = JSON.stringify({ v: 1, jobs: [...jobs.keys()] });
      parts.defer(broker.subscribe(broker.subjects.of("jobs"), ({ reply }) => respond(broker, reply, names)));
      if (jobs.size === 0) return parts.move();
      const { workOf } = await import("./job_work.ts");
      parts.use(runJobs(world, new Map([...jobs].map(([name, job]) => [name, workOf(world, job)])), node));
      await Promise.all([...jobs.keys()].map((name) => client.send(actor, name, "arm")));
      return parts.move();
    },
  };
}

/** What only a load has a use for, and what only an export has. */
const LOAD_SETTINGS = [
  "actor",
  "key",
  "command",
  "commandColumn",
  "issuedAtColumn",
  "priority",
  "outstanding",
  "maxErrors",
  "errors",
  "mark",
  "outcomes",
] as const;
const EXPORT_SETTINGS = ["run", "rowsPerFile"] as const;

function check(name: string, job: JobOptions, now: number): void {
  if (!isName(name)) throw new UsageError(`a job's name is letters, digits, _ and -, but is ${quote(name)}`);
  const { sources = [], command, commandColumn, out, run, cron, timeZone } = job;
  try {
    const misplaced = (out === undefined ? EXPORT_SETTINGS : LOAD_SETTINGS).find((each) => job[each] !== undefined);
    if (misplaced !== undefined) {
      throw new Error(
        `${misplaced} is for ${out === undefined ? "an export, which needs out" : "a load, which has no out"}`,
      );
    }
    if ((sources.length === 0 && run === undefined) || sources.includes("-")) {
      throw new Error("sources must list files or database URLs");
    }
    if (out === undefined && (command === undefined) === (commandColumn === undefined)) {
      throw new Error("give command or commandColumn for a load, or out for an export");
    }
    if (out !== undefined && sources.length !== (run === undefined ? 1 : 0)) {
      throw new Error("an export takes either one source or run");
    }
    if (cron !== undefined || timeZone !== undefined) nextTick(cron ?? "* * * * *", timeZone, now);
  } catch (error) {
    throw new UsageError(`jobs.${name}: ${messageOf(error)}`);
  }
}
