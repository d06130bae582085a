import type { FileHandle } from "node:fs/promises";
import { UsageError } from "../../../runtime/base/errors.ts";
import { checkColumns } from "../column_names.ts";
import { isErrorsFile } from "../error_columns.ts";
import { type FileFormat, type FilePass, type FileRow, unreadableRow } from "../file_format.ts";
import { ABOVE_HEADER, NO_COLUMN_NAME, REPEATED_HEADER, repeatsHeader } from "../header.ts";
import type { Notices } from "../notices.ts";
import { isGzip, spool } from "../open_file.ts";
import type { SourceOptions } from "../source.ts";
import { unguardFormula } from "../spreadsheet_text.ts";
import { MAX_LINE_LENGTH, TOO_LONG } from "../text_lines.ts";
import { Archive, MIB } from "./archive.ts";
import { readBook } from "./book.ts";
import { parseInSteps } from "./part_xml.ts";
import { pickSheet, type SheetTable } from "./pick_sheet.ts";
import { columnName, SheetParser, type SheetRow } from "./sheet_parser.ts";

const MAX_GUNZIPPED_BYTES = 512 * MIB;
/** A few bytes of XML can stand for a row with long shared strings, or many columns. This counts both. */
const BATCH_SIZE = 500_000;

const HIDDEN_ROW = "a row that is hidden or filtered out is loaded like the others; delete it to leave it out";
const HIDDEN_COLUMN = "a hidden column is loaded like the others";
const MERGED = "merged cells give their value only to the first of them; unmerge them and fill each";

/** Reads one sheet of an .xlsx file as a stream. A row's line is its number in the sheet. */
export const readWorkbook: FileFormat = async function* (pass, options) {
  // A zip archive is read from its end, which a gzip stream cannot be.
  const { buffer: head } = await pass.file.read(new Uint8Array(2), 0, 2, 0);
  const copy = isGzip(head) ? await spool(limited(pass.bytes())) : undefined;
  try {
    yield* readArchive(copy ?? pass.file, pass, options);
  } finally {
    await copy?.close();
  }
};

async function* limited(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MAX_GUNZIPPED_BYTES) {
      throw new UsageError(`the gzipped workbook is over the limit of ${MAX_GUNZIPPED_BYTES / MIB} MiB; gunzip it`);
    }
    yield chunk;
  }
}

async function* readArchive(file: FileHandle, pass: FilePass, options: SourceOptions): AsyncGenerator<FileRow[]> {
  const book = await readBook(await Archive.open(file));
  const table = await pickSheet(book, options);
  checkColumns(table.names, options);
  // Damage shows only in the checksum at the end, and by then the damaged rows would have been sent.
  for await (const _ of table.part.chunks());

  const parser = new SheetParser(table.part, book);
  const rows = new TableRows(table, parser.hiddenColumns, pass.notices);
  for await (const share of parseInSteps(table.part, parser)) {
    pass.setProgress(share);
    for (const batch of inBatches(parser.rows.splice(0), table.names.length)) {
      yield batch.flatMap((row) => rows.take(row) ?? []);
    }
    for (const range of parser.mergedRanges.splice(0)) rows.noteMerged(range);
  }
}

function* inBatches(rows: readonly SheetRow[], width: number): Generator<SheetRow[]> {
  for (let start = 0, end = 0; start < rows.length; start = end) {
    for (let size = 0; end < rows.length && size < BATCH_SIZE; end++) size += rows[end]!.length + width;
    yield rows.slice(start, end);
  }
}

/** Puts the cells of a sheet's rows under its header, and gives notice of whatever the user would not expect. */
class TableRows {
  readonly #table: SheetTable;
  readonly #hiddenColumns: Uint8Array;
  readonly #notices: Notices;
  /** For each of the sheet's columns that has a name, the index of that name. */
  readonly #slots: ReadonlyMap<number, number>;
  readonly #ofErrorsFile: boolean;
  #taken = 0;
  #headerNumber = 0;

  constructor(table: SheetTable, hiddenColumns: Uint8Array, notices: Notices) {
    this.#table = table;
    this.#hiddenColumns = hiddenColumns;
    this.#notices = notices;
    this.#slots = new Map(table.columns.map((column, slot) => [column, slot]));
    this.#ofErrorsFile = isErrorsFile(table.names);
  }

  /** Takes the sheet's next row. Those down to the header give nothing. */
  take(row: SheetRow): FileRow | undefined {
    const index = this.#taken++;
    if (index > this.#table.headerIndex) return this.#rowOf(row);
    if (index < this.#table.headerIndex) this.#notices.add(`row ${row.number}`, ABOVE_HEADER);
    else {
      this.#headerNumber = row.number;
      for (const column of this.#table.columns) {
        if (this.#hiddenColumns[column]) this.#notices.add(`column ${columnName(column)}`, HIDDEN_COLUMN);
      }
    }
    return undefined;
  }

  noteMerged(range: string): void {
    const firstRow = Number(/^[A-Z]+(\d+):[A-Z]+\d+$/.exec(range)?.[1]);
    if (firstRow > this.#headerNumber) this.#notices.add(`cells ${range}`, MERGED);
  }

  #rowOf({ number: line, hidden, cells, length }: SheetRow): FileRow | undefined {
    if (length > MAX_LINE_LENGTH) return unreadableRow(line, cells[0]!.text, TOO_LONG);
    const columns = this.#table.names;
    const values = new Array<string>(columns.length).fill("");
    let isEmpty = true;
    let refused: string | undefined;
    for (const { column, text, notice } of cells) {
      const slot = this.#slots.get(column);
      const isBlank = text.trim() === "";
      const message = slot !== undefined ? notice : isBlank ? undefined : NO_COLUMN_NAME;
      if (message !== undefined) this.#notices.add(`cell ${columnName(column)}${line}`, message);
      isEmpty &&= isBlank;
      if (slot === undefined) continue;
      if (values[slot] !== "") refused = `the row has two cells in column ${columnName(column)}; save it again`;
      values[slot] = this.#ofErrorsFile ? unguardFormula(text) : text;
    }
    if (isEmpty) return undefined;
    if (repeatsHeader(values, columns)) {
      this.#notices.add(`row ${line}`, REPEATED_HEADER);
      return undefined;
    }
    if (hidden) this.#notices.add(`row ${line}`, HIDDEN_ROW);
    return { position: 0, line, columns, values, refused };
  }
}
