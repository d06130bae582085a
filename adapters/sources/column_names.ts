import { UsageError } from "../../runtime/base/errors.ts";

/** The columns that an errors file adds to a row's own. They never become input. */
export const ERROR_COLUMNS = {
  source: "error_source",
  line: "error_line",
  cause: "error_cause",
  asOf: "error_as_of",
  /** Holds a row that could not be split into columns. */
  text: "error_text",
} as const;

/** `HOME_CITY`, `Home City` and `HomeCity` all give `homeCity`. */
export function camelCase(name: string): string {
  const words = name.normalize("NFKC").replace(/(\p{Ll}|\p{N})(\p{Lu})/gu, "$1 $2")
    .replace(/(\p{Lu})(\p{Lu}\p{Ll}{2})/gu, "$1 $2").toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return words.map((word, index) => index === 0 ? word : word.charAt(0).toUpperCase() + word.slice(1)).join("");
}

/** What is left of a name without letter case, spaces and punctuation. Names that fold alike are the same. */
export function fold(name: string): string {
  return name.normalize("NFKC").toLowerCase().replace(/[^\p{L}\p{M}\p{N}]/gu, "");
}

/** The index of the column that a flag names, or -1. */
export function findColumn(columns: readonly string[], name: string): number {
  const wanted = fold(name);
  return columns.findIndex((column) => fold(column) === wanted);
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
  for (const column of columns) {
    const name = fold(column);
    const earlier = seen.get(name);
    if (earlier !== undefined) return `columns ${shown(earlier)} and ${shown(column)} have the same name; rename one`;
    if (name !== "") seen.set(name, column);
  }
  return undefined;
}

/** Throws unless `columns` are distinct and include all of `wanted`. */
export function checkColumns(columns: readonly string[], wanted: readonly string[] = [], hint = ""): void {
  const missing = wanted.find((name) => findColumn(columns, name) < 0);
  if (missing !== undefined) {
    const flag = missing === wanted[0] ? "--key" : "--command-column";
    const found = listed(columns.filter((column) => column !== ""));
    throw new UsageError(`no column ${shown(missing)}; found ${found}. Name the right one with ${flag}${hint}`);
  }
  const twice = clash(columns);
  if (twice) throw new UsageError(twice);
}
