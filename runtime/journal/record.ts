import { join, toBytes } from "../base/text.ts";
import { RecordReader } from "./record_reader.ts";
import type { Rows } from "./table.ts";

/** What one commit holds: rows for each table that has any, to be applied in this order. */
export type JournalRecord = [table: string, rows: Rows][];

/** Several large turns can end at the same moment, and together be more than one string can hold. */
const CHUNK_LENGTH = 32 * 1024 * 1024;

/**
 * A record as lines: first the tables and their keys as JSON, then each key's value, or nothing to delete it. Values
 * are mostly JSON already, and escaping them again would be the largest cost of a commit.
 */
export function encodeRecord(record: JournalRecord): Uint8Array {
  const head = JSON.stringify(record.map(([table, { keys }]) => [table, keys]));
  const chunks: Uint8Array[] = [];
  let lines = [head];
  let length = head.length;
  for (const [, { values }] of record) {
    for (const value of values) {
      if (length > CHUNK_LENGTH) {
        chunks.push(encodeLines(lines));
        lines = [];
        length = 0;
      }
      lines.push(value);
      length += value.length;
    }
  }
  return join([...chunks, encodeLines(lines)]);
}

/** Adding the last line break to the joined text would copy all of it once more. */
function encodeLines(lines: string[]): Uint8Array {
  lines.push("");
  return toBytes(lines.join("\n"));
}

/** Reads what {@link encodeRecord} wrote. */
export function decodeRecord(bytes: Uint8Array): JournalRecord {
  const reader = new RecordReader(bytes);
  const record: JournalRecord = [];
  for (let table = reader.nextTable(); table !== undefined; table = reader.nextTable()) {
    const rows: Rows = { keys: [], values: [] };
    while (reader.nextRow()) {
      rows.keys.push(reader.key());
      rows.values.push(reader.value());
    }
    record.push([table, rows]);
  }
  return record;
}
