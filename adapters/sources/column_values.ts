/** Turns a driver's values into text that depends neither on the server's settings nor on how it stores them. @module */
import { Buffer, isUtf8 } from "node:buffer";
import { findColumn, shown } from "./column_names.ts";
import type { Cell, Column, Database, TextRow } from "./database.ts";
import type { Relation } from "./relation.ts";
import type { SourceOptions } from "./source.ts";

/** A row's text, and why it cannot be trusted if it cannot. */
export interface RowText {
  readonly values: TextRow;
  refused?: string;
}

/** Makes the text of some rows. It may change the rows that it is given. */
export type ToText = (rows: Cell[][]) => Promise<RowText[]>;

/** A binary column of this fixed length holds UUIDs. */
const UUID_BYTES = 16;
const SCAN_ROWS = 1_000;

/**
 * The columns that hold binary data rather than text. A whole column is one or the other: were it decided for each
 * value, the bytes `ff` and the text "ff" would be the same key.
 */
export async function findHexColumns(database: Database, { columns, from }: Relation): Promise<string[]> {
  const found = new Set(columns.filter(({ paddedTo }) => paddedTo === UUID_BYTES));
  let open = columns.filter((column) => (column.kind === "bytes" || column.kind === "any") && !found.has(column));
  // Each pass ends at the first binary value, so a column of them costs one chunk and not the whole table.
  while (open.length > 0) {
    const quoted = open.map(({ name }) => `s.${database.quote(name)}`);
    // SQLite sorts every blob after every other value, and comparing is cheaper than asking for a type.
    const blobs = quoted.map((column) => `${column} >= X''`).join(" or ");
    const sql = `select ${quoted.join(", ")} from ${from}${database.dialect === "sqlite" ? ` where ${blobs}` : ""}`;
    let binary: Column[] = [];
    for await (const rows of database.stream(sql, SCAN_ROWS)) {
      binary = open.filter((column, index) => rows.some((row) => isBinary(row[index]!, column)));
      if (binary.length > 0) break;
    }
    if (binary.length === 0) break;
    for (const column of binary) found.add(column);
    open = open.filter((column) => !found.has(column));
  }
  return Array.from(found, ({ name }) => name);
}

function isBinary(cell: Cell, { paddedTo }: Column): boolean {
  if (!(cell instanceof Uint8Array)) return false;
  const end = paddedTo === undefined ? cell.length : cell.findLastIndex((byte) => byte !== 0) + 1;
  const isControl = (byte: number): boolean => byte < 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d;
  return !isUtf8(cell) || cell.subarray(0, end).some(isControl);
}

/** The way from a relation's cells to text. */
export function textMaker(
  database: Database,
  { columns, names }: Relation,
  hexColumns: readonly string[],
  { columns: wanted = [], issuedAtColumn }: SourceOptions,
): ToText {
  const actorKey = wanted[0] === undefined ? -1 : findColumn(names, wanted[0]);
  const issuedAt = issuedAtColumn === undefined ? -1 : findColumn(names, issuedAtColumn);
  return async (cells) => {
    const rows = cells.map((values): RowText => ({ values: values as TextRow }));
    for (const [index, column] of columns.entries()) {
      const inHex = hexColumns.includes(column.name);
      const identifies = findColumn(wanted, column.name) >= 0 || /(^|[\W_])(id|ID)$|Id$/.test(column.name);
      for (let at = 0; at < cells.length; at++) {
        const cell = cells[at]![index] ?? null;
        if (cell === null) continue;
        const row = rows[at]!;
        if (typeof cell === "object") {
          row.values[index] = bytesText(cell, column, inHex);
        } else if (typeof cell === "number" || column.kind === "float") {
          const text = withoutExponent(String(cell));
          row.values[index] = text;
          if (identifies && Math.abs(Number(cell)) >= (column.exactBelow ?? 2 ** 53)) {
            row.refused = `${column.name} ${text} is stored as a floating-point number, which has lost digits; ` +
              "keep it in a text or integer column";
          }
        } else if (index === actorKey && cell.includes("\uFFFD")) {
          row.refused = `${column.name} ${shown(cell)} has bytes that are not UTF-8; mend it, or read it as a blob`;
        }
      }
      if (column.kind !== "instant" && column.kind !== "money") continue;
      const filled = rows.filter(({ values }) => values[index] !== null);
      const standard = await database.standardize!(column, filled.map(({ values }) => values[index]!));
      // MySQL writes a time with no zone, which would pass for a local one.
      const zone = index === issuedAt && database.dialect === "mysql" ? "Z" : "";
      for (const [at, { values }] of filled.entries()) values[index] = standard[at] + zone;
    }
    return rows;
  };
}

/** The text that a plan of version 1 was made with. Its fingerprint covers every value. */
export const version1Text: ToText = (rows) =>
  Promise.resolve(rows.map((cells) => ({
    values: cells.map((cell) =>
      cell instanceof Uint8Array ? Buffer.from(cell).toString() : cell === null ? null : String(cell)
    ),
  })));

function bytesText(bytes: Uint8Array, column: Column, inHex: boolean): string {
  const buffer = Buffer.from(bytes);
  if (column.kind === "bits") return BigInt(`0x0${buffer.toString("hex")}`).toString();
  return buffer.toString(inHex || isBinary(bytes, column) ? "hex" : "utf8");
}

/** `1.5e+06` gives `1500000`, and `1e-07` gives `0.0000001`. */
function withoutExponent(text: string): string {
  const parts = /^(-?)(\d)\.?(\d*)e([+-]?\d+)$/i.exec(text);
  if (parts === null) return text;
  const [, sign, first, rest, exponent] = parts;
  const digits = first! + rest!;
  const point = Number(exponent) + 1;
  if (point <= 0) return `${sign}0.${"0".repeat(-point)}${digits}`;
  if (point >= digits.length) return sign + digits.padEnd(point, "0");
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}
