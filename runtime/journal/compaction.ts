import { PackedMap } from "./packed_map.ts";
import type { JournalRecord } from "./record.ts";
import { type Key, lengthOf, oldestRows, type Rows, type Table } from "./table.ts";

/** Any of a journal's tables. */
export type AnyTable = Table<Key, Map<Key, string> | PackedMap>;

/**
 * A snapshot that is written a slice at a time, inside ordinary commits, so that it stalls nothing and is fenced like
 * everything else. Each row that existed at the start is written again as it stands then. Once the last is in, the
 * journal before the start is not needed; if the node dies sooner, nothing has been lost.
 */
export class Compaction {
  /** The journal's tail when it started. */
  readonly base: number;
  /** How much has been committed since then. */
  length = 0;
  readonly #rest: { name: string; rows: Iterator<[Key, string]> }[];

  constructor(base: number, tables: ReadonlyMap<string, AnyTable>) {
    this.base = base;
    this.#rest = [...tables].map(([name, { committed }]) => ({
      name,
      rows: committed instanceof PackedMap ? committed.snapshot() : oldestRows(committed),
    }));
  }

  get finished(): boolean {
    return this.#rest.length === 0;
  }

  /** The next rows, of about this length. */
  slice(length: number): JournalRecord {
    const record: JournalRecord = [];
    while (length > 0 && this.#rest.length > 0) {
      const table = this.#rest.at(-1)!;
      const rows: Rows = { keys: [], values: [] };
      while (length > 0) {
        const { done, value: row } = table.rows.next();
        if (done) break;
        rows.keys.push(row[0]);
        rows.values.push(row[1]);
        length -= lengthOf(row[0], row[1]);
      }
      if (length > 0) this.#rest.pop();
      if (rows.keys.length > 0) record.push([table.name, rows]);
    }
    return record;
  }
}
