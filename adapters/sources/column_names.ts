import { UsageError } from "../../runtime/base/errors.ts";
import type { SourceOptions } from "./source.ts";

/** The columns that a source must have. */
export type WantedColumns = Pick<SourceOptions, "columns" | "neededFields" | "issuedAtColumn">;

const SYMBOL_WORDS: Record<string, string> = {
  "%": "percent",
  "#": "number",
  "$": "dollar",
  "€": "euro",
  "£": "pound",
  "¥": "yen",
  "+": "plus",
  "-": "minus",
  "<": "less",
  ">": "more",
  "=": "equals",
  "&": "and",
  "@": "at",
  "*": "star",
  "?": "question",
  "°": "degrees",
  "_": "underscore",
};

/** A dash or an underscore inside a name only parts its words. At either end it tells `_id` from `id`. */
const SYMBOL = /[\p{S}%#&@*?‰§]|^[_-]|[_-](?=[)\]]?$)/gu;

/** `HOME_CITY`, `Home City` and `HomeCity` all give `homeCity`. */
export function camelCase(name: string): string {
  const words = name.normalize("NFKC").replace(/(\p{Ll}|\p{N})(\p{Lu})/gu, "$1 $2")
    .replace(/(\p{Lu})(\p{Lu}\p{Ll}{2})/gu, "$1 $2").toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return words.map((word, index) => index === 0 ? word : word.charAt(0).toUpperCase() + word.slice(1)).join("");
}

/** What is left of a name without letter case, spaces, punctuation and symbols. */
export function fold(name: string): string {
  return name.normalize("NFKC").toLowerCase().replace(/[^\p{L}\p{M}\p{N}]/gu, "");
}

/** A name with words for its symbols: `amount %` gives `amount percent`. */
function spelledOut(name: string): string {
  const wordFor = (symbol: string): string => SYMBOL_WORDS[symbol] ?? `u${symbol.codePointAt(0)!.toString(16)}`;
  return name.normalize("NFKC").trim().replace(SYMBOL, (symbol) => ` ${wordFor(symbol)} `);
}

/** Equal for two names of the same column, and empty for a column with no name. Unlike `fold`, it heeds symbols. */
export function identityOf(name: string): string {
  return fold(spelledOut(name));
}

/** The names to make fields of. Symbols are spelled out only where nothing else tells a column from the others. */
export function distinctNames(columns: readonly string[]): string[] {
  const folded = columns.map(fold);
  const counts = new Map<string, number>();
  for (const name of folded) counts.set(name, (counts.get(name) ?? 0) + 1);
  return columns.map((name, i) => folded[i] === "" || counts.get(folded[i]!)! > 1 ? spelledOut(name) : name);
}

/** The index of the column that a flag names, or -1. `account` finds `Account #`, unless another column is as close. */
export function findColumn(columns: readonly string[], name: string): number {
  const wanted = fold(name);
  const alike: number[] = [];
  columns.forEach((column, index) => {
    if (fold(column) === wanted) alike.push(index);
  });
  if (alike.length === 0) return -1;
  const identities = alike.map((index) => identityOf(columns[index]!));
  const exact = identities.indexOf(identityOf(name));
  if (exact >= 0) return alike[exact]!;
  return wanted !== "" && new Set(identities).size === 1 ? alike[0]! : -1;
}

/** Whether all of `wanted` are among `columns`. */
export function hasColumns(columns: readonly string[], wanted: readonly string[]): boolean {
  return wanted.every((name) => findColumn(columns, name) >= 0);
}

/** Users' text for a message: quoted, short and on one line. */
export function shown(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** A list of users' names for a message. */
export function listed(names: readonly string[]): string {
  return names.slice(0, 20).map(shown).join(", ") + (names.length > 20 ? ", …" : "") || "none";
}

/** Says which two columns would become the same field, if any do. */
export function clash(columns: readonly string[]): string | undefined {
  const seen = new Map<string, string>();
  for (const [index, name] of distinctNames(columns).map(fold).entries()) {
    const column = columns[index]!;
    const earlier = seen.get(name);
    if (earlier !== undefined) return `columns ${shown(earlier)} and ${shown(column)} have the same name; rename one`;
    if (name !== "") seen.set(name, column);
  }
  return undefined;
}

/** Throws unless `columns` are distinct and include all that are wanted. */
export function checkColumns(columns: readonly string[], wanted: WantedColumns, hint = ""): void {
  const missing = wanted.columns?.find((name) => findColumn(columns, name) < 0);
  if (missing !== undefined) {
    const found = listed(columns.filter((column) => column !== ""));
    throw new UsageError(`no column ${shown(missing)}; found ${found}. ${adviceFor(missing, wanted, hint)}`);
  }
  const twice = clash(columns);
  if (twice) throw new UsageError(twice);
}

function adviceFor(missing: string, { columns, neededFields, issuedAtColumn }: WantedColumns, hint: string): string {
  if (missing === columns?.[0]) return `Name the right one with --key${hint}`;
  if (missing === issuedAtColumn) return `Name the right one with --issued-at-column${hint}`;
  if (neededFields?.includes(missing)) return "Every row needs it: add that column, or rename the one that holds it";
  return `Name the right one with --command-column${hint}`;
}
