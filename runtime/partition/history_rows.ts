import { Buffer } from "node:buffer";
import { zstdCompressSync, zstdDecompressSync } from "node:zlib";
import type { Command } from "../actor/command.ts";
import type { ErrorCode } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { join, shorten, toBytes, toText } from "../base/text.ts";
import type { Stored } from "../wire/broker.ts";
import { idAt } from "../wire/command_id.ts";
import type { HistoryEntry } from "../wire/queries.ts";

/** What many endings have in common. The code is empty for one that is done, and a time is null if the position gives it. */
type Kind = [
  command: string,
  code: ErrorCode | "",
  issuedAt: number | null,
  producer: string | null,
  storedAt: number | null,
];

/**
 * The endings of one type in one commit, as columns, which are quick to write and compress well. `deltas` holds the
 * distance of each position from the one before. `ids` has the id or first position of the few that have one, by row.
 */
type Columns = [
  number: number,
  at: number,
  kinds: Kind[],
  keys: string[],
  deltas: number[],
  kindOfRow: number[],
  ids: Record<number, string | number>,
];

/** An ending that was found in a line, with its place there. Its producer stands in for its run. */
export interface Found {
  readonly line: number;
  readonly row: number;
  readonly entry: HistoryEntry;
  readonly producer: string | null;
}

/** Only the latest kinds are searched, so that commands that all differ cost no more than others. */
const KINDS_SEARCHED = 8;
const NEWLINE = 10;

/** Gathers endings into one line of text. */
export class HistoryLine {
  readonly #kinds: Kind[] = [];
  readonly #keys: string[] = [];
  readonly #deltas: number[] = [];
  readonly #kindOfRow: number[] = [];
  readonly #ids: Columns[6] = {};
  #position = 0;
  /** About how long the line is. */
  length = 0;

  add(command: Command, code: ErrorCode | ""): void {
    const { key, position, options: { id, origin } } = command;
    const ownId = origin ?? id;
    if (ownId !== undefined) this.#ids[this.#keys.length] = ownId;
    this.#keys.push(key);
    this.#deltas.push(position - this.#position);
    this.#position = position;
    this.#kindOfRow.push(this.#kindOf(command, code));
    this.length += key.length + (id?.length ?? 0) + 10;
  }

  encode(number: number, at: number): string {
    const columns: Columns = [number, at, this.#kinds, this.#keys, this.#deltas, this.#kindOfRow, this.#ids];
    return JSON.stringify(columns);
  }

  #kindOf({ name, options, producer }: Command, code: ErrorCode | ""): number {
    const kinds = this.#kinds;
    const issuedAt = options.issuedAt ?? null;
    const storedAt = options.storedAt ?? null;
    const reportsTo = options.report === undefined ? null : producer ?? null;
    for (let index = kinds.length - 1; index >= 0 && index >= kinds.length - KINDS_SEARCHED; index--) {
      const kind = kinds[index]!;
      const isAlike = kind[0] === name && kind[1] === code && kind[3] === reportsTo;
      if (isAlike && kind[2] === issuedAt && kind[4] === storedAt) return index;
    }
    this.length += 200;
    return kinds.push([shorten(name, 80), code, issuedAt, reportsTo, storedAt]) - 1;
  }
}

/** When the endings in a line were committed. */
export function timeOfLine(line: string): number {
  return Number(line.slice(0, 50).split(",")[1]);
}

/** The endings of a key in a line, newest first. */
export function findInLine(line: string, key: string, partition: number): Found[] {
  const [number, at, kinds, keys, deltas, kindOfRow, ids] = JSON.parse(line) as Columns;
  const found: Found[] = [];
  let position = 0;
  for (const [row, delta] of deltas.entries()) {
    position += delta;
    if (keys[row] !== key) continue;
    const [command, code, issuedAt, producer, stamp] = kinds[kindOfRow[row]!]!;
    const ownId = ids[row] ?? position;
    const storedAt = stamp ?? Math.floor(position / 1000);
    const entry: HistoryEntry = {
      command,
      status: code === "" ? "done" : code === "superseded" ? "superseded" : "failed",
      at,
      id: typeof ownId === "string" ? ownId : idAt(partition, ownId),
      storedAt,
      issuedAt: issuedAt ?? storedAt,
      ...code === "" ? {} : { code },
    };
    found.push({ line: number, row, entry, producer });
  }
  return found.reverse();
}

/** Lines as a stored batch: a line of JSON with its version, and then the lines, compressed with zstd. */
export function packLines(lines: readonly string[]): Uint8Array {
  return join([toBytes('{"v":1}\n'), zstdCompressSync(`${lines.join("\n")}\n`)]);
}

/** The lines of a stored batch that hold some text. The others are never decoded. */
export function linesWith({ data, subject }: Stored, text: string): string[] {
  const headEnd = data.indexOf(NEWLINE);
  parseRecord(toText(data.subarray(0, headEnd)), subject);
  const bytes = zstdDecompressSync(data.subarray(headEnd + 1));
  const needle = Buffer.from(text);
  const lines: string[] = [];
  for (let at = bytes.indexOf(needle); at >= 0;) {
    const end = bytes.indexOf(NEWLINE, at);
    lines.push(bytes.toString("utf8", bytes.lastIndexOf(NEWLINE, at) + 1, end));
    at = bytes.indexOf(needle, end);
  }
  return lines;
}
