import { UsageError } from "../../runtime/base/errors.ts";
import { distinctNames, fold, shown } from "../sources/column_names.ts";
import { guardFormula } from "../sources/spreadsheet_text.ts";
import { LINE_END } from "../sources/text_lines.ts";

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

/**
 * Semicolons and tabs are quoted too: a spreadsheet that splits there would find a formula after them. Without
 * quotes, `\N` is a database's null.
 */
const NEEDS_QUOTES = /[",;\t\r\n]|^ | $|^\\N$/;
/** A reader tells the format and the delimiter from the header, which must not pass for XML, JSON or pipes. */
const NAME_NEEDS_QUOTES = new RegExp(`${NEEDS_QUOTES.source}|^\\s*[<{[]|\\|`);

function delimited(columns: readonly string[], delimiter: string): Encoder {
  const line = (values: readonly Cell[], needsQuotes: RegExp): string => {
    const texts = columns.map((_, i) => guardFormula(textOf(values[i])));
    const pattern = texts.some((text) => LINE_END.test(text)) ? quotesForLines(texts) : needsQuotes;
    const fields = texts.map((text) => pattern.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    return `${fields.join(delimiter) || '""'}\n`;
  };
  // The first line end in the file tells a reader that a CR further on is part of a value.
  const names = columns.map((name) => name.split(LINE_END).join("\n"));
  return { head: line(names, NAME_NEEDS_QUOTES), row: (values) => line(values, NEEDS_QUOTES), tail: "" };
}

/**
 * Which fields get quotes in a row that has a line end in it. Quotes round several, and round all that are filled,
 * tell a reader that the lines are not rows that a stray quote has joined.
 */
function quotesForLines(texts: readonly string[]): RegExp {
  return texts.filter((text) => text !== "").length > 1 ? /./s : /^/;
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

/**
 * A column whose name cannot be an element's is written `<field name="…">`. A NULL has no element, unless another
 * column's field name depends on it: `amount %` is `amountPercent` only beside `amount`.
 */
function xml(columns: readonly string[]): Encoder {
  const tags = columns.map((name) =>
    /^(?!xml|row$|rows$)[a-z_][\w.-]*$/i.test(name)
      ? { name, open: `<${name}>`, close: `</${name}>` }
      : { name, open: `<field name="${escapeXml(name, name)}">`, close: "</field>" }
  );
  const distinct = distinctNames(columns);
  const spelledOut = new Set(columns.filter((name, i) => name !== distinct[i]).map(fold));
  const isNeeded = columns.map((name) => spelledOut.has(fold(name)));
  const row = (values: readonly Cell[]): string => {
    const fields = tags.map(({ name, open, close }, i) =>
      (values[i] ?? null) === null && !isNeeded[i] ? "" : open + escapeXml(textOf(values[i]), name) + close
    );
    return `  <row>${fields.join("")}</row>\n`;
  };
  return { head: '<?xml version="1.0" encoding="UTF-8"?>\n<rows>\n', row, tail: "</rows>\n" };
}
