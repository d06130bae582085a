import type { Lifetime } from "../base/retrying.ts";
import { join } from "../base/text.ts";
import type { Broker, Stored } from "../wire/broker.ts";
import { JournalLog } from "./journal_log.ts";
import { Damaged, decodeMessage, encodeMessage } from "./message.ts";
import { decodeRecord, encodeRecord } from "./record.ts";
import { type Key, lengthOf, type Rows } from "./table.ts";

/** Commits that are lost: those between two that can be read. Times are the server's, in milliseconds. */
export interface Gap {
  /** `null` if nothing before the gap can be read. */
  readonly after: number | null;
  /** `null` if nothing behind it can. */
  readonly before: number | null;
}

const RECORD_LENGTH = 512 * 1024;

/** Whatever can be read of a damaged journal, and the means to write that as a whole one. */
export class Salvage {
  readonly tables: Map<string, Map<Key, string>> = new Map();
  readonly #broker: Broker;
  readonly #partition: number;
  readonly #subject: string;
  readonly #gaps: Gap[] = [];
  /** The keys of each table that have been written since the last gap. */
  readonly #current = new Map<string, Set<Key>>();
  /** What the oldest message follows, and when it was stored. */
  #start: { readonly previous: number; readonly at: number } | undefined;
  #last: Stored | undefined;
  #base = 0;
  #pieces: Uint8Array[] = [];

  private constructor(broker: Broker, partition: number) {
    this.#broker = broker;
    this.#partition = partition;
    this.#subject = broker.subjects.of("journal", partition);
  }

  /** Reads every message, also those that a snapshot has replaced. `latest` is how far the journal should reach. */
  static async read(broker: Broker, partition: number, latest: number): Promise<Salvage> {
    const salvage = new Salvage(broker, partition);
    const end = (await broker.last(salvage.#subject))?.sequence;
    const done = new AbortController();
    try {
      for await (const messages of broker.read(salvage.#subject, 1, done.signal)) {
        for (const message of messages) salvage.#take(message);
        // With the last message unreadable, only silence tells the end.
        if (end === undefined ? messages.length === 0 : (messages.at(-1)?.sequence ?? 0) >= end) break;
      }
    } finally {
      done.abort();
    }
    if (end === undefined || (salvage.#last?.sequence ?? 0) < Math.max(end, latest)) salvage.#addGap(null);
    return salvage;
  }

  get gaps(): Gap[] {
    const start = this.#start;
    return start !== undefined && start.previous > this.#base
      ? [{ after: null, before: start.at }, ...this.#gaps]
      : this.#gaps;
  }

  /** Whether a row was last written before a gap, in which it may have been changed or deleted. */
  isDoubtful(table: string, key: Key): boolean {
    return this.#gaps.length > 0 && !this.#current.get(table)?.has(key);
  }

  /**
   * Writes the rows as a snapshot that replaces everything. It begins with a message that follows no other, so until
   * the snapshot is whole the journal has a hole, and no node runs it. `onBegun` gets that message's sequence.
   */
  async write(owner: string, lifetime: Lifetime, onBegun: (sequence: number) => Promise<void>): Promise<void> {
    const link = { owner, previous: -1, base: this.#base, piece: 1, pieces: 1 };
    // Not fenced: a server that cannot read the last message accepts no expected sequence.
    const begun = await this.#broker.append(this.#subject, encodeMessage(link, encodeRecord([])));
    await onBegun(begun);
    const log = new JournalLog(this.#broker, this.#partition, owner, lifetime);
    log.tail = begun;
    for (const [name, table] of this.tables) {
      for (const rows of slicesOf(table)) await log.append(encodeRecord([[name, rows]]), this.#base);
    }
    await log.append(encodeRecord([]), begun);
  }

  #take(message: Stored): void {
    try {
      const { link, piece } = decodeMessage(message);
      const at = message.storedAt / 1000;
      if (this.#last === undefined) this.#start = { previous: link.previous, at };
      else if (link.previous !== this.#last.sequence) this.#addGap(at);
      if (link.piece === 1) this.#pieces = [];
      this.#pieces.push(piece);
      const isWhole = this.#pieces.length === link.piece && link.piece === link.pieces;
      if (isWhole) this.#apply(join(this.#pieces.splice(0)));
      this.#last = message;
      this.#base = link.base;
    } catch (error) {
      // The next message does not follow the last good one, which makes the gap.
      if (!(error instanceof Damaged)) throw error;
    }
  }

  #apply(record: Uint8Array): void {
    for (const [name, { keys, values }] of decodeRecord(record)) {
      const table = this.tables.get(name) ?? new Map<Key, string>();
      const current = this.#current.get(name) ?? new Set<Key>();
      this.tables.set(name, table);
      this.#current.set(name, current);
      keys.forEach((key, index) => {
        if (values[index] === "") table.delete(key);
        else table.set(key, values[index]!);
        if (this.#gaps.length > 0) current.add(key);
      });
    }
  }

  #addGap(before: number | null): void {
    this.#gaps.push({ after: this.#last === undefined ? null : this.#last.storedAt / 1000, before });
    this.#current.clear();
    this.#pieces = [];
  }
}

function* slicesOf(table: ReadonlyMap<Key, string>): Generator<Rows> {
  let rows: Rows = { keys: [], values: [] };
  let length = 0;
  for (const [key, value] of table) {
    rows.keys.push(key);
    rows.values.push(value);
    length += lengthOf(key, value);
    if (length < RECORD_LENGTH) continue;
    yield rows;
    [rows, length] = [{ keys: [], values: [] }, 0];
  }
  if (rows.keys.length > 0) yield rows;
}
