import { UsageError } from "../../runtime/base/errors.ts";
import { KEY_BYTES } from "../../runtime/base/limits.ts";
import { exceeds } from "../../runtime/base/text.ts";
import { camelCase, clash, distinctNames, findColumn, fold, listed, shown } from "./column_names.ts";
import { isErrorsFile, nameInSource } from "./error_columns.ts";
import type { Row } from "./source.ts";
import { isRounded, plainDigits } from "./spreadsheet_text.ts";

/** How rows become commands. Give `command` or `commandColumn`. */
export interface Mapping {
  /** `--key`: the column that holds the actor's key. */
  readonly key: string;
  /** `--command`: the command for every row. */
  readonly command?: string;
  /** `--command-column`: the column that holds each row's command. */
  readonly commandColumn?: string;
  /** The actor type's commands, matched in any letter case. Without them, names are passed on as written. */
  readonly commands?: readonly string[];
  /** Input fields that hold digits, where `591.0`, `5.91E+02` and `５９１` all mean `591`. `HOMECITY` finds `homeCity`. */
  readonly digitFields?: readonly string[];
  /** Keys are phone numbers: `+`, spaces, dashes and brackets are dropped, and 1 to 15 digits must be left. */
  readonly phoneKeys?: boolean;
}

/** The command that a row stands for. Empty cells are left out of `input`. */
export interface RowCommand {
  readonly key: string;
  readonly command: string;
  readonly input: Record<string, string>;
}

/** Why a row gives no command. */
export interface RefusedRow {
  readonly refused: string;
}

interface Field {
  readonly index: number;
  readonly name: string;
  readonly digits: boolean;
  /** A quantity can be `1e+05`. An identifier that is written so has lost digits. */
  readonly isIdentifier: boolean;
}

interface Layout {
  readonly key: number;
  readonly command: number;
  readonly fields: readonly Field[];
  readonly problem: string | undefined;
}

const MAX_FIELD_LENGTH = 65_536;
const MAX_LAYOUTS = 100;
const MAX_PHONE_DIGITS = 15;
/** The last word of a name that holds an identifier, as in `userId`, `card_no` or `IMSI 2`. */
const IDENTIFIER_WORD =
  /^(u?u?id|key|no|nr|num|number|code|ref|reference|serial|account|acct|card|sim|tel|pin|sn|ean)$/;
/** The same, for words that cannot be part of another, and so count without a break before them. */
const IDENTIFIER_ENDING =
  /(msisdn|imsi|imei|iccid|iban|phone|mobile|barcode|(user|cust|customer|account|order|subscriber)(id|no)|[号號码碼])\d*$/;

/** The columns that a source must have for this mapping: pass them to `openSources`. */
export function columnsOf(mapping: Mapping): string[] {
  return mapping.commandColumn === undefined ? [mapping.key] : [mapping.key, mapping.commandColumn];
}

/** Makes the function that turns a row into a command or a refusal. Throws a `UsageError` for a wrong mapping. */
export function rowMapper(mapping: Mapping): (row: Row) => RowCommand | RefusedRow {
  if ((mapping.command === undefined) === (mapping.commandColumn === undefined)) {
    throw new UsageError("say what to do with each row: give either --command NAME or --command-column COLUMN");
  }
  const fixed = mapping.command === undefined ? undefined : commandOf(mapping.command.trim(), mapping.commands);
  if (typeof fixed === "object") throw new UsageError(`--command: ${fixed.refused}`);
  const layoutFor = rememberingLayouts(mapping);
  let columns: readonly string[] = [];
  let layout = layoutFor(columns);
  return (row) => {
    if (row.refused !== undefined) return { refused: row.refused };
    if (row.columns !== columns) {
      columns = row.columns;
      layout = layoutFor(columns);
    }
    if (layout.problem !== undefined) return { refused: layout.problem };
    const { values } = row;
    const key = keyOf(cleaned(values[layout.key]), mapping);
    if (typeof key !== "string") return key;
    const command = fixed ?? commandOf(cleaned(values[layout.command]), mapping.commands);
    if (typeof command !== "string") return command;
    const input: Record<string, string> = {};
    for (const { index, name, digits, isIdentifier } of layout.fields) {
      const text = cleaned(values[index]);
      if (text === "") continue;
      if (text.length > MAX_FIELD_LENGTH) return { refused: `${name} is longer than ${MAX_FIELD_LENGTH} characters` };
      if (isIdentifier && isRounded(text)) return rounded(name, text);
      input[name] = digits && !isDigits(text) ? wholeNumber(text) : text;
    }
    return { key, command, input };
  };
}

/** Rows of JSON and XML leave out their empty fields, and so take turns among a few layouts. */
function rememberingLayouts(mapping: Mapping): (columns: readonly string[]) => Layout {
  const layouts = new Map<string, Layout>();
  return (columns) => {
    const names = JSON.stringify(columns);
    if (!layouts.has(names)) {
      if (layouts.size === MAX_LAYOUTS) layouts.clear();
      layouts.set(names, layoutOf(columns, mapping));
    }
    return layouts.get(names)!;
  };
}

function layoutOf(columns: readonly string[], mapping: Mapping): Layout {
  const own = isErrorsFile(columns) ? columns.map(nameInSource) : columns;
  const key = findColumn(own, mapping.key);
  const command = mapping.commandColumn === undefined ? -1 : findColumn(own, mapping.commandColumn);
  const { digitFields = [] } = mapping;
  const fields = distinctNames(own).flatMap((column, index): Field[] => {
    if (index === key || index === command || fold(column) === "") return [];
    const name = digitFields[findColumn(digitFields, column)] ?? camelCase(column);
    const digits = digitFields.includes(name);
    return [{ index, name, digits, isIdentifier: digits || namesIdentifier(name) }];
  });
  const missing = columnsOf(mapping).find((name) => findColumn(own, name) < 0);
  return { key, command, fields, problem: missing ? `the row has no ${shown(missing)}` : clash(own) };
}

function namesIdentifier(field: string): boolean {
  const words = field.replace(/\d+$/, "").split(/(?=\p{Lu})/u).map((word) => word.toLowerCase());
  return IDENTIFIER_WORD.test(words.at(-1)!) || words[0] === "id" || IDENTIFIER_ENDING.test(field.toLowerCase());
}

/** `="007"` is how exports keep a spreadsheet from dropping zeros, and fixed-width exports pad with NUL. */
function cleaned(value: string | null | undefined): string {
  if (!value) return "";
  // This runs for every field, and nearly all start and end with a plain character.
  if (isPlain(value.charCodeAt(0)) && isPlain(value.charCodeAt(value.length - 1))) return value;
  let text = value.trim();
  if (text.endsWith("\0")) text = text.replaceAll("\0", " ").trim();
  return text[0] === "=" && /^="[^"]*"$/.test(text) ? text.slice(2, -1) : text;
}

/** Whether a character is visible ASCII other than `=`. */
function isPlain(code: number): boolean {
  return code > 0x20 && code < 0x7f && code !== 0x3d;
}

/** This runs for every key, and on a text so short a loop is faster than a regular expression. */
function isDigits(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 0x30 || code > 0x39) return false;
  }
  return text !== "";
}

function isPhoneNumber(text: string): boolean {
  return text.length <= MAX_PHONE_DIGITS && isDigits(text);
}

function keyOf(text: string, mapping: Mapping): string | RefusedRow {
  if (isPhoneNumber(text)) return text;
  if (text === "") return { refused: `${mapping.key} is empty` };
  if (isRounded(text)) return rounded(mapping.key, text);
  if (!mapping.phoneKeys) {
    return exceeds(text, KEY_BYTES) ? { refused: `${mapping.key} is longer than a key's ${KEY_BYTES} bytes` } : text;
  }
  // The zero in "+44 (0)20" may or may not belong to the key, so its brackets stay and get it refused.
  const digits = wholeNumber(text).replace(/\((?!0\))([^()]*)\)/, "$1")
    .replace(/[\s\p{Pd}\p{Cf}−]/gu, "").replace(/^'?\+?/, "");
  if (isPhoneNumber(digits)) return digits;
  return { refused: `${mapping.key} ${shown(text)} is not a phone number of 1 to 15 digits` };
}

/** Three zeros after a point stay: in much of Europe `591.000` is 591 thousand. */
function wholeNumber(text: string): string {
  return plainDigits(text.normalize("NFKC")).replace(/(?<=\d)\.00?$/, "");
}

function commandOf(text: string, commands: readonly string[] | undefined): string | RefusedRow {
  if (text === "") return { refused: "the command is empty" };
  if (commands === undefined || commands.includes(text)) return text;
  const lower = text.normalize("NFKC").toLowerCase();
  const alike = commands.filter((name) => name.toLowerCase() === lower);
  if (alike.length === 1) return alike[0]!;
  return { refused: `unknown command ${shown(text)}; use one of ${listed(commands)}` };
}

function rounded(name: string, text: string): RefusedRow {
  return {
    refused: `${name} ${text} was rounded by a spreadsheet and has lost digits; ` +
      "format the column as text and export it again from the original",
  };
}
