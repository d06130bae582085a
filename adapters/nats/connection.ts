import { connect, type ConnectionOptions, type NatsConnection, RequestError } from "@nats-io/transport-node";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { apiPrefixOf, clientOptionsOf, type NatsOptions } from "./nats_options.ts";
import { isOlder, OLDEST_SERVER } from "./versions.ts";

/** What a connection is for. */
export interface ConnectionPurpose {
  /** Shown in the server's monitoring. */
  readonly name: string;
  readonly log: Log;
  /** Whether to refuse a server that is too old or has no JetStream. */
  readonly jetstream: boolean;
  readonly inboxPrefix?: string;
}

/** The client's record of the servers. It is not in its public types, so the client's version is pinned. */
interface Pool {
  getServers(): { lastConnect: number }[];
  getCurrentServer(): { lastConnect: number };
}

const RECONNECT_MS = 250;

const STAY_CONNECTED: ConnectionOptions = {
  maxReconnectAttempts: -1,
  ignoreAuthErrorAbort: true,
  // A silent server is left within five seconds. A stall of this process counts as one missed ping, however long.
  pingInterval: 1_000,
  maxPingOut: 4,
  timeout: 5_000,
  noAsyncTraces: true,
};

/** Connects, or throws a `UsageError` that holds no secret. From then on the connection reconnects for ever. */
export async function connectNats(given: NatsOptions | string, purpose: ConnectionPurpose): Promise<NatsConnection> {
  const options = typeof given === "string" ? { url: given } : given;
  const clientOptions = clientOptionsOf(options);
  const where = clientOptions.servers.join(", ");
  const api = apiPrefixOf(options);
  let pool: Pool | undefined = undefined;
  const connection = await connect({
    ...STAY_CONNECTED,
    reconnectDelayHandler: () => reconnectDelayMs(pool),
    ...clientOptions,
    ...(purpose.inboxPrefix === undefined ? {} : { inboxPrefix: purpose.inboxPrefix }),
    name: purpose.name,
  }).catch((error) => {
    throw new UsageError(explain(error, where));
  });
  pool = poolOf(connection);
  const flaw = purpose.jetstream ? await flawOf(connection, api, options.domain) : undefined;
  if (flaw !== undefined) {
    await connection.close();
    throw new UsageError(`the NATS server at ${where} ${flaw}`);
  }
  void logChanges(connection, purpose.log);
  return connection;
}

/** Whether the server says that nobody listens on a subject. Silence, or any other failure, does not count. */
export async function nobodyListens(connection: NatsConnection, subject: string, limitMs: number): Promise<boolean> {
  try {
    await connection.request(subject, "", { timeout: limitMs });
    return false;
  } catch (error) {
    return error instanceof RequestError && error.isNoResponders();
  }
}

/** Disconnects, and connects to another server if one answers. */
export function leaveServer(connection: NatsConnection): void {
  // The client passes over a server that it has only just tried.
  poolOf(connection).getCurrentServer().lastConnect = Date.now();
  connection.reconnect().catch(() => undefined); // It has been closed meanwhile.
}

function poolOf(connection: NatsConnection): Pool {
  return (connection as NatsConnection & { protocol: { servers: Pool } }).protocol.servers;
}

/** The client times its attempts by the wall clock. Once that is set back, it would wait until it had caught up. */
function reconnectDelayMs(pool: Pool | undefined): number {
  for (const server of pool?.getServers() ?? []) if (server.lastConnect > Date.now()) server.lastConnect = 0;
  return RECONNECT_MS * (1 + Math.random() / 2);
}

function explain(error: unknown, where: string): string {
  const reason = error ? messageOf(error).split("\n")[0]! : "it closed the connection";
  if (/authoriz|authentic/i.test(reason)) {
    return `the NATS server at ${where} refused the login (${reason}): check the user and password, token, nkey or credentials`;
  }
  if (/tls|ssl|cert|issuer/i.test(reason)) {
    return `TLS with the NATS server at ${where} failed (${reason}): check that it offers TLS, and the ca, cert and key`;
  }
  if (/timeout/i.test(reason)) {
    // A server that misses a client certificate hangs up after the handshake, which the client reports as a timeout.
    return `no answer from a NATS server at ${where}: check the URL, and whether it needs a TLS client certificate`;
  }
  return `cannot reach a NATS server at ${where} (${reason}): start one, as "linefinder serve" does, or correct the URL`;
}

async function flawOf(
  connection: NatsConnection,
  api: string,
  domain: string | undefined,
): Promise<string | undefined> {
  const { version, jetstream } = connection.info!;
  if (isOlder(version, OLDEST_SERVER)) {
    return `is version ${version}, which can lose data: upgrade it to ${OLDEST_SERVER} or later`;
  }
  if (jetstream && domain === undefined) return undefined;
  // A leaf node may reach JetStream elsewhere. Any other failure is left to whoever asks JetStream next.
  if (!await nobodyListens(connection, `${api}.INFO`, 2_000)) return undefined;
  if (domain !== undefined) {
    return `reaches no JetStream domain ${domain}: correct nats.domain, or check its leaf nodes`;
  }
  return `(version ${version}) has no JetStream: start it with -js, or on a leaf node set nats.domain to the hub's`;
}

async function logChanges(connection: NatsConnection, log: Log): Promise<void> {
  let lastError: string | undefined;
  for await (const status of connection.status()) {
    if (status.type === "disconnect") {
      log("warn", "disconnected from NATS; reconnecting", { server: status.server });
    } else if (status.type === "reconnect") {
      lastError = undefined;
      log("info", "reconnected to NATS", { server: status.server });
    } else if (status.type === "error" && status.error.message !== lastError) {
      // A refused login repeats with every attempt to reconnect.
      lastError = status.error.message;
      log("error", "NATS reported an error", { error: lastError });
    }
  }
}
