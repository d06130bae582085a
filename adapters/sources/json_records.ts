import { messageOf } from "../../runtime/base/errors.ts";
import { shown } from "./column_names.ts";
import { type FileRow, sharedColumns, type TextPass, unreadableRow } from "./file_format.ts";
import { endOfString, type JsonText, splitDocument } from "./json_document.ts";
import type { SourceOptions } from "./source.ts";
import { decodeText } from "./text_decoding.ts";
import { MAX_LINE_LENGTH, splitLines, TOO_LONG, UNDECODABLE } from "./text_lines.ts";

/** Writing a nested value as text takes a stack frame for each level. */
const MAX_DEPTH = 1000;

/** A number that might not come back from a double as it was written. A match inside a string only costs time. */
const DELICATE_NUMBER = /[:,[]\s*-?(?:\d+[.eE]|\d{16})/;

const { rawJSON, isRawJSON } = JSON as unknown as {
  rawJSON(text: string): unknown;
  isRawJSON(value: unknown): boolean;
};

/**
 * Reads JSON objects: one on each line, or in an array, or indented and one after another. A value that is not a
 * string becomes its JSON text, with numbers as written.
 */
export async function* readJsonRecords({ bytes }: TextPass, options: SourceOptions): AsyncGenerator<FileRow[]> {
  const split = await isDocument(decodeText(bytes(), options)) ? splitDocument : splitJsonLines;
  let columns: readonly string[] = [];
  for await (const texts of split(decodeText(bytes(), options))) {
    yield texts.map(({ line, text }): FileRow => {
      const record = text.length > MAX_LINE_LENGTH ? TOO_LONG : parseObject(text);
      if (typeof record === "string") return unreadableRow(line, text, record);
      columns = sharedColumns(columns, Object.keys(record));
      const refused = text.includes("\uFFFD") ? UNDECODABLE : undefined;
      return { position: 0, line, columns, values: Object.values(record).map(textOf), refused };
    });
  }
}

/** Whether the text starts with an array, or with a brace on a line of its own. */
async function isDocument(texts: AsyncIterable<string>): Promise<boolean> {
  let head = "";
  for await (const text of texts) {
    head = (head + text).trimStart();
    if (head.length > 100) break;
  }
  return /^(\[|\{[ \t]*[\r\n])/.test(head);
}

async function* splitJsonLines(texts: AsyncIterable<string>): AsyncGenerator<JsonText[]> {
  let line = 0;
  for await (const lines of splitLines(texts)) {
    const found: JsonText[] = [];
    for (const raw of lines) {
      line++;
      const text = raw.length > MAX_LINE_LENGTH ? raw : raw.trim();
      if (text !== "") found.push({ line, text });
    }
    yield found;
  }
}

/** The object in a text, or why there is none. */
function parseObject(text: string): object | string {
  try {
    const problem = problemWithShape(text);
    if (problem !== undefined) return problem;
    const value: unknown = JSON.parse(text, DELICATE_NUMBER.test(text) ? keepDigits : undefined);
    const isObject = typeof value === "object" && value !== null && !Array.isArray(value) && !isRawJSON(value);
    return isObject ? value : "the row is not a JSON object";
  } catch (error) {
    return `the row is not valid JSON: ${messageOf(error).slice(0, 200)}`;
  }
}

/** Finds what `JSON.parse` lets through: deep nesting, and a repeated name, of which it keeps the last in silence. */
function problemWithShape(text: string): string | undefined {
  const namesByDepth: (Set<string> | undefined)[] = [];
  let lastString = '""';
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') {
      const end = endOfString(text, at + 1);
      if (end < 0) return undefined;
      lastString = text.slice(at, end + 1);
      at = end;
    } else if (char === "{" || char === "[") {
      if (namesByDepth.push(char === "{" ? new Set() : undefined) > MAX_DEPTH) {
        return `the row is nested more than ${MAX_DEPTH} deep`;
      }
    } else if (char === "}" || char === "]") namesByDepth.pop();
    else if (char === ":") {
      const name: string = lastString.includes("\\") ? JSON.parse(lastString) : lastString.slice(1, -1);
      const names = namesByDepth.at(-1);
      if (names?.has(name)) return `the row has the name ${shown(name)} twice; remove one`;
      names?.add(name);
    }
  }
  return undefined;
}

function keepDigits(_name: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && context?.source ? rawJSON(context.source) : value;
}

function textOf(value: unknown): string | null {
  return typeof value === "string" || value === null ? value : JSON.stringify(value);
}
