import { JetStreamApiError, type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import type { NatsConnection } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { toMilliseconds } from "../../runtime/base/duration.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { MESSAGE_BYTES } from "../../runtime/wire/broker.ts";
import { Subjects } from "../../runtime/wire/subjects.ts";
import { CommitHold } from "./commit_hold.ts";
import { connectNats } from "./connection.ts";
import { NatsBroker } from "./nats_broker.ts";
import { apiPrefixOf, type NatsOptions } from "./nats_options.ts";
import { warnOfSecondSet } from "./other_domains.ts";
import { Provisioner, type StorageOptions } from "./provision.ts";
import { ServerRotation } from "./server_rotation.ts";
import { findPartitions } from "./streams.ts";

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
  const options = typeof nats === "string" ? { url: nats } : nats;
  const syncMs = toMilliseconds(options.syncInterval ?? SYNC_MS, "nats.syncInterval");
  const name = storage === undefined ? "linefinder client" : "linefinder node";
  const connection = await connectNats(options, { name, log, jetstream: true });
  try {
    const { max_payload: maxPayload } = connection.info!;
    if (maxPayload < MESSAGE_BYTES + 16_384) {
      throw new UsageError(`the NATS server's max_payload is ${maxPayload}: set it to 1 MiB, its default, or more`);
    }
    const manager = await jetstreamManager(connection, { ...API, apiPrefix: apiPrefixOf(options) });
    const rotation = new ServerRotation(connection, systemClock, log);
    const provisioner = storage && new Provisioner(connection, manager, subjects, storage, log);
    const find = (): Promise<number | undefined> =>
      provisioner?.provision() ?? findAsClient(connection, manager, subjects);
    const partitions = await patiently(find, subjects, rotation).catch(async (error) => {
      // The first error says more than one in clearing up after it would.
      await provisioner?.undo().catch(() => undefined);
      throw error;
    });
    if (provisioner !== undefined) warnOfSecondSet(connection, subjects, log);
    // A direct read may come from a replica that lags.
    const documents = await new Kvm(manager.jetstream()).open(subjects.namespace, { allow_direct: false });
    const hold = storage && new CommitHold(connection, subjects, log);
    return new NatsBroker({
      connection,
      manager,
      documents,
      subjects,
      partitions,
      syncMs,
      maxPayload,
      rotation,
      hold,
      log,
    });
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** Asks for the partition count until the cluster has its leaders, and a node that is starting has made the namespace. */
async function patiently(
  find: () => Promise<number | undefined>,
  { namespace }: Subjects,
  rotation: ServerRotation,
): Promise<number> {
  for (const startedAt = systemClock.monotonic();; await sleep(systemClock, 200)) {
    const triedAt = systemClock.monotonic();
    try {
      const partitions = await find();
      if (partitions !== undefined) return partitions;
      if (systemClock.monotonic() < startedAt + CREATION_MS) continue;
      throw new UsageError(`NATS has no namespace ${namespace}: start a node first, with "linefinder serve"`);
    } catch (error) {
      if (error instanceof UsageError) throw error;
      const passing = error instanceof JetStreamApiError
        ? PASSING.includes(error.code)
        : !lacksJetStream(error as Error);
      if (!passing || systemClock.monotonic() > startedAt + ELECTION_MS) {
        const fix = "check that JetStream is up, that there are servers for the replicas, and this user's permissions";
        throw new UsageError(`cannot open namespace ${namespace} (${messageOf(error)}): ${fix}`);
      }
      rotation.unanswered("open", triedAt, messageOf(error));
    }
  }
}

async function findAsClient(
  connection: NatsConnection,
  manager: JetStreamManager,
  subjects: Subjects,
): Promise<number | undefined> {
  try {
    return await findPartitions(manager, subjects);
  } catch (error) {
    if (!lacksJetStream(error as Error)) throw error;
    // A publisher in an account of its own is lent this one request of the nodes' account, under another name.
    const lent = await jetstreamManager(connection, { ...API, apiPrefix: subjects.of("api") });
    return await findPartitions(lent, subjects);
  }
}

function lacksJetStream({ cause }: Error): boolean {
  return cause instanceof JetStreamApiError && cause.code === NOT_FOR_ACCOUNT;
}
