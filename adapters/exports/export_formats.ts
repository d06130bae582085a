import { UsageError } from "../../runtime/base/errors.ts";
import { shown } from "../sources/column_names.ts";
import { guardFormula } from "../sources/spreadsheet_text.ts";

/** A value to export. Objects and arrays stay as they are in JSON Lines, and are JSON text elsewhere. */
export type Cell = string | number | boolean | object | null | undefined;

/** The text of a file with given columns. */
export interface Encoder {
  readonly head: string;
  row(values: readonly Cell[]): string;
  readonly tail: string;
}

/** Makes a format's encoder for some columns. */
export type ExportFormat = (columns: readonly string[]) => Encoder;

const FORMATS = new Map<string, ExportFormat>([
  ["csv", (columns) => delimited(columns, ",")],
  ["tsv", (columns) => delimited(columns, "\t")],
  ["jsonl", jsonLines],
  ["ndjson", jsonLines],
  ["xml", xml],
]);

/** The format that `--format` names, or else the path's extension. */
export function exportFormat(path: string, named?: string): ExportFormat {
  const extension = /\.(\w+)(\.gz)?$/i.exec(path)?.[1]?.toLowerCase() ?? "";
  const format = FORMATS.get(named?.toLowerCase() ?? extension);
  if (format) return format;
  if (named !== undefined) throw new UsageError(`--format must be csv, tsv, jsonl or xml, not ${shown(named)}`);
  throw new UsageError(`${path}: end the name in .csv, .tsv, .jsonl or .xml, or pass --format`);
}

function textOf(value: Cell): string {
  return typeof value === "object" && value !== null ? JSON.stringify(value) : String(value ?? "");
}

function delimited(columns: readonly string[], delimiter: string): Encoder {
  // Semicolons and tabs are quoted too: a spreadsheet that splits there would find a formula after them.
  const field = (value: Cell): string => {
    const text = guardFormula(textOf(value));
    return /[",;\t\r\n]|^ | $/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const row = (values: readonly Cell[]): string =>
    `${columns.map((_, i) => field(values[i])).join(delimiter) || '""'}\n`;
  return { head: row(columns), row, tail: "" };
}

function jsonLines(columns: readonly string[]): Encoder {
  const names = columns.map((name) => `${JSON.stringify(name)}:`);
  const row = (values: readonly Cell[]): string =>
    `{${names.map((name, i) => name + JSON.stringify(values[i] ?? null)).join(",")}}\n`;
  return { head: "", row, tail: "" };
}

const ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\r": "&#13;" };
const NOT_IN_XML = /[^\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;

function escapeXml(text: string, column: string): string {
  if (NOT_IN_XML.test(text)) {
    throw new UsageError(
      `${shown(text)} in ${shown(column)} has a control character, which XML cannot hold; export to CSV or JSON Lines`,
    );
  }
  return text.replace(/[&<>"\r]/g, (char) => ENTITIES[char]!);
}

/** A column whose name cannot be an element's is written `<field name="…">`. A NULL has no element. */
function xml(columns: readonly string[]): Encoder {
  const tags = columns.map((name) =>
    /^(?!xml|row$|rows$)[a-z_][\w.-]*$/i.test(name)
      ? { name, open: `<${name}>`, close: `</${name}>` }
      : { name, open: `<field name="${escapeXml(name, name)}">`, close: "</field>" }
  );
  const row = (values: readonly Cell[]): string => {
    const fields = tags.map(({ name, open, close }, i) =>
      (values[i] ?? null) === null ? "" : open + escapeXml(textOf(values[i]), name) + close
    );
    return `  <row>${fields.join("")}</row>\n`;
  };
  return { head: '<?xml version="1.0" encoding="UTF-8"?>\n<rows>\n', row, tail: "</rows>\n" };
}
