import { findColumn, identityOf } from "./column_names.ts";

/** The columns that an errors file adds to a row's own. In such a file they never become input. */
export const ERROR_COLUMNS = {
  source: "error_source",
  line: "error_line",
  cause: "error_cause",
  asOf: "error_as_of",
  /** Holds a row that could not be split into columns. */
  text: "error_text",
} as const;

const ADDED = new Set(Object.values(ERROR_COLUMNS).map(identityOf));
const OWN = "own_";

/**
 * Whether these are the columns of an errors file, of which someone may have deleted a few. Other systems have
 * columns called `error_source` or `error_line` too, so those alone do not tell.
 */
export function isErrorsFile(columns: readonly string[]): boolean {
  const has = (name: string): boolean => findColumn(columns, name) >= 0;
  const { source, line, cause, asOf } = ERROR_COLUMNS;
  return has(asOf) ? [source, line, cause].some(has) : [source, line, cause].every((name) => columns.includes(name));
}

/** What a row's own column is called in an errors file: `own_error_line`, if it is `error_line`. */
export function nameInErrorsFile(name: string): string {
  return ADDED.has(identityOf(name.replace(/^(own_)+/, ""))) ? OWN + name : name;
}

/** Undoes `nameInErrorsFile`. A column that the errors file added gives the empty name. */
export function nameInSource(name: string): string {
  if (ADDED.has(identityOf(name))) return "";
  const bare = name.slice(OWN.length);
  return name.startsWith(OWN) && nameInErrorsFile(bare) === name ? bare : name;
}
