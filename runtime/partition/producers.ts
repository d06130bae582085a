import type { Dates } from "../base/steady_clock.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import type { Serial } from "../wire/batch.ts";
import { type Counts, noCounts } from "../wire/tally.ts";

/** What a partition knows of one producer. */
export interface ProducerRecord extends Counts {
  last?: Serial;
  /** When it may be forgotten. */
  until: number;
}

const DAY_MS = 86_400_000;
const EXPIRE_EVERY_MS = 60_000;
/** Beyond this many in a partition, those that would be forgotten soonest are forgotten now. */
const MOST_PRODUCERS = 20_000;

/** The last number that each producer has had taken, and the counts of its outcomes. */
export class Producers {
  readonly #table: Table<string>;
  readonly #changed = new Map<string, ProducerRecord>();
  readonly #dates: Dates;
  #expiredAt = -Infinity;

  constructor(journal: Journal, dates: Dates) {
    this.#dates = dates;
    this.#table = journal.table("producers");
  }

  /** Writes the records that have changed since the last commit. */
  write(): void {
    for (const [name, record] of this.#changed) this.#table.set(name, JSON.stringify(record));
    this.#changed.clear();
  }

  /** The record of a producer that has just sent a batch. A load or a node may resend after a long pause. */
  heardFrom(producer: string, trusted: boolean, reports: boolean): ProducerRecord {
    // Apart, so that no publisher can take a node's name and have that node's sends dropped as repeats.
    const record = this.edit(trusted ? `\n${producer}` : producer);
    record.until = Math.max(record.until, this.#dates.latest() + (trusted || reports ? 90 : 1) * DAY_MS);
    return record;
  }

  /** A record to change. It is written with the next commit, so do not hold on to it. */
  edit(producer: string): ProducerRecord {
    let record = this.#changed.get(producer);
    if (record === undefined) {
      record = decode(this.#table.get(producer));
      this.#changed.set(producer, record);
    }
    return record;
  }

  committed(producer: string): ProducerRecord {
    return decode(this.#table.committed.get(producer));
  }

  expire(): void {
    const now = this.#dates.earliest();
    if (Math.abs(now - this.#expiredAt) < EXPIRE_EVERY_MS) return;
    this.#expiredAt = now;
    const all = [...this.#table.committed.keys()].map((name) => ({ name, until: decode(this.#table.get(name)).until }));
    all.sort((a, b) => b.until - a.until).forEach(({ name, until }, index) => {
      if ((until < now || index >= MOST_PRODUCERS) && !this.#changed.has(name)) this.#table.set(name, null);
    });
  }
}

function decode(text: string | undefined): ProducerRecord {
  return text === undefined ? { ...noCounts(), until: 0 } : JSON.parse(text);
}
