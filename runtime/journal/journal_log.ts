import { BrokerError } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { join, split, toBytes, toText } from "../base/text.ts";
import { type Broker, MESSAGE_BYTES, type Stored } from "../wire/broker.ts";
import { readStored } from "../wire/read_stored.ts";

/** The first line of every journal message. The rest is a piece of a record. */
interface Header {
  readonly v: 1;
  /** Names one spell of ownership. */
  readonly owner: string;
  /** The sequence of the message before, so that a hole is noticed. */
  readonly previous: number;
  /** Messages up to this sequence are not needed any more. */
  readonly base: number;
  /** Which piece this is, from 1, and of how many. */
  readonly piece: number;
  readonly pieces: number;
}

/** Another owner has written to the journal, so this one must drop everything that it has not committed. */
export class Fenced extends Error {
  override readonly name = "Fenced";
}

const NEWLINE = 10;

/** One partition's chain of records in the journal stream. Every append is fenced against other owners. */
export class JournalLog {
  /** The sequence of the last message. */
  tail = 0;
  /** Messages up to this sequence are not needed any more. */
  base = 0;
  readonly #broker: Broker;
  readonly #subject: string;
  readonly #owner: string;
  readonly #lifetime: Lifetime;
  #trimmed = 0;
  /** What has been read of a record that is not whole. Its writer may yet finish it. */
  #pieces: Uint8Array[] = [];

  constructor(broker: Broker, partition: number, owner: string, lifetime: Lifetime) {
    this.#broker = broker;
    this.#subject = broker.subjects.of("journal", partition);
    this.#owner = owner;
    this.#lifetime = lifetime;
  }

  /** The whole records after `tail`, or all that are needed if none has been read. One that was cut off is skipped. */
  async *records(): AsyncGenerator<Uint8Array> {
    const last = await this.#broker.last(this.#subject);
    if (last === undefined) return;
    if (this.tail === 0) this.tail = this.#open(last).header.base;
    for await (const message of readStored(this.#broker, this.#subject, this.tail + 1)) {
      this.#lifetime.signal.throwIfAborted();
      const { header, piece } = this.#open(message);
      if (header.previous !== this.tail) throw await this.#explainHole(message.sequence);
      this.tail = message.sequence;
      this.base = header.base;
      if (header.piece === 1) this.#pieces = [];
      if (this.#pieces.push(piece) === header.pieces) yield join(this.#pieces.splice(0));
    }
  }

  /** Appends a record, however long that takes. Once it is whole, messages up to `base` are no longer needed. */
  async append(record: Uint8Array, base: number = this.base): Promise<void> {
    const pieces = split(record, MESSAGE_BYTES);
    for (const [index, piece] of pieces.entries()) {
      const header: Header = {
        v: 1,
        owner: this.#owner,
        previous: this.tail,
        base: index + 1 === pieces.length ? base : this.base,
        piece: index + 1,
        pieces: pieces.length,
      };
      const message = join([toBytes(`${JSON.stringify(header)}\n`), piece]);
      this.tail = await keepTrying("commit", this.#lifetime, () => this.#appendOnce(message));
    }
    this.base = base;
  }

  /** Deletes the messages that are no longer needed. */
  async trim(): Promise<void> {
    const { base } = this;
    if (base > this.#trimmed) await this.#broker.trim(this.#subject, base);
    this.#trimmed = base;
  }

  async #appendOnce(message: Uint8Array): Promise<number> {
    try {
      return await this.#broker.append(this.#subject, message, this.tail);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      // The write may have landed with its acknowledgement lost, and only the tail can tell. An unchanged tail does not
      // prove it dead either, but a resend expects the same tail, so at most one of the two is stored.
      const last = await this.#broker.last(this.#subject);
      if ((last?.sequence ?? 0) === this.tail) throw error;
      const header = last && this.#open(last).header;
      if (header?.owner === this.#owner && header.previous === this.tail) return last!.sequence;
      throw new Fenced(`${this.#subject} was written by another owner`);
    }
  }

  async #explainHole(sequence: number): Promise<Error> {
    const last = await this.#broker.last(this.#subject);
    if (last !== undefined && this.#open(last).header.base > this.tail) {
      return new BrokerError("conflict", `${this.#subject} was compacted by its last owner while it was being read`);
    }
    return new Error(`${this.#subject} has a hole before message ${sequence}: restore it from a backup`);
  }

  #open({ data, sequence }: Stored): { header: Header; piece: Uint8Array } {
    const end = data.indexOf(NEWLINE);
    const line = toText(end < 0 ? data : data.subarray(0, end));
    return {
      header: parseRecord<Header>(line, `message ${sequence} of ${this.#subject}`),
      piece: data.subarray(end + 1),
    };
  }
}
