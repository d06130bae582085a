import { jobActor } from "../../actors/job.ts";
import type { Actor } from "../../runtime/actor/signatures.ts";
import { nextTick } from "../../runtime/actor/cron.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";
import type { Client } from "../../runtime/client/client.ts";
import { serveCatalogue } from "../../runtime/jobs/catalogue.ts";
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
      parts.use((await import("./job_runner.ts")).runJobs(node, jobs));
      await Promise.all([...jobs.keys()].map((name) => client.send(actor, name, "arm")));
      return parts.move();
    },
  };
}

function check(name: string, { sources, command, commandColumn, cron, timeZone }: JobOptions, now: number): void {
  if (!isName(name)) throw new UsageError(`a job's name is letters, digits, _ and -, but is ${quote(name)}`);
  try {
    if (!(sources?.length > 0) || sources.includes("-")) throw new Error("sources must list files or database URLs");
    if ((command === undefined) === (commandColumn === undefined)) throw new Error("give command or commandColumn");
    if (cron !== undefined) nextTick(cron, timeZone, now);
  } catch (error) {
    throw new UsageError(`jobs.${name}: ${messageOf(error)}`);
  }
}
