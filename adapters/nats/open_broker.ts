import { JetStreamApiError, jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import type { NatsConnection } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { toMilliseconds } from "../../runtime/base/duration.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { MESSAGE_BYTES } from "../../runtime/wire/broker.ts";
import { Subjects } from "../../runtime/wire/subjects.ts";
import { connectNats, type NatsOptions } from "./connection.ts";
import { NatsBroker } from "./nats_broker.ts";
import { findPartitions, provision, type StorageOptions } from "./streams.ts";

/** Which namespace to open, and where. */
export interface BrokerOptions {
  readonly nats: NatsOptions | string;
  readonly namespace?: string | undefined;
  readonly log: Log;
  /** Given by a node, which makes the namespace if it is missing. Anyone else finds it or fails. */
  readonly storage?: StorageOptions;
}

/** How long a cluster may take to elect its leaders. */
const ELECTION_MS = 20_000;
/** How long a node that is starting at the same moment may take to make the namespace. */
const CREATION_MS = 5_000;
/** JetStream's "temporarily unavailable", "no suitable peers" and "stream offline". */
const PASSING = [10008, 10005, 10118];
const NOT_FOR_ACCOUNT = 10039;
/** The default `sync_interval` of NATS. */
const SYNC_MS = 120_000;
const API = { checkAPI: false, timeout: 2_000 };

/** Connects to NATS and opens a namespace. What a user can put right is a `UsageError`. */
export async function openBroker({ nats, namespace, log, storage }: BrokerOptions): Promise<NatsBroker> {
  const subjects = new Subjects(namespace);
  const syncMs = toMilliseconds(
    (typeof nats === "string" ? undefined : nats.syncInterval) ?? SYNC_MS,
    "nats.syncInterval",
  );
  const name = storage === undefined ? "linefinder client" : "linefinder node";
  const connection = await connectNats(nats, { name, log, jetstream: true });
  try {
    const { max_payload } = connection.info!;
    if (max_payload < MESSAGE_BYTES + 16_384) {
      throw new UsageError(`the NATS server's max_payload is ${max_payload}: set it to 1 MiB, its default, or more`);
    }
    for (const startedAt = performance.now();; await sleep(systemClock, 200)) {
      const broker = await open(connection, subjects, storage, syncMs, log).catch((error) => {
        const passing = error instanceof JetStreamApiError ? PASSING.includes(error.code) : !lacksJetStream(error);
        if (error instanceof UsageError) throw error;
        if (passing && performance.now() < startedAt + ELECTION_MS) return "later" as const;
        const fix = "check that JetStream is up, that there are servers for the replicas, and this user's permissions";
        throw new UsageError(`cannot open namespace ${subjects.namespace} (${messageOf(error)}): ${fix}`);
      });
      if (broker instanceof NatsBroker) return broker;
      if (broker === "missing" && performance.now() > startedAt + CREATION_MS) {
        throw new UsageError(
          `NATS has no namespace ${subjects.namespace}: start a node first, with "linefinder serve"`,
        );
      }
    }
  } catch (error) {
    await connection.close();
    throw error;
  }
}

async function open(
  connection: NatsConnection,
  subjects: Subjects,
  storage: StorageOptions | undefined,
  syncMs: number,
  log: Log,
): Promise<NatsBroker | "missing"> {
  const manager = await jetstreamManager(connection, API);
  const buckets = new Kvm(manager.jetstream());
  const bucket = subjects.namespace;
  let partitions: number | undefined;
  if (storage === undefined) {
    partitions = await findPartitions(manager, subjects).catch(async (error) => {
      if (!lacksJetStream(error)) throw error;
      // A publisher in an account of its own is lent this one request of the nodes' account, under another name.
      const lent = await jetstreamManager(connection, { ...API, apiPrefix: subjects.of("api") });
      return await findPartitions(lent, subjects);
    });
    if (partitions === undefined) return "missing";
  } else {
    const made = await provision(manager, subjects, storage, connection.info!.cluster !== undefined);
    partitions = made.partitions;
    const status = await (await buckets.create(bucket, { replicas: made.replicas, allow_direct: false })).status();
    if (status.replicas !== made.replicas) {
      await manager.streams.update(`KV_${bucket}`, { num_replicas: made.replicas });
    }
  }
  // A direct read may come from a replica that lags.
  const documents = await buckets.open(bucket, { allow_direct: false });
  return new NatsBroker({ connection, manager, documents, subjects, partitions, syncMs, log });
}

function lacksJetStream({ cause }: Error): boolean {
  return cause instanceof JetStreamApiError && cause.code === NOT_FOR_ACCOUNT;
}
