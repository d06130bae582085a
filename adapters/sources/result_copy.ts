import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import type { Row, RowBatch } from "../../runtime/jobs/source.ts";
import type { ToText } from "./column_values.ts";
import type { Cell, TextRow } from "./database.ts";
import { digestOf, jsonLinesOf, spool } from "./open_file.ts";

/**
 * A result with no key to resume from, copied to a scratch file. That frees the server from holding a cursor open
 * for the whole run, and gives a fingerprint that shows whether ordinals still mean the same rows on resuming.
 */
export interface ResultCopy {
  /** A line for each row: its values, and after them the cause if it is refused. */
  readonly file: FileHandle;
  readonly columns: readonly string[];
  readonly size: number;
  readonly fingerprint: string;
}

/** Keeps a statement's result. */
export async function copyResult(
  result: AsyncIterable<Cell[][]>,
  columns: readonly string[],
  toText: ToText,
): Promise<ResultCopy> {
  let size = 0;
  async function* lines(): AsyncGenerator<Uint8Array> {
    for await (const cells of result) {
      size += cells.length;
      const rows = (await toText(cells)).map(({ values, refused }) => refused ? [...values, refused] : values);
      yield Buffer.from(rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
    }
  }
  const file = await spool(lines());
  return { file, columns, size, fingerprint: await digestOf(file, JSON.stringify(columns)) };
}

/** A copy's rows past the ordinal `after`. */
export async function* readCopy({ file, columns }: ResultCopy, after: number): AsyncGenerator<RowBatch> {
  let progress = 0;
  for await (const part of jsonLinesOf<TextRow>(file)) {
    const rows = part.map((values): Row => {
      const refused = values.length > columns.length ? values.pop()! : undefined;
      progress++;
      return { position: progress, line: progress, columns, values, refused };
    }).slice(Math.max(0, after - (progress - part.length)));
    if (rows.length > 0) yield { rows, progress };
  }
}
