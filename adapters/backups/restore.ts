import { cp, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { StreamConfig, StreamState } from "@nats-io/jetstream";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { BrokerError, messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { Subjects } from "../../runtime/wire/subjects.ts";
import { nobodyListens } from "../nats/connection.ts";
import { startEmbeddedServer } from "../nats/embedded_server.ts";
import { lacksRoom } from "../nats/probes.ts";
import { accountOf, Room } from "../nats/room.ts";
import { findRunningServer } from "../nats/server_process.ts";
import {
  bucketOf,
  codeOf,
  deleteStream,
  findStream,
  NOT_CLUSTERED,
  partitionsIn,
  streamFor,
  streamNamesOf,
} from "../nats/streams.ts";
import { backUp, type BackupOptions, type Copied, openTransfer, type Transfer } from "./backup.ts";
import { isDataFolder, readBackup, type StreamCopy } from "./backup_folder.ts";
import { uploadStream } from "./stream_transfer.ts";

/** Which backup, and where to. */
export interface RestoreOptions extends BackupOptions {
  /** Deletes the namespace that is there first. */
  readonly replace?: boolean | undefined;
  /** Copies of each stream. The default is 3 on a cluster, and otherwise 1. */
  readonly replicas?: number | undefined;
}

/** A backup must have the streams of these. A node makes any other that it lacks. */
const ESSENTIAL = ["journal", "in", "cb", "dead", "out", "report"];
/** Longer than nodes leave between two renewals of their leases, unless `leaseMs` is over 40 seconds. */
const WATCH_MS = 7_000;
const ROOM_TRIES = 15;
const CATCH_UP_MS = 60_000;

/** Restores a namespace from a backup, from the folders of `nats stream backup`, or from a copy of a data folder. */
export async function restore(options: RestoreOptions): Promise<Copied> {
  if (isDataFolder(options.folder)) return await restoreDataFolder(options);
  const { folder, log } = options;
  const copies = await copiesOf(folder, new Subjects(options.namespace));
  await using transfer = await openTransfer(options);
  await clearNamespace(transfer, options.replace === true);
  const { cluster, jetstream } = transfer.connection.info!;
  let replicas = options.replicas ?? (cluster !== undefined || !jetstream || options.nats.domain !== undefined ? 3 : 1);
  const copied: Copied = [];
  // The journal comes last. Nodes refuse an inbox that has none, so none can start on half a restore.
  for (const copy of copies.reverse()) {
    const { name } = copy.config;
    try {
      const { messages, bytes } = await restoreStream(transfer, copy, replicas, log).catch((error) => {
        if (options.replicas !== undefined || codeOf(error) !== NOT_CLUSTERED) throw error;
        replicas = 1;
        return restoreStream(transfer, copy, replicas, log);
      });
      copied.unshift({ stream: name, messages, bytes });
    } catch (error) {
      const fix = `${lacksRoom(error) ? "raise max_file_store" : "put that right"}, and restore again with --replace`;
      throw new BrokerError("unreachable", `the restore stopped at ${name} (${messageOf(error)}): ${fix}`);
    }
  }
  for (const { stream } of copied) await awaitReplicas(transfer, stream, log);
  return copied;
}

/** Only a server can read its own store, and it writes to it, so one is started on a copy. */
async function restoreDataFolder(options: RestoreOptions): Promise<Copied> {
  if (findRunningServer(options.folder) !== undefined) {
    throw new UsageError(`the data folder ${options.folder} is in use: make a backup of it with "linefinder backup"`);
  }
  await using parts = new AsyncDisposableStack();
  const scratch = await mkdtemp(join(tmpdir(), "linefinder-restore-"));
  parts.defer(() => rm(scratch, { recursive: true, force: true }));
  const [data, folder] = [join(scratch, "data"), join(scratch, "backup")];
  await cp(join(options.folder, "jetstream"), join(data, "jetstream"), { recursive: true });
  const server = await startEmbeddedServer({ data, log: options.log });
  await backUp({ ...options, nats: { url: server.url }, folder }).finally(() => server.stop());
  return await restore({ ...options, folder });
}

/** The namespace's streams in a backup, in the order in which they are made. */
async function copiesOf(folder: string, subjects: Subjects): Promise<StreamCopy[]> {
  const found = await readBackup(folder);
  const essential = [...ESSENTIAL.map((verb) => streamFor(subjects, verb)), bucketOf(subjects)];
  const missing = essential.filter((name) => !found.has(name));
  if (missing.length === essential.length) {
    const other = [...found.keys()].find((name) => name.endsWith("_journal"))?.replace(/_journal$/, "");
    const hint = other === undefined
      ? "name a folder that backup wrote"
      : `it is of ${other}, so give --namespace ${other}`;
    throw new UsageError(`${folder} holds no backup of namespace ${subjects.namespace}: ${hint}`);
  }
  if (missing.length > 0) throw new UsageError(`the backup ${folder} lacks ${missing.join(", ")}: use a whole one`);
  // This refuses a journal that is someone else's, or of a later format.
  partitionsIn(found.get(streamFor(subjects, "journal"))!);
  return streamNamesOf(subjects).flatMap((name) => found.get(name) ?? []);
}

async function clearNamespace(transfer: Transfer, replace: boolean): Promise<void> {
  const { manager, subjects } = transfer;
  if (await nodesAreRunning(transfer)) {
    throw new UsageError(`nodes of namespace ${subjects.namespace} are running: stop them all before a restore`);
  }
  for (const name of streamNamesOf(subjects)) {
    if (replace) {
      await deleteStream(manager, name);
    } else if (await findStream(manager, name) !== undefined) {
      throw new UsageError(
        `NATS already has the stream ${name}: give --replace to delete namespace ${subjects.namespace}, ` +
          "with all that has happened since the backup",
      );
    }
  }
}

/** Every node listens for word of the leases. So may a mere observer, and that one does not renew them. */
async function nodesAreRunning({ connection, manager, subjects }: Transfer): Promise<boolean> {
  const revision = async (): Promise<number | undefined> =>
    (await findStream(manager, bucketOf(subjects)))?.state.last_seq;
  const before = await revision();
  if (await nobodyListens(connection, subjects.of("leases"), 250)) return false;
  // With the bucket gone there is nothing to tell them apart by.
  if (before === undefined) return true;
  const end = systemClock.monotonic() + WATCH_MS;
  while (systemClock.monotonic() < end) {
    if (await revision() !== before) return true;
    await sleep(systemClock, 100);
  }
  return false;
}

async function restoreStream(transfer: Transfer, copy: StreamCopy, replicas: number, log: Log): Promise<StreamState> {
  const { state } = copy;
  const config = { ...copy.config, ...await limitFor(transfer, copy, replicas, log), num_replicas: replicas };
  for (let tries = 1;; tries++) {
    try {
      const restored = await uploadStream(transfer.connection, transfer.api, { config, state }, copy.chunks);
      const expires = config.max_age > 0;
      if (restored.last_seq >= state.last_seq && (expires || restored.messages >= state.messages)) return restored;
      // Gone again, so that no node starts on it.
      await deleteStream(transfer.manager, config.name);
      throw new Error(`its copy is damaged, and holds ${restored.messages} of ${state.messages} messages`);
    } catch (error) {
      // A cluster's leader learns only after a moment that room has been freed.
      if (!lacksRoom(error) || replicas === 1 || tries === ROOM_TRIES) throw error;
      await sleep(systemClock, 200);
    }
  }
}

/** The inbox is fitted to these servers. It keeps what it holds, even if that is more than its new limit. */
async function limitFor(
  { manager, subjects }: Transfer,
  { config }: StreamCopy,
  replicas: number,
  log: Log,
): Promise<Partial<StreamConfig>> {
  if (config.name !== streamFor(subjects, "in") || config.max_bytes <= 0) return {};
  const room = new Room(manager, subjects, await accountOf(manager), replicas, log);
  const { max_bytes, metadata } = await room.sizeNewInbox(config.max_bytes, undefined);
  if (max_bytes === config.max_bytes || max_bytes === 0) return {};
  return { max_bytes, metadata: { ...config.metadata, ...metadata } };
}

/** Until its replicas have caught up, a restored stream is on one server alone. */
async function awaitReplicas({ manager }: Transfer, name: string, log: Log): Promise<void> {
  const end = systemClock.monotonic() + CATCH_UP_MS;
  while (systemClock.monotonic() < end) {
    const info = await findStream(manager, name).catch(() => undefined);
    const current = info?.cluster?.replicas?.filter((replica) => replica.current).length ?? 0;
    if (info !== undefined && current >= info.config.num_replicas - 1) return;
    await sleep(systemClock, 200);
  }
  log("warn", "the replicas of a restored stream have not caught up yet", { stream: name });
}
