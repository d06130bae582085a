import { UsageError } from "../../../runtime/base/errors.ts";
import { hasColumns, listed, shown } from "../column_names.ts";
import { HEADER_SEARCH_LINES, pickHeader } from "../header.ts";
import type { SourceOptions } from "../source.ts";
import type { Part } from "./archive.ts";
import type { Book, Sheet } from "./book.ts";
import { parseInSteps } from "./part_xml.ts";
import { SheetParser, type SheetRow } from "./sheet_parser.ts";

/** A sheet that is not empty, and its header. */
export interface SheetTable {
  readonly sheet: Sheet;
  readonly part: Part;
  /** How many filled rows stand above the header. */
  readonly headerIndex: number;
  /** The names in the header, and the sheet's column for each. */
  readonly names: string[];
  readonly columns: number[];
  readonly hasRows: boolean;
}

/** The sheet that `--sheet` names, or else the one that has the wanted columns and rows under them. */
export async function pickSheet(book: Book, options: SourceOptions): Promise<SheetTable> {
  const { sheet: asked, columns: wanted = [] } = options;
  const tables: SheetTable[] = [];
  for (const sheet of asked === undefined ? book.sheets : [sheetNamed(book.sheets, asked)]) {
    const table = await tableIn(sheet, book, wanted);
    if (table) tables.push(table);
  }
  const fitting = tables.filter(({ names }) => hasColumns(names, wanted));
  const withRows = fitting.filter(({ hasRows }) => hasRows);
  if (withRows.length > 1) {
    throw new UsageError(`sheets ${namesOf(withRows)} all have rows; pick one with --sheet`);
  }
  const picked = withRows[0] ?? fitting[0] ?? tables[0];
  if (!picked) throw new UsageError("the sheet is empty; it needs at least a header with the column names");

  const others = tables.filter((table) => !fitting.includes(table) && table !== picked);
  if (others.length > 0) {
    options.onNotice?.(`only sheet ${shown(picked.sheet.name)} is read; the columns are not in ${namesOf(others)}`);
  }
  if (picked.sheet.hidden && asked === undefined) {
    options.onNotice?.(`the sheet that is read, ${shown(picked.sheet.name)}, is hidden`);
  }
  return picked;
}

function namesOf(tables: readonly SheetTable[]): string {
  return listed(tables.map(({ sheet }) => sheet.name));
}

function sheetNamed(sheets: readonly Sheet[], asked: string): Sheet {
  const sheet = sheets.find(({ name }) => name.toLowerCase() === asked.toLowerCase()) ?? sheets[Number(asked) - 1];
  if (sheet?.part) return sheet;
  const problem = sheet ? `sheet ${shown(sheet.name)} is a chart or a macro` : `no sheet ${shown(asked)}`;
  const names = sheets.filter(({ part }) => part).map(({ name }) => name);
  throw new UsageError(`${problem}; give --sheet one of ${listed(names)}`);
}

/** Reads only the top of the sheet. */
async function tableIn(sheet: Sheet, book: Book, wanted: readonly string[]): Promise<SheetTable | undefined> {
  if (!sheet.part) return undefined;
  const part = sheet.part();
  const parser = new SheetParser(part, book);
  for await (const _ of parseInSteps(part, parser)) {
    parser.mergedRanges.length = 0;
    if (parser.rows.length > HEADER_SEARCH_LINES) break;
  }
  const header = pickHeader(parser.rows.slice(0, HEADER_SEARCH_LINES).map(asHeader), wanted);
  if (!header) return undefined;
  const hasRows = header.index + 1 < parser.rows.length;
  return { sheet, part, headerIndex: header.index, names: header.cells, columns: header.columns, hasRows };
}

function asHeader(row: SheetRow, index: number): { index: number; cells: string[]; columns: number[] } {
  const named = row.cells.filter(({ text }) => text.trim() !== "").sort((a, b) => a.column - b.column);
  return { index, cells: named.map(({ text }) => text.trim()), columns: named.map(({ column }) => column) };
}
