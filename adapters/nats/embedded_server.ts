import { mkdirSync, realpathSync } from "node:fs";
import { isIPv4 } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { parseHostPort } from "./host_port.ts";
import { ServerKeeper } from "./server_keeper.ts";
import { retireOrphan, type ServerProcess } from "./server_process.ts";

/** Where the embedded server keeps its data and listens. */
export interface EmbeddedServerOptions {
  /** The data folder, made if missing. One process uses it at a time. */
  readonly data: string;
  /** A loopback `HOST:PORT`. Without it, or with port 0, a free port is taken. */
  readonly listen?: string;
  /** Sync every write to the disk before acknowledging it, so that it survives a power cut. */
  readonly sync?: boolean;
  /** Where a full disk is named. */
  readonly log?: Log;
  /** Ends the wait for room, if the disk is full at the start. */
  readonly signal?: AbortSignal;
}

/** The running embedded server. */
export interface EmbeddedServer extends ServerProcess {
  /** How long a write may wait to be synced to the disk. */
  readonly syncMs: number;
}

/** Syncing this often costs little, and bounds what a power cut takes. */
const SYNC_MS = 1_000;
/** A process that was killed a moment ago may still hold the lock. */
const LOCK_WAIT_MS = 2_000;
const LOCK_POLL_MS = 50;

/**
 * Starts a JetStream server on loopback. It ends with this process, however that ends, and ignores Ctrl-C. On a full
 * disk it says so and waits, at the start as well as later.
 */
export async function startEmbeddedServer(options: EmbeddedServerOptions): Promise<EmbeddedServer> {
  if (process.platform === "win32") {
    throw new UsageError("the embedded NATS server needs Linux, macOS or WSL; run nats-server -js and use --nats URL");
  }
  const { host, port } = loopbackAddress(options.listen ?? "127.0.0.1:0");
  const { data, sync, log = () => {}, signal = new AbortController().signal } = options;
  const configure = (port: number, limitBytes: number): string =>
    `# Written anew at every start.
host: "${host}"
port: ${port}
max_pending: 512MB
write_deadline: "60s"
logfile_size_limit: 8MB
logfile_max_num: 3
jetstream {
  max_file_store: ${limitBytes}
  sync_interval: ${sync ? "always" : `"${SYNC_MS}ms"`}
}
`;
  const keeper = new ServerKeeper(data, log);
  const { folder, unlock } = await keeper.withRoom(() => lockFolder(data), signal);
  try {
    await retireOrphan(folder);
    const server = await keeper.start(folder, port === 0 ? -1 : port, configure, signal);
    const exited = server.exited.finally(unlock);
    return {
      url: server.url,
      get pid(): number {
        return server.pid;
      },
      syncMs: sync ? 0 : SYNC_MS,
      exited,
      async stop(): Promise<void> {
        await Promise.all([server.stop(), exited]);
      },
    };
  } catch (error) {
    unlock();
    throw error;
  }
}

function loopbackAddress(listen: string): { host: string; port: number } {
  const { host, port } = parseHostPort(listen, "the address to listen on");
  if (host === "localhost") return { host: "127.0.0.1", port };
  if (host === "::1" || (isIPv4(host) && host.startsWith("127."))) return { host, port };
  throw new UsageError(
    `the embedded NATS server has no login, so it listens on loopback only, not on ${host}: ` +
      `use 127.0.0.1:${port}, or run your own server and use --nats URL`,
  );
}

/** SQLite's is the one file lock that both runtimes offer. The kernel frees it when its holder dies. */
async function lockFolder(data: string): Promise<{ folder: string; unlock(): void }> {
  const { DatabaseSync } = await import("node:sqlite");
  for (let waitedMs = 0; waitedMs <= LOCK_WAIT_MS; waitedMs += LOCK_POLL_MS) {
    let lock: InstanceType<typeof DatabaseSync> | undefined;
    try {
      mkdirSync(data, { recursive: true, mode: 0o700 });
      const folder = realpathSync(data);
      lock = new DatabaseSync(join(folder, "lock"));
      lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
      return { folder, unlock: lock.close.bind(lock) };
    } catch (error) {
      lock?.close();
      if (!messageOf(error).includes("database is locked")) {
        throw new UsageError(`cannot use ${JSON.stringify(data)} as the data folder: ${messageOf(error)}`);
      }
    }
    await sleep(systemClock, LOCK_POLL_MS);
  }
  throw new UsageError(
    `the data folder ${data} is in use by another Linefinder: stop that one, join it with --nats URL, ` +
      "or choose another folder with --data",
  );
}
