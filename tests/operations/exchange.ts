import { openWorld } from "../../adapters/connect.ts";
import { launch, type LaunchedNode, type StartOptions } from "../../adapters/start.ts";
import { defineActor } from "../../runtime/actor/definition.ts";
import { TerminalError } from "../../runtime/base/errors.ts";
import { operate, OPERATIONS } from "../../runtime/operations/operations.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

/** A type that can be brought into every state that an operator may find one in. */
export const line = defineActor({
  type: "line",
  state: () => ({ notes: [] as unknown[] }),
  retry: { delay: "1 hour", maxDelay: "1 hour" },
  timeout: "1 hour",
  commands: {
    note: (ctx, text: unknown) => ctx.state.notes.push(text),
    dial: async (ctx, subject: string) => void await ctx.request(subject, { key: ctx.key }),
    hang: () => new Promise(() => {}),
    stumble(_ctx, text: string) {
      throw new Error(text);
    },
    refuse(_ctx, text: string) {
      throw new TerminalError(text);
    },
    remind: (ctx) => ctx.schedule("bill", { cron: "0 9 1 1 *", command: "note" }),
  },
});

type Operations = typeof OPERATIONS;

/** Nodes on a NATS server of their own, and an operator's connection to it. */
export async function startExchange(count = 1, options: Partial<StartOptions> = {}) {
  await using parts = new AsyncDisposableStack();
  const server = parts.use(await startNats());
  const nodes: LaunchedNode[] = [];
  const logs: Record<string, unknown>[] = [];
  const log = (level: string, message: string, fields?: object) => void logs.push({ level, message, ...fields });
  const join = async () => {
    // No lease runs out on a busy machine, and no request is sent twice.
    const patient = { limits: { leaseMs: 60_000 }, switches: { ">": { timeout: "1 hour" } } };
    const node = await launch({ actors: [line], partitions: 4, nats: server.url, log, ...patient, ...options });
    nodes.push(node);
    return node;
  };
  const leave = async () => {
    for (const node of nodes.splice(0)) await node.close();
  };
  parts.defer(async () => (nodes.forEach(({ node }) => node.halt()), await leave()));
  for (let index = 0; index < count; index++) await join();
  const world = await openWorld({ nats: server.url, log() {} });
  parts.defer(() => world.broker.close());
  await until("an even share", () => nodes.every(({ node }) => node.ready && node.partitions.size === 4 / count));

  /** Runs an operation, and gives its result as it would arrive over the wire. */
  const ask = async <Name extends keyof Operations>(name: Name, input?: unknown) =>
    JSON.parse(JSON.stringify(await operate(world, name, input))) as Awaited<ReturnType<Operations[Name]>>;
  const running = parts.move();
  return {
    server,
    nodes,
    logs,
    world,
    ask,
    join,
    leave,
    get client() {
      return nodes[0]!.client;
    },
    /** The first status of which `holds` is true. */
    status: async (holds: (status: Awaited<ReturnType<Operations["status"]>>) => unknown) =>
      (await until(
        `a status with ${holds}`,
        () => ask("status").then((status) => holds(status) ? status : undefined),
      ))!,
    /** A switch that keeps its requests until it is told to answer. */
    async device(subject: string) {
      const held: { reply?: string; headers?: Record<string, string> }[] = [];
      world.broker.subscribe(subject, (request) => held.push(request));
      await world.broker.connection.flush();
      return { held, answer: () => held.splice(0).forEach(({ reply }) => world.broker.publish(reply!, "")) };
    },
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}

export function keys(count: number) {
  return Array.from({ length: count }, (_, index) => `k${index}`);
}
