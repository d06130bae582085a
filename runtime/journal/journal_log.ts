import { BrokerError } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { join, split } from "../base/text.ts";
import { type Broker, MESSAGE_BYTES, type Stored } from "../wire/broker.ts";
import { readStored } from "../wire/read_stored.ts";
import { Aging, onDiskAfterMs } from "./aging.ts";
import { Damaged, decodeMessage, encodeMessage, linkOf } from "./message.ts";

/** The journal does not end with this owner's last message, so it must drop everything that it has not committed. */
export class Fenced extends Error {
  override readonly name = "Fenced";
}

/** The cause is not another owner: the server has lost messages that it acknowledged. */
export class RolledBack extends Fenced {}

/** One partition's chain of records in the journal stream. Every append is fenced against other owners. */
export class JournalLog {
  readonly subject: string;
  /** The sequence of the last message. */
  tail = 0;
  /** Messages up to this sequence are not needed any more. */
  base = 0;
  readonly #broker: Broker;
  readonly #owner: string;
  readonly #lifetime: Lifetime;
  /**
   * A deletion reaches the disk at once, and the snapshot that allows it only with the server's next sync. A new owner
   * does not know how old the snapshot is, and so waits the whole time again.
   */
  readonly #bases: Aging;
  #trimmed = 0;
  /** The broker's count of reconnects when the journal was last seen to end with this owner's message. */
  #confirmedAt = -1;
  /** What has been read of a record that is not whole. Its writer may yet finish it. */
  #pieces: Uint8Array[] = [];

  constructor(broker: Broker, partition: number, owner: string, lifetime: Lifetime) {
    this.subject = broker.subjects.of("journal", partition);
    this.#broker = broker;
    this.#owner = owner;
    this.#lifetime = lifetime;
    this.#bases = new Aging(lifetime.clock, onDiskAfterMs(broker.syncMs));
  }

  /** Whether nothing is left that will have to be deleted. */
  get trimmed(): boolean {
    return this.#trimmed >= this.base;
  }

  /** False from a reconnect, which a power cut may have caused, until the next append or `confirm`. */
  get confirmed(): boolean {
    return this.#confirmedAt === this.#broker.reconnects;
  }

  /** The whole records after `tail`, or all that are needed if none has been read. One that was cut off is skipped. */
  async *records(): AsyncGenerator<Uint8Array> {
    const last = await this.#last();
    if ((last?.sequence ?? 0) < this.tail) throw this.#changedWhileRead("rolled back");
    if (last === undefined) return;
    if (this.tail === 0) this.tail = linkOf(last).base;
    for await (const message of readStored(this.#broker, this.subject, this.tail + 1)) {
      this.#lifetime.signal.throwIfAborted();
      if (linkOf(message).previous !== this.tail) throw await this.#explainHole(message.sequence);
      const record = this.#take(message);
      if (record !== undefined) yield record;
    }
    if (this.tail < last.sequence) throw await this.#explainHole(last.sequence + 1);
  }

  /** Goes on from `records` with those that the owner commits, until `signal` aborts. */
  async *follow(signal: AbortSignal): AsyncGenerator<Uint8Array> {
    for await (const messages of this.#broker.read(this.subject, this.tail + 1, signal)) {
      for (const message of messages) {
        if (signal.aborted) return;
        if (linkOf(message).previous !== this.tail) throw await this.#explainHole(message.sequence);
        const record = this.#take(message);
        if (record !== undefined) yield record;
      }
    }
  }

  /** Appends a record, however long that takes. Once it is whole, messages up to `base` are no longer needed. */
  async append(record: Uint8Array, base: number = this.base): Promise<void> {
    const pieces = split(record, MESSAGE_BYTES);
    for (const [index, piece] of pieces.entries()) {
      const message = encodeMessage({
        owner: this.#owner,
        previous: this.tail,
        base: index + 1 === pieces.length ? base : this.base,
        piece: index + 1,
        pieces: pieces.length,
      }, piece);
      this.tail = await keepTrying("commit", this.#lifetime, () => this.#appendOnce(message));
    }
    this.base = base;
    this.#bases.note(base);
  }

  /** Throws unless the journal still has all that this owner has appended, and nothing of a later owner's. */
  async confirm(): Promise<void> {
    const { tail } = this;
    const { reconnects } = this.#broker;
    const last = await this.#last();
    if (last === undefined || last.sequence < tail || linkOf(last).owner !== this.#owner) throw this.#fenced(last);
    this.#confirmedAt = reconnects;
  }

  /** Deletes the messages that are no longer needed, once what replaces them must be on the disk. */
  async trim(): Promise<void> {
    const base = this.#bases.aged;
    if (base <= this.#trimmed) return;
    // The node may have outlived a power cut that took the snapshot.
    await this.confirm();
    await this.#broker.trim(this.subject, base);
    this.#trimmed = base;
  }

  /** Moves past the next message of the chain, and gives the record that it completes, if any. */
  #take(message: Stored): Uint8Array | undefined {
    const { link, piece } = decodeMessage(message);
    this.tail = message.sequence;
    this.base = link.base;
    if (link.piece === 1) this.#pieces = [];
    this.#pieces.push(piece);
    return this.#pieces.length === link.pieces ? join(this.#pieces.splice(0)) : undefined;
  }

  async #appendOnce(message: Uint8Array): Promise<number> {
    const { reconnects } = this.#broker;
    try {
      const sequence = await this.#broker.append(this.subject, message, this.tail);
      this.#confirmedAt = reconnects;
      return sequence;
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      // The write may have landed with its acknowledgement lost, and only the tail can tell. An unchanged tail does not
      // prove it dead either, but a resend expects the same tail, so at most one of the two is stored.
      const last = await this.#last();
      if ((last?.sequence ?? 0) === this.tail) throw error;
      const link = last && linkOf(last);
      if (link?.owner === this.#owner && link.previous === this.tail) return last!.sequence;
      throw this.#fenced(last);
    }
  }

  /** A message that fails the server's own checksum is not found, but is still counted. */
  async #last(): Promise<Stored | undefined> {
    const last = await this.#broker.last(this.subject);
    if (last !== undefined) return last;
    const count = await this.#broker.count(this.subject);
    if (count === 0) return undefined;
    const storedMeanwhile = await this.#broker.last(this.subject);
    if (storedMeanwhile !== undefined) return storedMeanwhile;
    throw new Damaged(`${this.subject} is unreadable: the server counts ${count} messages, but cannot read the last`);
  }

  #fenced(last: Stored | undefined): Fenced {
    return (last?.sequence ?? 0) < this.tail
      ? new RolledBack(`${this.subject} no longer has message ${this.tail}`)
      : new Fenced(`${this.subject} was written by another owner`);
  }

  async #explainHole(sequence: number): Promise<Error> {
    const last = await this.#last();
    if (last !== undefined && linkOf(last).base > this.tail) return this.#changedWhileRead("compacted by its owner");
    return new Damaged(`${this.subject} has a hole between messages ${this.tail} and ${sequence}`);
  }

  /** Whoever reads must start again. */
  #changedWhileRead(how: string): BrokerError {
    return new BrokerError("conflict", `${this.subject} was ${how} while it was being read`);
  }
}
