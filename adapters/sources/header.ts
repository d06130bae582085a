import { findColumn, fold, hasColumns } from "./column_names.ts";

/** How many lines from the top are searched for the header. */
export const HEADER_SEARCH_LINES = 100;

/** The notice for a title, or for rows that have no header. */
export const ABOVE_HEADER = "what stands above the header is not loaded";

/** The notice for files that were joined end to end. */
export const REPEATED_HEADER = "the header is repeated, and is not loaded as a row";

/** The notice for a value that no field can be made of. */
export const NO_COLUMN_NAME = "a value in a column with no name is not loaded; name the column to keep it";

/** How many cells hold more than spaces. */
export function filled(cells: readonly string[]): number {
  return cells.filter((cell) => cell.trim() !== "").length;
}

/**
 * Picks the header from a file's first rows: the first that has the wanted columns. Failing that it picks the one
 * with most of them, and then the first of the widest, so that a message can list what is there.
 */
export function pickHeader<T extends { cells: string[] }>(candidates: T[], wanted: readonly string[]): T | undefined {
  const widest = (list: T[]): T | undefined => list.toSorted((a, b) => filled(b.cells) - filled(a.cells))[0];
  const matches = ({ cells }: T): boolean => wanted.length > 0 && hasColumns(cells, wanted);
  // A title can be just the key's name, so a lone cell gives way to a fuller header.
  return candidates.find((each) => filled(each.cells) > 1 && matches(each)) ?? candidates.find(matches) ??
    widest(candidates.filter(({ cells }) => wanted.some((name) => findColumn(cells, name) >= 0))) ??
    widest(candidates.filter(({ cells }) => filled(cells) > 0));
}

/** Whether a row only repeats the names of the columns. */
export function repeatsHeader(cells: readonly string[], columns: readonly string[]): boolean {
  return cells[0]?.trim() === columns[0] && columns.every((name, i) => fold(name) === fold(cells[i] ?? ""));
}
