import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import {
  type Authenticator,
  type ConnectionOptions,
  credsAuthenticator,
  nkeyAuthenticator,
} from "@nats-io/transport-node";
import type { Duration } from "../../runtime/base/duration.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { quote, toBytes } from "../../runtime/base/text.ts";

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

interface Server {
  readonly host: string;
  /** Host and port alone, so it is safe to show. */
  readonly address: string;
  readonly secure: boolean;
  readonly login: readonly string[];
}

/** The same options as the NATS client takes them. Its `servers` hold no login, so they are safe to show. */
export function clientOptionsOf(options: NatsOptions): ConnectionOptions & { readonly servers: string[] } {
  const servers = splitUrls(options.url).map(parseServer);
  return { ...loginOf(options, servers), ...tlsOf(options, servers), servers: servers.map(({ address }) => address) };
}

/** What the subjects of the JetStream API begin with. */
export function apiPrefixOf({ domain }: NatsOptions): string {
  if (domain === undefined) return "$JS.API";
  if (/^[^\s.*>\p{Cc}]+$/u.test(domain)) return `$JS.${domain}.API`;
  throw new UsageError(`nats.domain must be a name with no dots, spaces, * or >, but is ${quote(domain)}`);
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
      credentials = readCredentials(path);
    } catch {
      // It is being replaced just now, so the last one must do.
    }
    return credentials;
  };
  return { user, pass, token, authenticator: (nonce) => credsAuthenticator(latest())(nonce) };
}

function readCredentials(path: string): Uint8Array {
  const bytes = toBytes(readSetting(path, "credentials"));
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
  const authenticator = nkeyAuthenticator(toBytes(seed));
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
