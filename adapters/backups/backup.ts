import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { BrokerError, messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { Subjects } from "../../runtime/wire/subjects.ts";
import { holdCommits } from "../nats/commit_hold.ts";
import { connectNats } from "../nats/connection.ts";
import { apiPrefixOf, type NatsOptions } from "../nats/nats_options.ts";
import { findStream, streamFor, streamNamesOf } from "../nats/streams.ts";
import { BackupWriter } from "./backup_folder.ts";
import { downloadStream } from "./stream_transfer.ts";

/** Which namespace, on which server, and the backup's folder. */
export interface BackupOptions {
  readonly nats: NatsOptions;
  readonly namespace?: string | undefined;
  readonly folder: string;
  readonly log: Log;
}

/** What was copied of each stream. */
export type Copied = { readonly stream: string; readonly messages: number; readonly bytes: number }[];

/** A connection for copying whole streams. */
export interface Transfer extends AsyncDisposable {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly api: string;
  readonly subjects: Subjects;
}

const ATTEMPTS = 3;
/** Commits that were on their way when the nodes were asked to hold have landed by then. */
const SETTLE_MS = 150;

/** Connects with no need of a namespace, which a restore does not have yet. */
export async function openTransfer({ nats, namespace, log }: BackupOptions): Promise<Transfer> {
  const [subjects, api] = [new Subjects(namespace), apiPrefixOf(nats)];
  const connection = await connectNats(nats, { name: "linefinder backup", log, jetstream: true });
  const manager = await jetstreamManager(connection, { checkAPI: false, timeout: 15_000, apiPrefix: api });
  return { connection, manager, api, subjects, [Symbol.asyncDispose]: () => connection.close() };
}

/**
 * Copies a namespace to a new folder, while nodes and publishers run. The streams are copied one by one. If no journal
 * moves meanwhile, and the others are copied in the order in which messages flow between them, the result is what a
 * crash of all nodes at that moment would have left.
 */
export async function backUp(options: BackupOptions): Promise<Copied> {
  await using transfer = await openTransfer(options);
  const { connection, manager, subjects } = transfer;
  const names: string[] = [];
  for (const name of streamNamesOf(subjects)) if (await findStream(manager, name) !== undefined) names.push(name);
  if (!names.includes(streamFor(subjects, "journal"))) {
    throw new UsageError(
      `NATS has no journal for namespace ${subjects.namespace}: check --nats, --data and --namespace`,
    );
  }
  await using writer = await BackupWriter.create(options.folder, subjects.namespace);
  for (let attempt = 1;; attempt++) {
    try {
      const copied = await copyAll(transfer, names, writer, attempt);
      // Sends the end of the hold now, so that the nodes do not wait while the files are synced.
      await connection.flush();
      await writer.finish();
      return copied;
    } catch (error) {
      if (error instanceof UsageError) throw error;
      if (attempt === ATTEMPTS) throw new BrokerError("unreachable", `no backup was made: ${messageOf(error)}`);
      options.log("warn", "the backup starts again", { cause: messageOf(error) });
    }
  }
}

async function copyAll(transfer: Transfer, names: string[], writer: BackupWriter, attempt: number): Promise<Copied> {
  const { connection, manager, api, subjects } = transfer;
  const journalEnd = async (): Promise<number> =>
    (await manager.streams.info(streamFor(subjects, "journal"))).state.last_seq;
  using _hold = holdCommits(connection, subjects);
  await sleep(systemClock, SETTLE_MS * attempt ** 2);
  const before = await journalEnd();
  const copied: Copied = [];
  for (const name of names) {
    const { state } = await writer.add(name, (write) => downloadStream(connection, api, name, write));
    copied.push({ stream: name, messages: state.messages, bytes: state.bytes });
  }
  if (await journalEnd() === before) return copied;
  throw new BrokerError("conflict", "a node went on committing, as those of release 0.1 do: stop the nodes first");
}
