import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { type FileFormat, type FileRow, sharedColumns, unreadableRow } from "./file_format.ts";
import { decodeText } from "./text_decoding.ts";
import { MAX_LINE_LENGTH, splitLines, TOO_LONG, UNDECODABLE } from "./text_lines.ts";

/** A number that might not come back from a double as it was written. A match inside a string only costs time. */
const DELICATE_NUMBER = /[:,[]\s*-?(?:\d+[.eE]|\d{16})/;

const { rawJSON, isRawJSON } = JSON as unknown as {
  rawJSON(text: string): unknown;
  isRawJSON(value: unknown): boolean;
};

/** Reads one JSON object per line. A value that is not a string becomes its JSON text, with numbers as written. */
export const readJsonLines: FileFormat = async function* (bytes, options) {
  let line = 0;
  let started = false;
  let columns: readonly string[] = [];
  for await (const lines of splitLines(decodeText(bytes(), options))) {
    const rows: FileRow[] = [];
    for (const raw of lines) {
      line++;
      const text = raw.trim();
      if (text === "") continue;
      if (!started && (text.startsWith("[") || text === "{")) {
        throw new UsageError("this is one JSON document, not an object on each line; convert it with jq -c '.[]'");
      }
      started = true;
      const record = raw.length > MAX_LINE_LENGTH ? TOO_LONG : parseRecord(text);
      if (typeof record === "string") {
        rows.push(unreadableRow(line, text, record));
        continue;
      }
      columns = sharedColumns(columns, Object.keys(record));
      const row = { position: 0, line, columns, values: Object.values(record).map(textOf) };
      rows.push(text.includes("\uFFFD") ? { ...row, refused: UNDECODABLE } : row);
    }
    yield rows;
  }
};

/** The object on a line, or why there is none. */
function parseRecord(text: string): object | string {
  try {
    const value: unknown = JSON.parse(text, DELICATE_NUMBER.test(text) ? keepDigits : undefined);
    const isObject = typeof value === "object" && value !== null && !Array.isArray(value) && !isRawJSON(value);
    return isObject ? value : "the line is not a JSON object";
  } catch (error) {
    return `the line is not valid JSON: ${messageOf(error).slice(0, 200)}`;
  }
}

function keepDigits(_name: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && context?.source ? rawJSON(context.source) : value;
}

function textOf(value: unknown): string | null {
  return typeof value === "string" || value === null ? value : JSON.stringify(value);
}
