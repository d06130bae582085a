import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import type { RowBatch } from "../../runtime/jobs/source.ts";
import type { Database, TextRow } from "./database.ts";
import { digestOf, jsonLinesOf, spool } from "./open_file.ts";
import type { Relation } from "./relation.ts";

/**
 * A result with no key to resume from, copied to a scratch file. That frees the server from holding a cursor open
 * for the whole run, and gives a fingerprint that shows whether ordinals still mean the same rows on resuming.
 */
export interface Snapshot {
  readonly file: FileHandle;
  readonly columns: readonly string[];
  readonly size: number;
  readonly fingerprint: string;
}

/** Runs the relation's statement once and keeps its result. */
export async function takeSnapshot(database: Database, relation: Relation, chunkRows: number): Promise<Snapshot> {
  let size = 0;
  async function* lines(): AsyncGenerator<Uint8Array> {
    for await (const rows of database.stream(relation.sql, chunkRows)) {
      size += rows.length;
      yield Buffer.from(rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
    }
  }
  const file = await spool(lines());
  const { columns } = relation;
  return { file, columns, size, fingerprint: await digestOf(file, JSON.stringify(columns)) };
}

/** A snapshot's rows past the ordinal `after`. */
export async function* readSnapshot({ file, columns }: Snapshot, after: number): AsyncGenerator<RowBatch> {
  let progress = 0;
  for await (const part of jsonLinesOf<TextRow>(file)) {
    const rows = part.map((values) => ({ position: ++progress, line: progress, columns, values }))
      .filter(({ position }) => position > after);
    if (rows.length > 0) yield { rows, progress };
  }
}
