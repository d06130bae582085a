import { checkColumns, findColumn, type WantedColumns } from "./column_names.ts";
import type { FieldSplitter } from "./delimited_fields.ts";
import { isErrorsFile } from "./error_columns.ts";
import { type FileRow, unreadableRow } from "./file_format.ts";
import { filled, REPEATED_HEADER, repeatsHeader } from "./header.ts";
import type { Notices } from "./notices.ts";
import { unguardFormula } from "./spreadsheet_text.ts";
import { swallowedRows } from "./stray_quotes.ts";
import { LINE_END, UNDECODABLE } from "./text_lines.ts";

/** What MySQL and PostgreSQL write for a null. In quotes it is text. */
const NULL_MARK = "\\N";
/** Whatever makes a record need a second look. One search for them all keeps the usual record fast. */
const SPECIAL = /['\uFFFD\r\n]|\\N|NULL/;
/** The share of the first rows that must end in a delimiter for that to count as the file's style. */
const STYLE_SHARE = 0.8;

const NULL_READ = `${NULL_MARK} is read as a database's null; put it in quotes if it is text`;
const NULL_WORD = "NULL is read as text; if it stands for a database's null, leave the field empty";
const UNGUARDED = "the apostrophe that keeps a spreadsheet from running text as a formula is taken off";
const TRAILING = "the rows end in a delimiter and the header does not; check that no field holds one without quotes";

/** Makes rows of the records under a header. */
export class DelimitedRows {
  readonly #splitter: FieldSplitter;
  readonly #notices: Notices;
  readonly #columns: string[];
  /** The indexes of the wanted columns, key first. */
  readonly #wanted: number[];
  readonly #ofErrorsFile: boolean;
  /** How many fields a row may have, if those past the header are empty. */
  #maxFields: number;

  constructor(header: readonly string[], splitter: FieldSplitter, wanted: WantedColumns, notices: Notices) {
    const names = header.map((cell) => unguardFormula(cell.trim()));
    const columns = names.slice(0, names.findLastIndex((name) => name !== "") + 1);
    checkColumns(
      columns,
      wanted,
      header.length === 1 ? ", or the delimiter with --delimiter" : ", or add a header line",
    );
    this.#splitter = splitter;
    this.#notices = notices;
    this.#columns = columns;
    this.#wanted = (wanted.columns ?? []).map((name) => findColumn(columns, name));
    this.#ofErrorsFile = isErrorsFile(columns);
    // A delimiter inside a field pushes an empty last field past the header. That takes a last column that may be
    // empty, and one before it that holds free text or an amount.
    const isFree = columns.map((_, index) => !this.#wanted.includes(index));
    const canShift = isFree.at(-1) && isFree.slice(0, -1).includes(true);
    this.#maxFields = canShift ? header.length : Infinity;
  }

  /** Learns from the first lines under the header whether the file's writer ends each row with a delimiter. */
  learnStyle(lines: readonly string[], firstLine: number): void {
    const sample = lines.map((line) => this.#splitter.simple(line) ?? [])
      .filter((cells) => cells.length >= this.#columns.length && filled(cells) > 0);
    const trailing = sample.filter((cells) => cells.length > this.#maxFields && cells.at(-1)!.trim() === "");
    if (trailing.length < STYLE_SHARE * sample.length || trailing.every((cells) => this.#looksSplit(cells))) return;
    this.#maxFields = Math.min(...trailing.map((cells) => cells.length));
    this.#notices.add(`line ${firstLine}`, TRAILING);
  }

  /** The row for a record. An empty one gives none, nor does the header again, as in files joined end to end. */
  row(text: string, cells: string[], line: number): FileRow | undefined {
    const columns = this.#columns;
    if (cells[0]!.trim() === "" && filled(cells) === 0) return undefined;
    if (repeatsHeader(cells, columns)) {
      this.#notices.add(`line ${line}`, REPEATED_HEADER);
      return undefined;
    }
    const refused = cells.length === columns.length ? undefined : this.#fitToHeader(cells);
    const row = { position: 0, line, columns, values: cells, refused };
    return SPECIAL.test(text) ? this.#lookAgain(row, text, cells, line) : row;
  }

  /** Drops the fields past the header, or says why the row does not fit it. */
  #fitToHeader(cells: string[]): string | undefined {
    const width = this.#columns.length;
    const counts = `the row has ${cells.length} fields and the header has ${width}`;
    if (cells.length < width) return `${counts}; it may be cut short`;
    if (cells.length <= this.#maxFields && filled(cells.slice(width)) === 0) {
      cells.length = width;
      return undefined;
    }
    cells.push(cells.splice(width - 1).join(","));
    return `${counts}; quote a field that holds the delimiter`;
  }

  /** Whether two neighbours look like the halves of `1,234.50` or of `Smith, John`. */
  #looksSplit(cells: readonly string[]): boolean {
    // Some writers put a space after every delimiter.
    if (cells.slice(1, -1).every((cell) => cell.startsWith(" ")) && cells.length > 3) return false;
    const byCommas = this.#splitter.delimiter === ",";
    return cells.some((cell, index) => {
      if (index === 0 || this.#wanted.includes(index - 1) || this.#wanted.includes(index)) return false;
      if (/^ \S/.test(cell)) return true;
      return byCommas && /^\D{0,4}\d{1,3}$/.test(cells[index - 1]!) && /^\d{3}(\.\d+)?\D{0,4}$/.test(cell);
    });
  }

  #lookAgain(row: FileRow, text: string, cells: string[], line: number): FileRow {
    const note = (message: string): void => this.#notices.add(`line ${line}`, message);
    let refused = text.includes("\uFFFD") ? UNDECODABLE : row.refused;
    const lines = text.split(LINE_END);
    if (lines.length > 1) {
      const range = `lines ${line} to ${line + lines.length - 1}`;
      const swallowed = swallowedRows(lines, this.#splitter, this.#columns.length, this.#wanted[0] ?? 0);
      if (swallowed === "likely") {
        const fix = "remove it if it is stray, or put every field of the row in quotes if it is not";
        return unreadableRow(line, text, `a quote joins ${range}, which look like rows, into one field; ${fix}`);
      }
      if (refused !== undefined) refused += ` (quotes make one row of ${range})`;
      else if (swallowed === "possibly") {
        this.#notices.add(range, "quotes make one row of lines that could be rows of their own; check for a stray one");
      }
    }
    const quoted = text.includes(`"${NULL_MARK}"`) ? this.#splitter.quoted(text) : [];
    const values = cells.map((cell, index) => {
      if (cell === NULL_MARK && !quoted[index]) {
        note(NULL_READ);
        return null;
      }
      if (cell === "NULL") note(NULL_WORD);
      const value = unguardFormula(cell);
      if (value !== cell && !this.#ofErrorsFile) note(UNGUARDED);
      return value;
    });
    return { ...row, values, refused };
  }
}
