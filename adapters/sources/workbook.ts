import { Buffer } from "node:buffer";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { hasColumns, listed, shown } from "./column_names.ts";
import type { FileFormat } from "./file_format.ts";
import { Header, HEADER_SEARCH_LINES, pickHeader } from "./header.ts";
import type { SourceOptions } from "./source.ts";
import { plainDigits } from "./spreadsheet_text.ts";

/** A workbook is a zip archive, which is read whole. */
const MAX_WORKBOOK_BYTES = 50 * 2 ** 20;
const BATCH_ROWS = 2000;

interface Sheet {
  readonly name: string;
  readonly data: readonly (readonly unknown[])[];
  readonly header: { index: number; cells: string[] } | undefined;
}

/** Reads one sheet of an .xlsx file. A row's line is its number in the sheet. */
export const readWorkbook: FileFormat = async function* (bytes, options) {
  const wanted = options.columns ?? [];
  const sheets = (await load(bytes())).map(({ sheet, data }): Sheet => {
    const top = data.slice(0, HEADER_SEARCH_LINES).map((row, index) => ({ index, cells: row.map(textOf) }));
    return { name: sheet, data, header: pickHeader(top, wanted) };
  });
  const { data, header: found } = pickSheet(sheets, options) ?? {};
  if (!data || !found) throw new UsageError("the sheet is empty; it needs at least a header with the column names");
  const header = new Header(found.cells, wanted);
  for (let start = found.index + 1; start < data.length; start += BATCH_ROWS) {
    yield data.slice(start, start + BATCH_ROWS).flatMap((row, i) => header.row(row.map(textOf), start + i + 1) ?? []);
  }
};

async function load(bytes: AsyncIterable<Uint8Array>): Promise<{ sheet: string; data: unknown[][] }[]> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of bytes) {
    size += chunk.length;
    if (size > MAX_WORKBOOK_BYTES) throw new UsageError("the workbook is larger than 50 MiB; save it as CSV");
    chunks.push(chunk);
  }
  const { default: readExcelFile } = await import("read-excel-file/node");
  try {
    return await readExcelFile(Buffer.concat(chunks), { parseNumber: numberText });
  } catch (error) {
    throw new UsageError(`not a readable .xlsx workbook (${messageOf(error)}); unzip it, or save it as .xlsx or CSV`);
  }
}

function pickSheet(sheets: Sheet[], { sheet: asked, columns = [] }: SourceOptions): Sheet | undefined {
  if (asked !== undefined) {
    const sheet = sheets.find(({ name }) => name.toLowerCase() === asked.toLowerCase()) ?? sheets[Number(asked) - 1];
    if (sheet) return sheet;
    throw new UsageError(`no sheet ${shown(asked)}; give --sheet one of ${listed(sheets.map(({ name }) => name))}`);
  }
  const fitting = sheets.filter(({ header }) => header && hasColumns(header.cells, columns));
  if (fitting.length > 1) {
    throw new UsageError(`sheets ${listed(fitting.map(({ name }) => name))} all have rows; pick one with --sheet`);
  }
  return fitting[0] ?? sheets.find(({ header }) => header);
}

/** Integers keep their digits. A fraction loses the binary noise that a sheet stores but never shows. */
function numberText(stored: string): string {
  return /^-?\d+\.\d+$/.test(stored) ? String(Number(Number(stored).toPrecision(15))) : plainDigits(stored);
}

function textOf(cell: unknown): string {
  if (cell instanceof Date) return cell.toJSON()?.replace(/T00:00:00\.000Z$|(\.000)?Z$/, "") ?? "";
  return String(cell ?? "");
}
