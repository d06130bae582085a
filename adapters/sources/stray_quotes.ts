import type { FieldSplitter } from "./delimited_fields.ts";

/**
 * Two stray quotes, as in `"late` and `dish 24"`, make the rows between them one well-formed field. This judges whether
 * the lines of a record are such rows, by splitting each as if it had no quotes. There are two signs: the first line
 * is a whole row by itself, and a later line as wide as the header has a key like the first.
 */
export function swallowedRows(
  lines: readonly string[],
  splitter: FieldSplitter,
  width: number,
  keyIndex: number,
): "likely" | "possibly" | "no" {
  // A writer that quotes every field has not left the quotes off some rows. Exports write such records.
  if (quotesEveryField(lines.join("\n"), splitter)) return "no";
  const split = (line: string): string[] => splitter.simple(line) ?? splitLoosely(line, splitter.delimiter);
  const first = split(lines[0]!);
  // The quote that closes the field may look as if it opened one, so each later line is also split at every delimiter.
  const later = lines.slice(1).flatMap((line) => [split(line), line.split(splitter.delimiter)]);
  const rows = later.filter((cells) => cells.length >= width && cells.slice(width).every((cell) => cell === ""));
  if (rows.length === 0) return "no";
  const startsWhole = first.length >= width;
  const shape = shapeOf(first[keyIndex] ?? "");
  const hasLikeKey = shape !== "" && rows.some((cells) => shapeOf(cells[keyIndex]!) === shape);
  // Prose has commas and semicolons, but hardly a tab for each column.
  if (startsWhole && (hasLikeKey || (splitter.delimiter === "\t" && width > 1))) return "likely";
  return startsWhole || hasLikeKey ? "possibly" : "no";
}

function quotesEveryField(record: string, splitter: FieldSplitter): boolean {
  const quoted = splitter.quoted(record);
  const cells = splitter.full(record) ?? [];
  return quoted.filter(Boolean).length > 1 && cells.every((cell, index) => cell === "" || quoted[index]);
}

/** Splits a line that has half of a pair of quotes. Fields that have both still count as one. */
function splitLoosely(line: string, delimiter: string): string[] {
  const pieces = line.split(delimiter);
  const cells: string[] = [];
  for (let at = 0; at < pieces.length; at++) {
    let end = at;
    if (pieces[at]!.startsWith('"') && !pieces[at]!.includes('"', 1)) {
      do end++; while (end < pieces.length && !pieces[end]!.includes('"'));
      if (!pieces[end]?.endsWith('"') || pieces[end]!.startsWith('"')) end = at;
    }
    cells.push(pieces.slice(at, end + 1).join(delimiter));
    at = end;
  }
  return cells;
}

/** `+86 591` and `86592` have one shape. So have all keys that mix letters and digits, as `A1` and a UUID do. */
function shapeOf(key: string): string {
  const bare = key.replace(/[^\p{L}\p{N}\s]/gu, "").replace(/(?<=\d) +(?=\d)/g, "").trimEnd();
  return bare.replace(/\S+/g, (word) => {
    if (/^\p{N}+$/u.test(word)) return "9";
    return /\p{N}/u.test(word) ? "x" : word.replace(/\p{Lu}+/gu, "A").replace(/[\p{Ll}\p{Lo}]+/gu, "a");
  });
}
