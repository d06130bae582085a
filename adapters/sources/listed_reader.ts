/**
 * Reads a table whose order no integer column gives. Its keys are listed once, in order, and the rows are then fetched
 * by key. So a position keeps its meaning when rows are added, deleted or marked, or a column of the order changes.
 * @module
 */
import { UsageError } from "../../runtime/base/errors.ts";
import type { KeyStore, Row, RowBatch, RowKey } from "../../runtime/jobs/source.ts";
import { listed } from "./column_names.ts";
import { type Column, type Database, inOrder } from "./database.ts";
import type { KeyList } from "./key_list.ts";
import { checkWidth, type TableReading } from "./keyset_reader.ts";
import type { Relation } from "./relation.ts";
import { hasKeyIn, keysAtOnce, keyTexts } from "./row_keys.ts";
import { orderedStatement, type SortColumn } from "./row_order.ts";

const PAGE_KEYS = 5_000;

/** Puts the keys of all the rows, in order, into `list` and `store`. */
export async function listKeys(
  database: Database,
  relation: Relation,
  order: readonly SortColumn[],
  rowKey: readonly Column[],
  [list, store]: [KeyList, KeyStore],
): Promise<void> {
  const sorted = order.length > 0 || (relation.query === undefined && relation.primaryKey.length > 0);
  // Asked for the keys alone, a database would give them in the order of an index, and not as a dry run has the rows.
  const selected = keyTexts(database, rowKey) + (sorted ? "" : ", s.*");
  for await (const rows of database.stream(orderedStatement(database, relation, order, rowKey, selected), PAGE_KEYS)) {
    const keys = rows.map((row) => row.slice(0, rowKey.length) as string[]);
    await Promise.all([list.add(keys), store.add(keys)]);
  }
}

/** The listed rows past a position, as they are now. `onMissing` hears of those that are not there any more. */
export async function* readListed(
  { database, relation: { from, names: columns }, toText, chunkRows, parallel }: TableReading,
  rowKey: readonly Column[],
  list: KeyList,
  after: number,
  onMissing: () => void,
): AsyncGenerator<RowBatch> {
  const keyNames = rowKey.map(({ name }) => name);
  const keyIndexes = keyNames.map((name) => columns.indexOf(name));
  const fetch = async (first: number, keys: readonly RowKey[]): Promise<RowBatch> => {
    const cells = await database.select(
      `select s.*, ${keyTexts(database, rowKey)} from ${from} where ${hasKeyIn(database, rowKey, keys)}`,
    );
    checkWidth(cells, columns.length + rowKey.length);
    const indexes = new Map(cells.map((row, index) => [JSON.stringify(row.splice(columns.length)), index]));
    if (indexes.size < cells.length) {
      throw new UsageError(`two rows now have the same ${listed(keyNames)}; remove one and resume the run`);
    }
    const texts = await toText(cells);
    const rows = keys.flatMap((key, offset): Row[] => {
      const text = texts[indexes.get(JSON.stringify(key)) ?? -1];
      if (text === undefined) return [];
      const line = keyIndexes.map((index) => text.values[index]).join(", ");
      return [{ position: first + offset, line, columns, ...text }];
    });
    if (rows.length < keys.length) onMissing();
    return { rows, progress: first + keys.length - 1 };
  };
  async function* chunks(): AsyncGenerator<() => Promise<RowBatch>> {
    for await (const { first, keys } of list.after(after, Math.min(chunkRows, keysAtOnce(rowKey)))) {
      yield () => fetch(first, keys);
    }
  }
  for await (const batch of inOrder(chunks(), parallel)) if (batch.rows.length > 0) yield batch;
}
