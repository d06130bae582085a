import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { identityOf } from "../sources/column_names.ts";
import { ERROR_COLUMNS, isErrorsFile, nameInErrorsFile } from "../sources/error_columns.ts";
import { isUnreadable } from "../sources/file_format.ts";
import { jsonLinesOf, scratchFile, writeAll } from "../sources/open_file.ts";
import type { Row } from "../sources/source.ts";
import { exportFormat } from "./export_formats.ts";
import { WholeFile } from "./whole_file.ts";

/** A row that was refused or whose command failed. */
export interface BadRow {
  /** The source's name. */
  readonly source: string;
  /** The run's as-of time for that source. Loading the file again then keeps the row's age. */
  readonly asOf?: number;
  readonly row: Pick<Row, "line" | "columns" | "values">;
  readonly cause: string;
}

const { source, line, cause, asOf, text } = ERROR_COLUMNS;
const LEADING = [source, line, cause, asOf];
const MAX_COLUMNS = 1000;
const BUFFER_LENGTH = 65_536;

/**
 * The file of `--errors`: each bad row's source, line, cause and as-of time, then its own columns. It can be fixed and
 * loaded with the same flags. It is CSV unless the name ends in `.tsv` or `.jsonl`. Sources can differ in their
 * columns, so rows wait in a scratch file until `close` knows them all.
 */
export class ErrorsFile {
  readonly #path: string;
  readonly #scratch: FileHandle;
  readonly #columns: string[] = [...LEADING];
  readonly #indexes = new Map(LEADING.map((name, index) => [identityOf(name), index]));
  #buffer = "";
  #writing: Promise<void> = Promise.resolve();
  #closing: Promise<void> | undefined;
  #count = 0;

  private constructor(path: string, scratch: FileHandle) {
    this.#path = path;
    this.#scratch = scratch;
  }

  /** Throws a `UsageError` now, not after the run, if the file cannot be written. */
  static async open(path: string): Promise<ErrorsFile> {
    await (await WholeFile.create(path)).discard();
    return new ErrorsFile(path, await scratchFile());
  }

  /** How many rows were added. */
  get count(): number {
    return this.#count;
  }

  /** Adds a row. Several sources may add at once; awaiting it keeps memory bounded. */
  add(bad: BadRow): Promise<void> {
    const { row } = bad;
    const time = bad.asOf === undefined ? null : new Date(bad.asOf).toISOString();
    const cells: (string | null)[] = [bad.source, String(row.line), bad.cause, time];
    const hasOurColumns = isUnreadable(row.columns) || isErrorsFile(row.columns);
    row.columns.forEach((name, i) => {
      const value = row.values[i] ?? null;
      const index = this.#indexOf(hasOurColumns ? name : nameInErrorsFile(name));
      // The leading columns of a row that came from an errors file are replaced.
      if (index !== undefined && index < LEADING.length) return;
      if (index !== undefined && cells[index] === undefined) cells[index] = value;
      else if (value) {
        const spare = this.#indexOf(text)!;
        cells[spare] = `${cells[spare] ?? ""} ${name}=${value}`.trim();
      }
    });
    this.#count++;
    this.#buffer += `${JSON.stringify(cells)}\n`;
    return this.#buffer.length < BUFFER_LENGTH ? this.#writing : this.#flush();
  }

  /** Writes the file, whole. With no bad rows it has only a header, so that an earlier run's rows do not linger. */
  close(): Promise<void> {
    this.#closing ??= this.#publish().finally(() => this.#scratch.close());
    return this.#closing;
  }

  /** Lets go of the rows without writing the file. After `close` it does nothing. */
  async discard(): Promise<void> {
    if (this.#closing !== undefined) return;
    this.#closing = this.#scratch.close();
    await this.#closing;
  }

  /** A column's place in the file. One with no name, or past the limit, has none. */
  #indexOf(name: string): number | undefined {
    const key = identityOf(name);
    if (!this.#indexes.has(key) && key !== "" && (this.#columns.length < MAX_COLUMNS || name === text)) {
      this.#indexes.set(key, this.#columns.length);
      this.#columns.push(name);
    }
    return this.#indexes.get(key);
  }

  #flush(): Promise<void> {
    const bytes = Buffer.from(this.#buffer);
    this.#buffer = "";
    this.#writing = this.#writing.then(() => writeAll(this.#scratch, bytes));
    return this.#writing;
  }

  async #publish(): Promise<void> {
    await this.#flush();
    const jsonLines = /\.(jsonl|ndjson)(\.gz)?$/i.test(this.#path);
    const format = jsonLines ? "jsonl" : /\.tsv(\.gz)?$/i.test(this.#path) ? "tsv" : "csv";
    const encoder = exportFormat(this.#path, format)(this.#columns);
    const file = await WholeFile.create(this.#path);
    try {
      // People fix this file in a spreadsheet, which takes it for UTF-8 only after a byte-order mark.
      await file.write(jsonLines ? encoder.head : `\uFEFF${encoder.head}`);
      for await (const rows of jsonLinesOf<(string | null)[]>(this.#scratch)) {
        await file.write(rows.map(encoder.row).join(""));
      }
      await file.commit();
    } finally {
      await file.discard();
    }
  }
}
