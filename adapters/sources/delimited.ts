import { UsageError } from "../../runtime/base/errors.ts";
import { hasColumns, shown } from "./column_names.ts";
import { type FieldSplitter, fieldSplitter } from "./delimited_fields.ts";
import { type FileFormat, type FileRow, unreadableRow } from "./file_format.ts";
import { Header, HEADER_SEARCH_LINES, pickHeader } from "./header.ts";
import type { SourceOptions } from "./source.ts";
import { decodeText } from "./text_decoding.ts";
import { MAX_LINE_LENGTH, splitLines, TOO_LONG, UNDECODABLE } from "./text_lines.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const BAD_QUOTE = 'a quoted field is not closed properly; end it with ", and write "" for a quote inside it';

/** Reads CSV and its relatives. */
export const readDelimited: FileFormat = async function* (bytes, options) {
  let records: Records | undefined;
  let head: string[] = [];
  let headLength = 0;
  for await (let lines of splitLines(decodeText(bytes(), options))) {
    if (!records) {
      head = head.concat(lines);
      for (const line of lines) headLength += line.length;
      if (head.length < HEADER_SEARCH_LINES && headLength <= MAX_LINE_LENGTH) continue;
      records = await recordsFor(head, options);
      lines = head.splice(0);
    }
    yield records.take(lines, false);
  }
  yield (records ?? await recordsFor(head, options)).take(head, true);
};

/** The character that `--delimiter` names. */
export function delimiterOf(option: string): string {
  const delimiter = /^(tab|\\t)$/i.test(option) ? "\t" : option;
  if (/^[^"\r\n]$/.test(delimiter)) return delimiter;
  throw new UsageError(`--delimiter must be "tab" or one character other than a quote, not ${shown(option)}`);
}

/** Finds the header and the delimiter together: the right delimiter is the one that reveals the wanted columns. */
async function recordsFor(head: string[], options: SourceOptions): Promise<Records> {
  const wanted = options.columns ?? [];
  const tooLong = head.findIndex((line) => line.length > MAX_LINE_LENGTH);
  const top = head.slice(0, Math.min(HEADER_SEARCH_LINES, tooLong < 0 ? Infinity : tooLong));
  const declared = /^"?sep=(.)/i.exec(top[0] ?? "")?.[1];
  const named = options.delimiter ?? declared;
  const splitters = await Promise.all((named === undefined ? DELIMITERS : [delimiterOf(named)]).map(fieldSplitter));
  const candidates = top.flatMap((text, index) => {
    if (index === 0 && declared !== undefined) return [];
    return splitters.map((splitter) => ({ index, splitter, cells: splitter.simple(text) ?? splitter.full(text) ?? [] }))
      .sort((a, b) => b.cells.length - a.cells.length);
  });
  const found = pickHeader(candidates, wanted);
  if (tooLong >= 0 && !(found && hasColumns(found.cells, wanted))) {
    throw new UsageError(`line ${tooLong + 1}: ${TOO_LONG}, and no header comes before it`);
  }
  if (!found) throw new UsageError("the file is empty; it needs at least a header with the column names");
  if (top[found.index]!.includes("\0")) throw new UsageError("this is not a text file, or it needs --encoding");
  const hint = found.cells.length === 1 ? ", or the delimiter with --delimiter" : ", or add a header line";
  return new Records(found.splitter, new Header(found.cells, wanted, hint), found.index + 1);
}

/** Turns lines into rows. It holds lines back only while a quoted field is open. */
class Records {
  readonly #splitter: FieldSplitter;
  readonly #header: Header;
  readonly #headerLine: number;
  #held: string[] = [];
  #linesDone = 0;

  constructor(splitter: FieldSplitter, header: Header, headerLine: number) {
    this.#splitter = splitter;
    this.#header = header;
    this.#headerLine = headerLine;
  }

  take(fresh: string[], atEnd: boolean): FileRow[] {
    const lines = this.#held.length > 0 ? this.#held.concat(fresh) : fresh;
    const rows: FileRow[] = [];
    let at = Math.max(0, this.#headerLine - this.#linesDone);
    while (at < lines.length) {
      const line = this.#linesDone + at + 1;
      let text = lines[at]!;
      let cells = this.#splitter.simple(text);
      let span = 1;
      if (!cells && text.length <= MAX_LINE_LENGTH) {
        const extent = this.#extent(lines, at);
        if (extent === "open" && !atEnd) break;
        if (typeof extent === "number") {
          span = extent;
          text = lines.slice(at, at + span).join("\n");
          cells = this.#splitter.full(text);
        }
      }
      at += span;
      const row = this.#row(text, cells, line);
      if (row) rows.push(row);
    }
    this.#held = lines.slice(at);
    this.#linesDone += at;
    return rows;
  }

  /** How many lines the record at `start` has. */
  #extent(lines: string[], start: number): number | "open" | "broken" {
    let length = 0;
    for (let at = start; at < lines.length; at++) {
      length += lines[at]!.length + 1;
      const ending = length > MAX_LINE_LENGTH + 1 ? "broken" : this.#splitter.ending(lines[at]!, at > start);
      if (ending !== "open") return ending === "closed" ? at - start + 1 : ending;
    }
    return "open";
  }

  #row(text: string, cells: string[] | undefined, line: number): FileRow | undefined {
    if (text.length > MAX_LINE_LENGTH) return unreadableRow(line, text, TOO_LONG);
    if (!cells) return unreadableRow(line, text, BAD_QUOTE);
    const row = this.#header.row(cells, line);
    return row && text.includes("\uFFFD") ? { ...row, refused: UNDECODABLE } : row;
  }
}
