import type { JetStreamManager, StreamInfo } from "@nats-io/jetstream";
import type { NatsConnection, ServerInfo } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { refuseSecondSet } from "./other_domains.ts";
import { lacksRoom, NO_ROOM, outwaitProbes } from "./probes.ts";
import { explainRefusal, noRoom, refuseFewConsumers, refuseForeign } from "./refusals.ts";
import { accountOf, limitsOf, Room } from "./room.ts";
import {
  codeOf,
  deleteStream,
  findStream,
  layoutsOf,
  NOT_CLUSTERED,
  partitionsIn,
  streamFor,
  type StreamLayout,
  streamNamesOf,
  TOO_MANY_STREAMS,
} from "./streams.ts";

/** How a namespace is laid out in JetStream. */
export interface StorageOptions {
  /** How many partitions a new namespace gets. The default is 16. It cannot be changed later. */
  readonly partitions?: number | undefined;
  /** Copies of each stream. The default is 3 on a cluster, and otherwise 1. */
  readonly replicas?: number | undefined;
  /** The inbox refuses commands when it holds this much. The default is 2 GiB, or less in a small store. */
  readonly inboxBytes?: number | undefined;
}

type Config = StreamLayout["config"];

const NAME_IN_USE = 10058;
/** How long a cluster's leader may take to learn that the room which was measured is free again. */
const RELEASE_MS = 3_000;
/** A stream must be refused this often before the lack of room is believed. */
const REFUSALS = 3;

/**
 * Makes whichever streams of a namespace are missing. It changes nothing in one with another partition count.
 * Several nodes may do this at once.
 */
export class Provisioner {
  readonly #connection: NatsConnection;
  readonly #manager: JetStreamManager;
  readonly #subjects: Subjects;
  readonly #options: StorageOptions;
  readonly #log: Log;
  /** The streams that this has made, in any attempt. */
  readonly #made = new Set<string>();
  /** The most room to share out, where every stream needs a limit. */
  #sharedBytes = Infinity;

  constructor(
    connection: NatsConnection,
    manager: JetStreamManager,
    subjects: Subjects,
    options: StorageOptions,
    log: Log,
  ) {
    const { partitions = 1 } = options;
    if (!Number.isInteger(partitions) || partitions < 1 || partitions > 256) {
      throw new UsageError(`partitions must be a whole number from 1 to 256, but is ${partitions}`);
    }
    this.#connection = connection;
    this.#manager = manager;
    this.#subjects = subjects;
    this.#options = options;
    this.#log = log;
  }

  /** Gives the partition count. An error that is no `UsageError` may pass, and then this can be called again. */
  async provision(): Promise<number> {
    const inbox = await findStream(this.#manager, this.#nameOf("in"));
    const account = await accountOf(this.#manager);
    const { cluster, jetstream, domain } = this.#connection.info as ServerInfo & { domain?: string };
    // What lies beyond a leaf node cannot be seen, and a lone server with leaf nodes reports a cluster name too.
    const mayBeCluster = cluster !== undefined || !jetstream || domain !== account.domain;
    const journal = await findStream(this.#manager, this.#nameOf("journal"));
    if (journal === undefined) await this.#checkNew(inbox);
    const chosen = this.#options.replicas ?? journal?.config.num_replicas;
    const makeAll = async (replicas: number): Promise<number> => {
      const partitions = journal ? this.#checkPartitions(journal) : this.#options.partitions ?? 16;
      refuseFewConsumers(account, replicas, partitions);
      const room = new Room(this.#manager, this.#subjects, account, replicas, this.#log);
      const limited = limitsOf(account, replicas).max_bytes_required;
      try {
        return await this.#makeMissing(partitions, replicas, room, limited, inbox);
      } catch (error) {
        // An account that caps each stream lets only part of the room be measured, so the shares may have been too large.
        if (!limited || inbox !== undefined || !lacksRoom((error as Error).cause)) throw error;
        await this.undo();
        this.#sharedBytes /= 4;
        return await makeAll(replicas);
      }
    };
    if (chosen !== undefined || !mayBeCluster) return await makeAll(chosen ?? 1);
    return await makeAll(3).catch((error: Error) => {
      if (codeOf(error.cause) !== NOT_CLUSTERED) throw error;
      return makeAll(1);
    });
  }

  /** Deletes what this has made, unless the namespace has become whole and so may be in use. */
  async undo(): Promise<void> {
    if (this.#made.size === 0 || await findStream(this.#manager, this.#nameOf("in")) !== undefined) return;
    for (const name of [...this.#made].reverse()) {
      const found = await findStream(this.#manager, name);
      if (found?.state.last_seq === 0) await deleteStream(this.#manager, name);
    }
    this.#made.clear();
  }

  async #checkNew(inbox: StreamInfo | undefined): Promise<void> {
    for (const name of streamNamesOf(this.#subjects)) {
      const found = await findStream(this.#manager, name);
      if (found !== undefined) await refuseForeign(this.#manager, this.#subjects, found);
    }
    // The inbox is made last, so one with no journal means a loss. Going on would start every actor from nothing.
    if (inbox !== undefined) {
      throw new UsageError(
        `the stream ${this.#nameOf("journal")}, which holds all state, is missing: restore it from a backup, ` +
          `or delete the other ${this.#subjects.namespace}_ streams and the bucket ${this.#subjects.namespace} to start from nothing`,
      );
    }
    await refuseSecondSet(this.#connection, this.#manager, this.#subjects);
  }

  #checkPartitions(journal: StreamInfo): number {
    const found = partitionsIn(journal);
    const { partitions: wanted = found } = this.#options;
    if (found === wanted) return found;
    const fix = `set partitions to ${found}, or use another namespace`;
    throw new UsageError(`namespace ${this.#subjects.namespace} has ${found} partitions, not ${wanted}: ${fix}`);
  }

  async #makeMissing(
    partitions: number,
    replicas: number,
    room: Room,
    limited: boolean,
    inbox: StreamInfo | undefined,
  ): Promise<number> {
    const { inboxBytes } = this.#options;
    const layouts = layoutsOf(this.#subjects, partitions);
    const weights = layouts.reduce((sum, { weight }) => sum + weight, 0);
    let sharedBytes: number | undefined;
    for (const { config, weight } of layouts) {
      const isInbox = config.name === this.#nameOf("in");
      const found = await findStream(this.#manager, config.name) ?? await this.#explaining(config, async () => {
        const wanted = { ...config, num_replicas: replicas };
        if (limited && sharedBytes === undefined) {
          sharedBytes = await room.measureToShare(inboxBytes, this.#sharedBytes);
          this.#sharedBytes = sharedBytes;
        }
        if (isInbox) {
          const { max_bytes, metadata } = await room.sizeNewInbox(inboxBytes, sharedBytes);
          return await this.#add({ ...wanted, max_bytes, metadata: { ...config.metadata, ...metadata } });
        }
        if (sharedBytes === undefined) return await this.#add(wanted);
        const max_bytes = room.share(sharedBytes, weight / weights);
        // By default a full stream drops its oldest messages, in silence.
        return await this.#add({ ...wanted, max_bytes, discard: "new" });
      });
      // Another node has made the journal meanwhile, with its own count.
      if (config.name === this.#nameOf("journal") && this.#checkPartitions(found) !== partitions) {
        return await this.#makeMissing(partitionsIn(found), replicas, room, limited, inbox);
      }
      if (found.config.num_replicas !== replicas) {
        await this.#explaining(config, () => this.#manager.streams.update(config.name, { num_replicas: replicas }));
      }
      if (isInbox && inbox !== undefined) await this.#resizeInbox(room, found);
    }
    return partitions;
  }

  /** A namespace that works as it is must open, even where room cannot be measured just now. */
  async #resizeInbox(room: Room, inbox: StreamInfo): Promise<void> {
    const { inboxBytes } = this.#options;
    try {
      await room.resizeInbox(inbox, inboxBytes);
    } catch (error) {
      const level = (inboxBytes ?? inbox.config.max_bytes) === inbox.config.max_bytes ? "debug" : "warn";
      this.#log(level, "the inbox keeps its size; the next start tries again", { cause: messageOf(error) });
    }
  }

  async #add(config: Config): Promise<StreamInfo> {
    // To the server, a limit of 0 is none.
    if (config.max_bytes === 0) throw noRoom(this.#subjects);
    for (const startedAt = systemClock.monotonic();; await sleep(systemClock, 200)) {
      try {
        const made = await this.#manager.streams.add(config);
        this.#made.add(config.name);
        return made;
      } catch (error) {
        const found = codeOf(error) === NAME_IN_USE || lacksRoom(error)
          ? await findStream(this.#manager, config.name)
          : undefined;
        if (found !== undefined) return found;
        if (codeOf(error) === NO_ROOM || !lacksRoom(error) || systemClock.monotonic() > startedAt + RELEASE_MS) {
          throw error;
        }
      }
    }
  }

  async #explaining(config: Config, make: () => Promise<StreamInfo>): Promise<StreamInfo> {
    for (let tries = 1;; tries++) {
      try {
        return await make();
      } catch (error) {
        const refusal = await explainRefusal(this.#manager, this.#subjects, config, error);
        if (refusal === undefined) throw error;
        // Another node's measuring takes up a stream and its room for a moment, which may be over by now.
        if (await outwaitProbes(this.#manager, this.#subjects)) throw new Error("another node was measuring the room");
        const mayHavePassed = codeOf(error) === NO_ROOM || codeOf(error) === TOO_MANY_STREAMS;
        if (!mayHavePassed || tries === REFUSALS) throw new UsageError(refusal.message, { cause: error });
      }
      await sleep(systemClock, 50 + 100 * Math.random());
    }
  }

  #nameOf(verb: string): string {
    return streamFor(this.#subjects, verb);
  }
}
