import type { ConsumerInfo, JetStreamManager } from "@nats-io/jetstream";
import { createInbox, type NatsConnection, nuid } from "@nats-io/transport-node";
import { BrokerError } from "../../runtime/base/errors.ts";
import type { PullBudget } from "./pull_budget.ts";
import { Puller } from "./puller.ts";
import { codeOf } from "./streams.ts";

/** A consumer on one server, and what pulls from it. */
export interface Reader {
  readonly puller: Puller;
  /** The name of its server, if the stream is on a cluster. */
  readonly server: string | undefined;
  close(): void;
}

const TOO_MANY_CONSUMERS = 10026;
/** A cluster puts each new consumer on a replica chosen at random. */
const PLACEMENT_TRIES = 12;

/** Makes and ends the consumers of one connection. */
export class Readers {
  readonly #connection: NatsConnection;
  readonly #manager: JetStreamManager;
  readonly #budget: PullBudget;
  readonly #api: string;
  readonly #pullers = new Set<Puller>();

  constructor(connection: NatsConnection, manager: JetStreamManager, budget: PullBudget) {
    this.#connection = connection;
    this.#manager = manager;
    this.#budget = budget;
    this.#api = manager.getOptions().apiPrefix!;
  }

  /** A reader on any replica. */
  async open(stream: string, filter: string, from: number): Promise<Reader> {
    const { name, config, cluster } = await this.#addConsumer(stream, filter, from);
    const puller = new Puller(this.#connection, this.#budget, {
      subject: `${this.#api}.CONSUMER.MSG.NEXT.${stream}.${name}`,
      consumer: name,
      maxBatch: config.max_batch,
    });
    this.#pullers.add(puller);
    const close = (): void => {
      puller.fail("the reader was stopped");
      if (!this.#pullers.delete(puller) || this.#connection.isClosed()) return;
      // Not awaited: should it be lost, the server deletes the idle consumer by itself.
      this.#connection.publish(`${this.#api}.CONSUMER.DELETE.${stream}.${name}`, "", { reply: createInbox() });
    };
    return { puller, server: cluster?.name === undefined ? undefined : cluster.leader, close };
  }

  /** A reader on the stream's leader, the one replica that cannot lag, as far as chance allows. */
  async openOnLeader(stream: string, filter: string, from: number, lagging: string): Promise<Reader> {
    const leader = (await this.#manager.streams.info(stream)).cluster?.leader;
    for (let tries = 1;; tries++) {
      const reader = await this.open(stream, filter, from);
      // The replica that lags may be the one that answered, and may not know who leads.
      const willDo = reader.server !== lagging && (reader.server === leader || tries > PLACEMENT_TRIES / 2);
      if (willDo || tries === PLACEMENT_TRIES) return reader;
      reader.close();
    }
  }

  /** Fails every reader. */
  interrupt(reason: string): void {
    for (const puller of this.#pullers) puller.fail(reason);
  }

  async #addConsumer(stream: string, filter: string, from: number): Promise<ConsumerInfo> {
    try {
      return await this.#manager.consumers.add(stream, {
        name: `linefinder-${nuid.next()}`,
        filter_subject: filter,
        deliver_policy: "by_start_sequence",
        opt_start_seq: from,
        ack_policy: "none",
        inactive_threshold: 30e9,
        mem_storage: true,
        num_replicas: 1,
      });
    } catch (error) {
      if (codeOf(error) !== TOO_MANY_CONSUMERS) throw error;
      const fix = "raise max_consumers, of the stream or the account, to twice the partitions";
      throw new BrokerError("full", `the stream ${stream} takes no more readers: ${fix}`, { cause: error });
    }
  }
}
