import process from "node:process";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { isLoopback } from "../nats/host_port.ts";
import {
  type Environment,
  fetchedServersFolder,
  findServerBinary,
  NoServerError,
  PLATFORM,
} from "../nats/server_binary.ts";
import { buildFor, downloadServer } from "../nats/server_download.ts";
import { isOlder } from "../nats/versions.ts";
import { tell } from "./terminal_text.ts";

const MAKERS_RELEASES = "https://github.com/nats-io/nats-server/releases/download";
/** The newest release that the main job has been run on. */
const FETCHED_VERSION = "2.14.5";

/** What `provideServer` takes. */
export interface ServerNeed {
  /** The data folder, unless it is temporary. */
  readonly data?: string | undefined;
  readonly signal?: AbortSignal;
  readonly env?: Environment;
  readonly platform?: string;
  readonly say?: (text: string) => void;
}

/** Fetches the makers' nats-server if this machine has none that will do. A library must not, so only commands ask. */
export async function provideServer(need: ServerNeed): Promise<void> {
  const { data, signal = new AbortController().signal, env = process.env, platform = PLATFORM, say = tell } = need;
  const missing = whatIsMissing(env, platform, data);
  const build = buildFor(platform);
  const home = fetchedServersFolder(env, platform);
  // Where none can be fetched, starting the server says what is wrong.
  if (missing === undefined || build === undefined || home === undefined) return;
  const from = mirrorIn(env);
  if (from === undefined) return;
  const version = isOlder(FETCHED_VERSION, missing.needed) ? missing.needed : FETCHED_VERSION;
  say(`This machine has no nats-server ${missing.needed} or later. Fetching ${version} for ${build} from ${from}`);
  try {
    const path = await downloadServer({ from, version, build, home, signal });
    say(`Its checksum matches SHA256SUMS. It is kept as ${path}`);
  } catch (cause) {
    throw new UsageError(`cannot fetch nats-server ${version} (${messageOf(cause)}), and ${missing.message}`, {
      cause,
    });
  }
}

function whatIsMissing(env: Environment, platform: string, data: string | undefined): NoServerError | undefined {
  try {
    findServerBinary(env, platform, data);
    return undefined;
  } catch (error) {
    if (error instanceof NoServerError) return error;
    throw error;
  }
}

/** Whoever can change the archive on its way can change its checksum too, so the way must be safe. */
function mirrorIn({ LINEFINDER_SERVER_MIRROR: mirror }: Environment): URL | undefined {
  if (mirror === "off") return undefined;
  const url = URL.parse(mirror || MAKERS_RELEASES);
  const safe = url?.protocol === "https:" ||
    (url?.protocol === "http:" && isLoopback(url.hostname));
  if (safe && url.username + url.password + url.search === "") return url;
  throw new UsageError("LINEFINDER_SERVER_MIRROR must be off, or an https address with no login and no query");
}
