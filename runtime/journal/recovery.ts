import type { Buffer } from "node:buffer";
import type { AnyTable } from "./compaction.ts";
import { PackedMap } from "./packed_map.ts";
import { RecordReader } from "./record_reader.ts";
import type { Key } from "./table.ts";

/** A value of this size is decoded only if it lasts. */
const LONG_BYTES = 512;
/** Each such value holds on to its whole record, so they are decoded after all once this much has been read. */
const HELD_BYTES = 2 * 1024 * 1024;

/**
 * Reads records into tables. Most of a busy journal is long rows, of commands and of the outbox, that are deleted a few
 * records later, and making strings of those would be the largest cost.
 */
export class Recovery {
  readonly #tableOf: (name: string) => AnyTable;
  /** Values whose rows stand in their tables with a placeholder, so that the rows keep their order. */
  readonly #undecoded = new Map<AnyTable, Map<Key, Buffer>>();
  #heldBytes = 0;

  constructor(tableOf: (name: string) => AnyTable) {
    this.#tableOf = tableOf;
  }

  /** Takes a record in, and says whether it has any rows. Call `finish` before the tables are used. */
  read(record: Uint8Array): boolean {
    const reader = new RecordReader(record);
    let hasRows = false;
    for (let name = reader.nextTable(); name !== undefined; name = reader.nextTable()) {
      const table = this.#tableOf(name);
      if (table.committed instanceof PackedMap) readPacked(table.committed, reader);
      else this.#readPlain(table, reader);
      hasRows = true;
    }
    this.#heldBytes += record.length;
    if (this.#heldBytes > HELD_BYTES) this.finish();
    return hasRows;
  }

  finish(): void {
    for (const [table, values] of this.#undecoded) {
      for (const [key, bytes] of values) table.put(key, bytes.toString());
    }
    this.#undecoded.clear();
    this.#heldBytes = 0;
  }

  #readPlain(table: AnyTable, reader: RecordReader): void {
    const undecoded = this.#undecoded.get(table) ?? new Map<Key, Buffer>();
    this.#undecoded.set(table, undecoded);
    while (reader.nextRow()) {
      const key = reader.key();
      const isLong = reader.end - reader.start >= LONG_BYTES;
      table.put(key, isLong ? "?" : reader.value());
      if (isLong) undecoded.set(key, reader.bytes.subarray(reader.start, reader.end));
      else if (undecoded.size > 0) undecoded.delete(key);
    }
  }
}

function readPacked(rows: PackedMap, reader: RecordReader): void {
  while (reader.nextRow()) {
    if (reader.isKeyPlain) rows.load(reader.bytes, reader.keyStart, reader.keyEnd, reader.start, reader.end);
    else if (reader.start === reader.end) rows.delete(String(reader.key()));
    else rows.set(String(reader.key()), reader.value());
  }
}
