import { Buffer } from "node:buffer";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { MARK_STATUSES, type RowKey } from "../../runtime/jobs/source.ts";
import { findColumn, listed, shown } from "./column_names.ts";
import type { Cell, Column, Database, Update } from "./database.ts";
import { findRelation, type Relation } from "./relation.ts";
import { hasKeyIn, identifiesRows, keysAtOnce, keyTexts } from "./row_keys.ts";
import { askedOrder } from "./row_order.ts";
import type { SourceOptions } from "./source.ts";

/** The column of a table to which outcomes are written. */
export class StatusColumn {
  readonly #database: Database;
  readonly #table: string;
  readonly #column: Column;
  /** The table's columns that find a row. */
  readonly #rowKey: readonly Column[];

  private constructor(database: Database, table: string, column: Column, rowKey: readonly Column[]) {
    this.#database = database;
    this.#table = table;
    this.#column = column;
    this.#rowKey = rowKey;
  }

  /** Finds the column in the table behind a relation, whose rows are found by the columns `keyNames`. */
  static async find(
    database: Database,
    relation: Relation,
    name: string,
    keyNames: readonly string[],
    options: SourceOptions,
  ): Promise<StatusColumn> {
    const table = await findRelation(database, { table: options.table });
    const rowKey = await keyInTable(database, table, keyNames, relation.query !== undefined);
    if (rowKey === undefined) {
      throw new UsageError(
        `the table lacks ${listed(keyNames)}, or has values that repeat or are NULL there, so marks would reach ` +
          "the wrong rows; select its key under its own name, and name that with --range-column or --row-key",
      );
    }
    const column = table.columns[findColumn(table.names, name)];
    if (column === undefined) {
      throw new UsageError(`no column ${shown(name)} to mark rows in; the table has ${listed(table.names)}`);
    }
    const sorted = askedOrder(relation, options).map(({ column }) => column.name);
    if (findColumn([...keyNames, ...sorted, ...options.columns ?? [], options.issuedAtColumn ?? ""], name) >= 0) {
      throw new UsageError(
        `marking would overwrite ${shown(column.name)}, which the run reads; use a column of its own`,
      );
    }
    return new StatusColumn(database, table.table!.quoted, column, rowKey);
  }

  /**
   * Throws unless every status can be written, and changes no row. Only the server knows its constraints, triggers and
   * privileges, so each status is tried on one of the relation's rows and rolled back.
   */
  async check(relation: Relation): Promise<void> {
    const [database, table, { name, kind }] = [this.#database, this.#table, this.#column];
    const status = database.quote(name);
    const unfit = (why: string): UsageError =>
      new UsageError(
        `--mark cannot write to ${shown(name)}: ${why}. Give a text column that takes ${MARK_STATUSES.join(", ")}`,
      );
    const type = await database.unfitType?.(table, name, MARK_STATUSES);
    if (type !== undefined) throw unfit(`its type is ${type}`);
    if (kind !== "other" && kind !== "any" && kind !== "bytes") throw unfit("it is not a text column");
    // This changes no row, but fails for a user who may not update.
    await database.update([{ sql: `update ${table} set ${status} = null where 1 = 0`, values: [] }]);

    const columns = this.#rowKey.map(({ name }) => relation.columns[findColumn(relation.names, name)]!);
    const sample = await database.select(`select ${keyTexts(database, columns)} from ${relation.from} limit 1`);
    if (sample.length === 0) return;
    const keys = sample as string[][];
    const readBack = `select ${status} from ${table} where ${hasKeyIn(database, this.#rowKey, keys)}`;
    if (relation.query !== undefined && (await database.select(readBack)).length === 0) {
      const names = listed(columns.map(({ name }) => name));
      throw new UsageError(`the query's ${names} finds no row in the table to mark; select it as the table has it`);
    }
    for (const word of MARK_STATUSES) {
      const [row] = await database.tryUpdate(table, this.#updates(word, keys)[0]!, readBack).catch((error) => {
        throw unfit(messageOf(error));
      });
      // A trigger may tidy the word, or take the row away.
      if (row !== undefined && !holds(row[0]!, word)) throw unfit(`it does not keep the word ${word}`);
    }
  }

  /** Writes each row's status, in one transaction. */
  async write(marks: readonly { key: RowKey; status: string }[]): Promise<void> {
    const byStatus = [...Map.groupBy(marks, ({ status }) => status)];
    await this.#database.update(
      byStatus.flatMap(([status, rows]) => this.#updates(status, rows.map(({ key }) => key))),
    );
  }

  #updates(status: string, keys: readonly RowKey[]): Update[] {
    const database = this.#database;
    const set = `update ${this.#table} set ${database.quote(this.#column.name)} = ${database.placeholder}`;
    const count = keysAtOnce(this.#rowKey);
    const updates: Update[] = [];
    for (let start = 0; start < keys.length; start += count) {
      const condition = hasKeyIn(database, this.#rowKey, keys.slice(start, start + count));
      updates.push({ sql: `${set} where ${condition}`, values: [status] });
    }
    return updates;
  }
}

/**
 * The table's columns of these names. With `verify`, only if they tell its rows apart: a key that is unique in a
 * query's result but not in the table would mark rows that were never read.
 */
export async function keyInTable(
  database: Database,
  table: Relation,
  names: readonly string[],
  verify: boolean,
): Promise<Column[] | undefined> {
  const columns = names.flatMap((name) => table.columns[findColumn(table.names, name)] ?? []);
  if (columns.length < names.length) return undefined;
  return !verify || await identifiesRows(database, table, columns) ? columns : undefined;
}

function holds(cell: Cell, word: string): boolean {
  const text = cell instanceof Uint8Array ? Buffer.from(cell).toString() : String(cell);
  return text.toLowerCase().includes(word);
}
