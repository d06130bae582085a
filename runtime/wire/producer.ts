import { sleep } from "../base/clock.ts";
import { deferred } from "../base/deferred.ts";
import { BrokerError, CommandError, messageOf } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { bytesIn } from "../base/text.ts";
import { Fifo } from "../queues/fifo.ts";
import { encodeBatch, type Entry, lengthOfEntry } from "./batch.ts";
import { type Broker, MESSAGE_BYTES } from "./broker.ts";
import { partitionOf } from "./keys.ts";
import type { Options } from "./options.ts";

export interface ProducerOptions extends Lifetime {
  readonly broker: Broker;
  /** Partitions remember the highest number that they have taken under this name. */
  readonly name: string;
  /** Whether it publishes on the subject that only nodes and operators may use. */
  readonly trusted?: boolean;
  /** Options for the entries that have none of their own. */
  readonly options?: Options;
  /** How long a batch is resent before its commands fail. Without it, for ever, even while the inbox is full. */
  readonly patienceMs?: number;
  /** How long a batch waits for more commands, if it is the only one for its partition. By default it does not. */
  readonly lingerMs?: number;
  /** Called each time that a full inbox refuses a batch which will be resent. The resend waits for it. */
  readonly onRefusal?: () => Promise<unknown> | undefined;
}

/** A batch that is being filled or sent. */
interface OpenBatch extends PromiseWithResolvers<void> {
  readonly entries: Entry[];
  readonly openedAt: number;
  length: number;
  sealed: boolean;
}

/** Six times this fits a message. An entry that is longer travels alone. */
const BATCH_LENGTH = 128 * 1024;

/**
 * Puts numbered commands into the inbox, exactly once and in order. A partition takes only numbers higher than the
 * last, so a resend is harmless; and only one batch per partition is in flight, so none can overtake a lost one.
 * Whatever is added meanwhile forms the next batch.
 */
export class Producer {
  readonly #options: ProducerOptions;
  readonly #lines: Fifo<OpenBatch>[];
  /** The partitions whose last message a full inbox has refused. */
  readonly #refused = new Set<number>();
  #waiting = 0;

  constructor(options: ProducerOptions) {
    this.#options = options;
    this.#lines = Array.from({ length: options.broker.partitions }, () => new Fifo<OpenBatch>());
  }

  /** How many commands are not stored yet. The caller bounds this. */
  get waiting(): number {
    return this.#waiting;
  }

  /** Whether some of its commands wait for room in the inbox. */
  get refused(): boolean {
    return this.#refused.size > 0;
  }

  /** Resolves once the command is stored. Numbers must rise. The promise is shared by the whole batch. */
  add(entry: Entry): Promise<void> {
    const length = lengthOfEntry(entry);
    if (length > BATCH_LENGTH && bytesIn(JSON.stringify(entry)) > MESSAGE_BYTES - 4096) {
      return Promise.reject(new CommandError("too_large", "the command does not fit one NATS message"));
    }
    const partition = partitionOf(entry[1], entry[2], this.#lines.length);
    const line = this.#lines[partition]!;
    let batch = line.size === 0 ? undefined : line.at(line.size - 1);
    if (batch === undefined || batch.sealed || batch.length + length > BATCH_LENGTH) {
      const openedAt = this.#options.clock.monotonic();
      batch = { ...deferred<void>(), entries: [], openedAt, length: 0, sealed: false };
      line.push(batch);
      if (line.size === 1) queueMicrotask(() => void this.#send(partition, line));
    }
    batch.entries.push(entry);
    batch.length += length;
    this.#waiting++;
    return batch.promise;
  }

  /** Resolves once everything added so far is stored or has failed. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#lines.flatMap((line) => [...line].map((batch) => batch.promise)));
  }

  async #send(partition: number, line: Fifo<OpenBatch>): Promise<void> {
    const { clock, signal, lingerMs } = this.#options;
    while (line.size > 0) {
      const batch = line.peek()!;
      if (lingerMs !== undefined && line.size === 1) {
        const leftMs = batch.openedAt + lingerMs - clock.monotonic();
        if (leftMs > 0) await sleep(clock, leftMs, signal);
      }
      batch.sealed = true;
      try {
        await this.#store(partition, batch);
        this.#waiting -= line.shift()!.entries.length;
        batch.resolve();
      } catch (cause) {
        // Those behind fail too: stored without this one, they would leave a gap in their keys' order.
        const error = new CommandError("unavailable", `NATS did not confirm the command: ${messageOf(cause)}`, {
          cause,
        });
        while (line.size > 0) {
          const failed = line.shift()!;
          this.#waiting -= failed.entries.length;
          failed.reject(error);
        }
      }
    }
  }

  /** A full inbox is offered less each time, or smaller messages of other publishers could take all room for ever. */
  async #store(partition: number, { entries, openedAt }: OpenBatch): Promise<void> {
    const { broker, clock, name, options, trusted = false, patienceMs, onRefusal } = this.#options;
    const subject = broker.subjects.batch(partition, trusted);
    let stored = 0;
    let most = entries.length;
    const storeSome = async (): Promise<void> => {
      const some = entries.slice(stored, stored + most);
      try {
        await broker.append(subject, encodeBatch(name, options, some));
      } catch (error) {
        if (!(error instanceof BrokerError)) throw error;
        if (patienceMs !== undefined && (error.kind === "full" || clock.monotonic() - openedAt >= patienceMs)) {
          throw new Error(error.message, { cause: error });
        }
        if (error.kind === "full") {
          most = Math.ceil(some.length / 2);
          this.#refused.add(partition);
          await onRefusal?.();
        }
        throw error;
      }
      this.#refused.delete(partition);
      stored += some.length;
      most *= 2;
    };
    while (stored < entries.length) await keepTrying("store commands", this.#options, storeSome);
  }
}
