import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { subscriber } from "../actors/subscriber.ts";
import { UsageError } from "../runtime/base/errors.ts";
import type { Log } from "../runtime/base/log.ts";
import { BrokerClient } from "../runtime/client/broker_client.ts";
import type { Client } from "../runtime/client/client.ts";
import { Node } from "../runtime/node/node.ts";
import type { NodeSettings } from "../runtime/node/settings.ts";
import { serveDiscovery } from "../runtime/operations/discovery.ts";
import { serveOperations } from "../runtime/operations/serve_operations.ts";
import { type ConnectOptions, openTracedWorld } from "./connect.ts";
import { type HttpSettings, openHttp, openIngress } from "./http/open_http.ts";
import { servedNode } from "./http/served.ts";
import type { JobOptions } from "./jobs/load_options.ts";
import { prepareJobs } from "./jobs/prepare_jobs.ts";
import { startEmbeddedServer } from "./nats/embedded_server.ts";
import type { NatsBroker } from "./nats/nats_broker.ts";
import type { NatsOptions } from "./nats/nats_options.ts";
import type { StorageOptions } from "./nats/provision.ts";
import { stderrLog } from "./stderr_log.ts";
import { nodesHere, whereabouts } from "./whereabouts.ts";

/** What `start` takes. Without `nats`, it starts an embedded server. */
export interface StartOptions extends Partial<NodeSettings>, StorageOptions, HttpSettings, Partial<ConnectOptions> {
  /** Loads that this node can run by name or on a schedule. */
  readonly jobs?: Readonly<Record<string, JobOptions>> | undefined;
  /** The embedded server's folder. Without it the data is temporary, and is deleted when the node closes. */
  readonly data?: string | undefined;
  /** The embedded server's loopback `HOST:PORT`. By default it takes a free port. */
  readonly listen?: string | undefined;
  /** Has the embedded server sync every write, so that acknowledged commands survive a power cut. */
  readonly sync?: boolean | undefined;
}

/** A node that is running in this process. */
export interface RunningNode extends AsyncDisposable {
  /** A client of the node's namespace. It closes with the node. */
  readonly client: Client;
  /** Where its NATS server is, with no login. */
  readonly url: string;
  /** Where its console, metrics and health checks are, if it serves HTTP. */
  readonly httpUrl?: string | undefined;
  /** Resolves after `close`. Rejects if the node stops because it cannot go on. */
  readonly closed: Promise<void>;
  /** Commits, hands its work over, and stops. */
  close(): Promise<void>;
}

/** A running node with its insides, for the command line and the console. */
export interface LaunchedNode extends RunningNode {
  readonly node: Node;
  readonly broker: NatsBroker;
}

/** Why nodes stop when their embedded server does. */
export const SERVER_STOPPED = "the embedded NATS server has stopped: see its log in the data folder";

/**
 * Starts a node that runs actor types.
 *
 * ```ts
 * await using node = await start({ actors: [counter], data: "linefinder-data" });
 * await node.client.call(counter, "visits", "add", 1);
 * ```
 */
export async function start(options: StartOptions): Promise<RunningNode> {
  const { client, url, httpUrl, closed, close } = await launch(options);
  return { client, url, httpUrl, closed, close, [Symbol.asyncDispose]: close };
}

/**
 * `start`, with the insides left in reach. `prepare` sees the node before any command runs. Everything is stopped in the
 * reverse of the order in which it started.
 */
export async function launch(
  options: StartOptions & { readonly defaultHttp?: string },
  stop?: AbortSignal,
  prepare?: (node: Node) => Disposable,
): Promise<LaunchedNode> {
  const { namespace, log = stderrLog("warn") } = options;
  await using parts = new AsyncDisposableStack();
  // First, so that a liveness probe is answered however long NATS and the node take to recover.
  const http = parts.use(await openHttp(options, log, options.defaultHttp));
  const server = await serverFor(options, parts, log, stop);
  const world = await openTracedWorld({ nats: server.nats, namespace, log, storage: options });
  parts.defer(() => world.broker.close());
  const { actors: own = [] } = options;
  const jobs = prepareJobs(world, options.jobs ?? {});
  // A type of the user's own takes the place of a built-in one with its name, unless that is needed.
  const needed = Object.keys(options.jobs ?? {}).length > 0 ? jobs.actor : undefined;
  const builtIn = [subscriber, jobs.actor].filter((each) => each === needed || !own.some((a) => a?.type === each.type));
  const node = await Node.prepare(world, whereabouts(), { ...options, actors: [...builtIn, ...own] });
  parts.use(prepare?.(node));
  const stopping = new AbortController();
  http?.site.attach(servedNode(node));
  if (http !== undefined && options.ingress) parts.use(openIngress(http, world, stopping.signal));
  nodesHere.add(node.id);
  parts.defer(async () => {
    await node.stop();
    nodesHere.delete(node.id);
  });
  void server.exited?.then(() => node.halt(new Error(SERVER_STOPPED)));
  await serveOperations(node);
  serveDiscovery(node);
  await node.start();
  const client = parts.use(new BrokerClient(world));
  parts.use(await jobs.start(node, client));
  parts.defer(() => stopping.abort());

  const running = parts.move();
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= running.disposeAsync();
    return closing;
  };
  const closed = node.stopped.then(async (failure) => {
    await close();
    if (failure !== undefined) throw failure;
  });
  const url = server.url ?? `nats://${world.broker.connection.getServer()}`;
  return { node, broker: world.broker, client, url, httpUrl: http?.url, closed, close, [Symbol.asyncDispose]: close };
}

/** The server that the options name, or else an embedded one, which is stopped with `parts`. */
export async function serverFor(
  { nats, data, listen, sync }: Pick<StartOptions, "nats" | "data" | "listen" | "sync">,
  parts: AsyncDisposableStack,
  log: Log,
  signal: AbortSignal | undefined,
): Promise<{ nats: NatsOptions; url?: string; exited?: Promise<unknown> }> {
  if (nats !== undefined) {
    if ((data ?? listen ?? (sync || undefined)) === undefined) {
      return { nats: typeof nats === "string" ? { url: nats } : nats };
    }
    throw new UsageError(
      "data, listen and sync are for the embedded server: leave them out, or leave out the NATS URL",
    );
  }
  const folder = data ?? await mkdtemp(join(tmpdir(), "linefinder-"));
  if (data === undefined) parts.defer(() => rm(folder, { recursive: true, force: true }));
  const server = await startEmbeddedServer({ data: folder, listen, sync, log, signal });
  parts.defer(() => server.stop());
  return { nats: { url: server.url, syncInterval: server.syncMs }, url: server.url, exited: server.exited };
}
