import { UsageError } from "../../runtime/base/errors.ts";
import { comparePositions, type Position, type Row, type RowBatch } from "../../runtime/jobs/source.ts";
import { shown } from "./column_names.ts";
import type { ToText } from "./column_values.ts";
import { type Cell, type Database, inOrder } from "./database.ts";
import type { Relation } from "./relation.ts";
import { type Range, rangePosition } from "./row_keys.ts";

/** What a reader reads, and how it cuts that up. */
export interface TableReading {
  readonly database: Database;
  readonly relation: Relation;
  readonly toText: ToText;
  readonly chunkRows: number;
  readonly parallel: number;
}

/**
 * Reads a key range in chunks, several at once, and hands them on in key order. Each chunk's end is found by walking
 * the index `chunkRows` keys on from the one before, so chunks are full however sparse the keys are.
 */
export async function* readRange(
  { database, relation: { from, names: columns }, toText, chunkRows, parallel }: TableReading,
  range: Range,
  after: Position | undefined,
): AsyncGenerator<RowBatch> {
  const key = `s.${database.quote(range.column)}`;
  const keyIndex = columns.indexOf(range.column);
  // BigInt lets only an integer into the statement, whatever was stored with the run.
  const between = (low: Position | undefined, high: Position): string =>
    `${from} where ${key} ${low === undefined ? `>= ${BigInt(range.first)}` : `> ${BigInt(low)}`} ` +
    `and ${key} <= ${BigInt(high)}`;
  const single = async (sql: string): Promise<string | null> => (await database.select(sql))[0]![0] as string | null;

  async function* chunks(): AsyncGenerator<() => Promise<Cell[][]>> {
    let low = after;
    do {
      const keys = `select ${key} as k from ${between(low, range.last)} order by ${key} limit ${chunkRows}`;
      const end = await single(`select max(k) from (${keys}) c`);
      const high = end === null ? range.last : rangePosition(String(end));
      const sql = `select * from ${between(low, high)} order by ${key}`;
      yield () => database.select(sql);
      low = high;
    } while (comparePositions(low, range.last) < 0);
  }

  let progress = after === undefined ? 0 : Number(await single(`select count(*) from ${between(undefined, after)}`));
  let previous = after;
  for await (const chunk of inOrder(chunks(), parallel)) {
    checkWidth(chunk, columns.length);
    const rows = (await toText(chunk)).map(({ values, refused }): Row => {
      const position = rangePosition(values[keyIndex]!);
      if (previous !== undefined && comparePositions(position, previous) <= 0) {
        throw new UsageError(`${shown(range.column)} now has ${position} twice; remove one and resume the run`);
      }
      previous = position;
      return { position, line: position, columns, values, refused };
    });
    progress += rows.length;
    if (rows.length > 0) yield { rows, progress };
  }
}

/** Throws unless a result has as many columns as the read started with. */
export function checkWidth(rows: readonly Cell[][], width: number): void {
  if (rows.length > 0 && rows[0]!.length !== width) {
    throw new UsageError("the columns changed during the run; resume it");
  }
}
