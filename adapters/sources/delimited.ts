import { UsageError } from "../../runtime/base/errors.ts";
import { hasColumns, shown } from "./column_names.ts";
import { type FieldSplitter, fieldSplitter } from "./delimited_fields.ts";
import { DelimitedRows } from "./delimited_rows.ts";
import { type FileRow, type TextPass, unreadableRow } from "./file_format.ts";
import { ABOVE_HEADER, filled, HEADER_SEARCH_LINES, pickHeader } from "./header.ts";
import type { Notices } from "./notices.ts";
import type { SourceOptions } from "./source.ts";
import { swallowedRows } from "./stray_quotes.ts";
import { decodeText } from "./text_decoding.ts";
import { joinLines, MAX_LINE_LENGTH, splitLines, TOO_LONG, withoutEnd } from "./text_lines.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const BAD_QUOTE = 'a quoted field is not closed properly; end it with ", and write "" for a quote inside it';

/** One line, or several that quotes join. It has no cells if it is malformed. */
interface TextRecord {
  readonly text: string;
  readonly cells: string[] | undefined;
  readonly lineCount: number;
}

/** Reads CSV and its relatives. */
export async function* readDelimited({ bytes, notices }: TextPass, options: SourceOptions): AsyncGenerator<FileRow[]> {
  let records: Records | undefined;
  let head: string[] = [];
  let headLength = 0;
  for await (let lines of splitLines(decodeText(bytes(), options))) {
    if (!records) {
      head = head.concat(lines);
      for (const line of lines) headLength += line.length;
      if (head.length < HEADER_SEARCH_LINES && headLength <= MAX_LINE_LENGTH) continue;
      records = await recordsFor(head, options, notices);
      lines = head.splice(0);
    }
    yield records.take(lines, false);
  }
  yield (records ?? await recordsFor(head, options, notices)).take(head, true);
}

/** The character that `--delimiter` names. */
export function delimiterOf(option: string): string {
  const delimiter = /^(tab|\\t)$/i.test(option) ? "\t" : option;
  if (/^[^"\r\n]$/.test(delimiter)) return delimiter;
  throw new UsageError(`--delimiter must be "tab" or one character other than a quote, not ${shown(option)}`);
}

/** Finds the header and the delimiter together: the right delimiter is the one that reveals the wanted columns. */
async function recordsFor(head: string[], options: SourceOptions, notices: Notices): Promise<Records> {
  const wanted = options.columns ?? [];
  const tooLong = head.findIndex((line) => line.length > MAX_LINE_LENGTH);
  const top = head.slice(0, Math.min(HEADER_SEARCH_LINES, tooLong < 0 ? Infinity : tooLong));
  const declared = /^"?sep=(.)[\s",;|]*$/i.exec(top[0] ?? "")?.[1];
  const named = options.delimiter ?? declared;
  const splitters = await Promise.all((named === undefined ? DELIMITERS : [delimiterOf(named)]).map(fieldSplitter));
  const candidates: { index: number; splitter: FieldSplitter; cells: string[]; lineCount: number }[] = [];
  // A line inside a quoted field is no header. This holds where each splitter's next record starts.
  const starts = splitters.map((): number => declared === undefined ? 0 : 1);
  for (let index = 0; index < top.length; index++) {
    const readings = splitters.flatMap((splitter, which) => {
      if (index < starts[which]!) return [];
      const { cells = [], lineCount } = recordAt(top, index, splitter, true)!;
      if (cells.length > 1) starts[which] = index + lineCount;
      return [{ index, splitter, cells, lineCount }];
    });
    candidates.push(...readings.sort((a, b) => b.cells.length - a.cells.length));
  }
  const found = pickHeader(candidates, wanted);
  if (tooLong >= 0 && !(found && hasColumns(found.cells, wanted))) {
    throw new UsageError(`line ${tooLong + 1}: ${TOO_LONG}, and no header comes before it`);
  }
  if (!found) throw new UsageError("the file is empty; it needs at least a header with the column names");
  if (top[found.index]!.includes("\0")) throw new UsageError("this is not a text file, or it needs --encoding");

  const { splitter, index, lineCount } = found;
  const headerLines = top.slice(index, index + lineCount).map(withoutEnd);
  if (found.cells.length > 1 && swallowedRows(headerLines, splitter, found.cells.length, 0) !== "no") {
    const range = `lines ${index + 1} to ${index + lineCount}`;
    throw new UsageError(`a quote in the header joins ${range}; remove it, or put every name in quotes`);
  }
  const rows = new DelimitedRows(found.cells, splitter, options, notices);
  for (let above = declared === undefined ? 0 : 1; above < index; above++) {
    if (filled(top[above]!.split(splitter.delimiter)) > 0) notices.add(`line ${above + 1}`, ABOVE_HEADER);
  }
  rows.learnStyle(top.slice(index + lineCount).map(withoutEnd), index + lineCount + 1);
  return new Records(splitter, rows, index + lineCount);
}

/** The record that starts at a line. Unless the file ends with `lines`, one whose quotes are still open gives nothing. */
function recordAt(lines: string[], start: number, splitter: FieldSplitter, atEnd: boolean): TextRecord | undefined {
  const first = withoutEnd(lines[start]!);
  if (first.length > MAX_LINE_LENGTH) return { text: first, cells: undefined, lineCount: 1 };
  const cells = splitter.simple(first);
  if (cells) return { text: first, cells, lineCount: 1 };

  let length = 0;
  for (let at = start; at < lines.length; at++) {
    const line = withoutEnd(lines[at]!);
    length += line.length + 1;
    const ending = length > MAX_LINE_LENGTH + 1 ? "broken" : splitter.ending(line, at > start);
    if (ending === "broken") return { text: first, cells: splitter.literal(first), lineCount: 1 };
    if (ending === "open") continue;
    const text = joinLines(lines.slice(start, at + 1));
    return { text, cells: splitter.simple(text) ?? splitter.full(text), lineCount: at - start + 1 };
  }
  return atEnd ? { text: first, cells: undefined, lineCount: 1 } : undefined;
}

/** Turns lines into rows. It holds lines back only while a quoted field is open. */
class Records {
  readonly #splitter: FieldSplitter;
  readonly #rows: DelimitedRows;
  readonly #headerEnd: number;
  #held: string[] = [];
  #linesDone = 0;

  /** `headerEnd` is the number of the header's last line. */
  constructor(splitter: FieldSplitter, rows: DelimitedRows, headerEnd: number) {
    this.#splitter = splitter;
    this.#rows = rows;
    this.#headerEnd = headerEnd;
  }

  take(fresh: string[], atEnd: boolean): FileRow[] {
    const lines = this.#held.length > 0 ? this.#held.concat(fresh) : fresh;
    const rows: FileRow[] = [];
    let at = Math.max(0, this.#headerEnd - this.#linesDone);
    while (at < lines.length) {
      const record = recordAt(lines, at, this.#splitter, atEnd);
      if (!record) break;
      const row = this.#row(record, this.#linesDone + at + 1);
      if (row) rows.push(row);
      at += record.lineCount;
    }
    this.#held = lines.slice(at);
    this.#linesDone += at;
    return rows;
  }

  #row({ text, cells }: TextRecord, line: number): FileRow | undefined {
    if (text.length > MAX_LINE_LENGTH) return unreadableRow(line, text, TOO_LONG);
    return cells ? this.#rows.row(text, cells, line) : unreadableRow(line, text, BAD_QUOTE);
  }
}
