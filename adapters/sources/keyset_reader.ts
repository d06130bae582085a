import { UsageError } from "../../runtime/base/errors.ts";
import { comparePositions, type Plan, type Position, type Row, type RowBatch } from "../../runtime/jobs/source.ts";
import { shown } from "./column_names.ts";
import type { Database, TextRow } from "./database.ts";
import { keyOf, type Relation } from "./relation.ts";

/** How a table is cut up. */
export interface Chunking {
  readonly chunkRows: number;
  readonly parallel: number;
}

/**
 * Reads a key range in chunks, several at once, and hands them on in key order. Each chunk's end is found by walking
 * the index `chunkRows` keys on from the one before, so chunks are full however sparse the keys are.
 */
export async function* readByKeyset(
  database: Database,
  { from, columns }: Relation,
  range: NonNullable<Plan["range"]>,
  after: Position | undefined,
  { chunkRows, parallel }: Chunking,
): AsyncGenerator<RowBatch> {
  const key = `s.${database.quote(range.column)}`;
  const keyIndex = columns.indexOf(range.column);
  // BigInt lets only an integer into the statement, whatever was stored with the run.
  const between = (low: Position | undefined, high: Position): string =>
    `${from} where ${key} ${low === undefined ? `>= ${BigInt(range.first)}` : `> ${BigInt(low)}`} ` +
    `and ${key} <= ${BigInt(high)}`;
  const single = async (sql: string): Promise<string | null> => (await database.select(sql))[0]![0]!;

  let progress = after === undefined ? 0 : Number(await single(`select count(*) from ${between(undefined, after)}`));
  let low = after;
  let previous = after;
  let exhausted = false;
  const running: Promise<TextRow[]>[] = [];
  while (true) {
    while (!exhausted && running.length < parallel) {
      const keys = `select ${key} as k from ${between(low, range.last)} order by ${key} limit ${chunkRows}`;
      const end = await single(`select max(k) from (${keys}) c`);
      const high = end === null ? range.last : keyOf(end);
      const chunk = database.select(`select * from ${between(low, high)} order by ${key}`);
      // A failure is thrown when the chunk's turn comes, unless the reader has left by then.
      chunk.catch(() => {});
      running.push(chunk);
      low = high;
      exhausted = comparePositions(high, range.last) >= 0;
    }
    const chunk = await running.shift();
    if (!chunk) return;
    const rows = chunk.map((values): Row => {
      if (values.length !== columns.length) throw new UsageError("the columns changed during the run; resume it");
      const position = keyOf(values[keyIndex]!);
      if (previous !== undefined && comparePositions(position, previous) <= 0) {
        throw new UsageError(`${shown(range.column)} now has ${position} twice; remove one and resume the run`);
      }
      previous = position;
      return { position, line: position, columns, values };
    });
    progress += rows.length;
    if (rows.length > 0) yield { rows, progress };
  }
}
