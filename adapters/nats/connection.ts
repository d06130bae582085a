import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import {
  type Authenticator,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  RequestError,
} from "@nats-io/transport-node";
import type { Duration } from "../../runtime/base/duration.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { quote } from "../../runtime/base/text.ts";
import { isOlder, OLDEST_SERVER } from "./versions.ts";

/** How to reach NATS and log in. */
export interface NatsOptions {
  /** One URL, or several with commas. It may hold `user:password@` or `token@`; `tls://` insists on TLS. */
  readonly url: string;
  /** The user to log in as. */
  readonly user?: string;
  /** That user's password. */
  readonly password?: string;
  /** A token to log in with. */
  readonly token?: string;
  /** The path of a `.creds` file. It is read again at each reconnect, so it can be renewed in place. */
  readonly credentials?: string;
  /** The path of a file that holds a user's NKey seed. */
  readonly nkey?: string;
  /** The JetStream domain that holds the namespace, if it is not that of the server at `url`. */
  readonly domain?: string;
  /** Insists on TLS. Each part is the path of a PEM file, or PEM text. `cert` and `key` identify this client. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /**
   * The longest `sync_interval` of these servers, or 0 for `always`. A client cannot ask for it, so the default is that of
   * NATS, two minutes. What a snapshot replaces is kept for this long.
   */
  readonly syncInterval?: Duration;
}

/** What a connection is for. */
export interface ConnectionPurpose {
  /** Shown in the server's monitoring. */
  readonly name: string;
  readonly log: Log;
  /** Whether to refuse a server that is too old or has no JetStream. */
  readonly jetstream: boolean;
  readonly inboxPrefix?: string;
}

interface Server {
  readonly host: string;
  /** Host and port alone, so it is safe to show. */
  readonly address: string;
  readonly secure: boolean;
  readonly login: readonly string[];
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
  const servers = splitUrls(options.url).map(parseServer);
  const addresses = servers.map((server) => server.address);
  const where = addresses.join(", ");
  const api = apiPrefixOf(options);
  let pool: Pool | undefined = undefined;
  const connection = await connect({
    ...STAY_CONNECTED,
    reconnectDelayHandler: () => reconnectDelayMs(pool),
    ...loginOf(options, servers),
    ...tlsOf(options, servers),
    ...(purpose.inboxPrefix === undefined ? {} : { inboxPrefix: purpose.inboxPrefix }),
    name: purpose.name,
    servers: addresses,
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

/** What the subjects of the JetStream API begin with. */
export function apiPrefixOf({ domain }: NatsOptions): string {
  if (domain === undefined) return "$JS.API";
  if (/^[^\s.*>\p{Cc}]+$/u.test(domain)) return `$JS.${domain}.API`;
  throw new UsageError(`nats.domain must be a name with no dots, spaces, * or >, but is ${quote(domain)}`);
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

/** A comma inside a password is no separator. Taking it for one would show half of the password as a host. */
function splitUrls(list: string): string[] {
  return list.split(/,(?=\s*\w+:\/\/)/).flatMap((part) => {
    const loginEnd = part.indexOf("@") + 1;
    const [first, ...others] = part.slice(loginEnd).split(",");
    return [part.slice(0, loginEnd) + first, ...others.filter((url) => url.trim() !== "")];
  });
}

function parseServer(url: string): Server {
  const form = /^(?:(nats|tls):\/\/|(?!\w+:\/\/))(?:(.*)@)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?\/?$/i;
  const [, scheme, login, host, port = "4222"] = form.exec(url.trim()) ?? [];
  if (host === undefined || Number(port) < 1 || Number(port) > 65_535) {
    // The URL is not shown: there is no telling which part of a malformed one is the password.
    throw new UsageError(
      "a NATS URL must look like nats://HOST:PORT, tls://HOST:PORT or nats://USER:PASSWORD@HOST:PORT",
    );
  }
  return {
    host: host.replace(/^\[|\]$/g, ""),
    address: `${host}:${port}`,
    secure: scheme?.toLowerCase() === "tls",
    login: login ? login.split(/:(.*)/, 2).map(unescaped) : [],
  };
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // A percent sign that starts no escape stands for itself.
  }
}

function loginOf(options: NatsOptions, servers: readonly Server[]): ConnectionOptions {
  const [first, second] = servers.find((server) => server.login.length > 0)?.login ?? [];
  const pass = options.password ?? second;
  const user = options.user ?? (pass === undefined ? undefined : first);
  const token = options.token ?? (user === undefined ? first : undefined);
  if (pass !== undefined && user === undefined) throw new UsageError("a NATS password needs a user; give both");
  const path = options.credentials;
  if (options.nkey !== undefined) {
    if (path !== undefined) {
      throw new UsageError("give nats.nkey or nats.credentials, which holds a seed, but not both");
    }
    return { user, pass, token, authenticator: readNkey(options.nkey) };
  }
  if (path === undefined) return { user, pass, token };
  let credentials = readCredentials(path);
  const latest = (): Uint8Array => {
    try {
      return credentials = readCredentials(path);
    } catch {
      return credentials; // It is being replaced just now.
    }
  };
  return { user, pass, token, authenticator: (nonce) => credsAuthenticator(latest())(nonce) };
}

function readCredentials(path: string): Uint8Array {
  const bytes = new TextEncoder().encode(readSetting(path, "credentials"));
  try {
    credsAuthenticator(bytes)("check");
    return bytes;
  } catch {
    throw new UsageError(`${path} is not a NATS credentials file: it must hold a user's JWT and seed`);
  }
}

function readNkey(path: string): Authenticator {
  if (/^S[A-Z2-7]{57}$/.test(path.trim())) {
    throw new UsageError("nats.nkey must be the path of a seed file, not the seed");
  }
  const seed = /^\s*(SU[A-Z2-7]+)\s*$/m.exec(readSetting(path, "nkey"))?.[1] ?? "none";
  const authenticator = nkeyAuthenticator(new TextEncoder().encode(seed));
  try {
    authenticator("check");
    return authenticator;
  } catch {
    throw new UsageError(`${path} is not an NKey seed file: it must hold a user's seed, which begins with SU`);
  }
}

function tlsOf({ tls }: NatsOptions, servers: readonly Server[]): ConnectionOptions {
  if (tls === undefined && !servers.some((server) => server.secure)) return {};
  if ((tls?.cert === undefined) !== (tls?.key === undefined)) {
    throw new UsageError("a TLS client certificate for NATS needs both cert and key");
  }
  const settings: Record<string, unknown> = {};
  for (const part of ["ca", "cert", "key"] as const) {
    const value = tls?.[part];
    if (value !== undefined) settings[part] = value.includes("-----BEGIN") ? value : readSetting(value, `TLS ${part}`);
  }
  // The client passes on no name for a server given by IP address, so its certificate would be held to "localhost".
  if (servers.some((server) => isIP(server.host))) {
    settings.checkServerIdentity = (_name: string, certificate: PeerCertificate): Error | undefined => {
      const errors = servers.map((server) => checkServerIdentity(server.host, certificate));
      return errors.every(Boolean) ? errors[0] : undefined;
    };
  }
  return { tls: settings };
}

function readSetting(path: string, what: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    const shown = /\n|-----/.test(path) ? "(give its path, not its contents)" : path;
    throw new UsageError(`cannot read the NATS ${what} file ${shown}: ${(error as { code?: string }).code}`);
  }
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
  const isAbsent = (error: unknown): boolean => error instanceof RequestError && error.isNoResponders();
  if (!await connection.request(`${api}.INFO`, "", { timeout: 2_000 }).then(() => false, isAbsent)) return undefined;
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
