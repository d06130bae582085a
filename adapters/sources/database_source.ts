import { createHash } from "node:crypto";
import { systemClock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { KeyStore, Mark, Plan, Position, RowBatch, RowKey, Source } from "../../runtime/jobs/source.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { listed } from "./column_names.ts";
import { findHexColumns, textMaker, version1Text } from "./column_values.ts";
import type { Column, Database } from "./database.ts";
import { KeyList } from "./key_list.ts";
import { readRange } from "./keyset_reader.ts";
import { listKeys, readListed } from "./listed_reader.ts";
import { columnNamed, findRelation, type Relation } from "./relation.ts";
import { copyResult, readCopy, type ResultCopy } from "./result_copy.ts";
import { findRange, findRowKey, type Range } from "./row_keys.ts";
import { askedOrder, orderedStatement, orderWarning, sortOrder } from "./row_order.ts";
import type { SourceOptions } from "./source.ts";
import { changed } from "./source_errors.ts";
import { keyInTable, StatusColumn } from "./status_column.ts";

const MARKS_PER_TRANSACTION = 5000;

/**
 * A table or query in any SQL database. Its plan is of one of three kinds, which says what a position means:
 *
 * - With `range`, it is the value of a column of unique integers.
 * - With `keyColumns`, it is a place in the list of the rows' keys, which the run keeps.
 * - With neither, it is a place in a copy of the result. Such rows cannot be marked.
 */
export class DatabaseSource implements Source {
  readonly name: string;
  readonly #connect: (connections: number) => Promise<Database>;
  readonly #options: SourceOptions;
  readonly #chunking: { readonly chunkRows: number; readonly parallel: number };
  #database: Promise<Database> | undefined;
  #closed = false;
  /** The plan last made or read under. */
  #plan: Plan | undefined;
  #copy: ResultCopy | undefined;
  #keyStore: KeyStore | undefined;
  #keyList: Promise<KeyList> | undefined;
  /** Whether rows may have been marked, and so have left the query. */
  #mayBeMarked: boolean;
  #status: { readonly name: string; readonly column: StatusColumn } | undefined;

  /** `connect` is called on first use, with the most connections that will be needed at once. */
  constructor(name: string, connect: (connections: number) => Promise<Database>, options: SourceOptions) {
    this.name = name;
    this.#connect = connect;
    this.#options = options;
    this.#chunking = { chunkRows: options.chunkRows ?? 5000, parallel: options.parallel ?? 4 };
    this.#mayBeMarked = options.mark !== undefined;
  }

  joinRun(keys: KeyStore, plan: Plan | undefined): void {
    this.#keyStore = keys;
    this.#plan = plan;
  }

  async plan(): Promise<Plan> {
    try {
      const asOf = (this.#options.clock ?? systemClock).now();
      const database = await this.#open();
      const relation = await findRelation(database, this.#options);
      const { issuedAtColumn, onNotice } = this.#options;
      if (issuedAtColumn !== undefined) columnNamed(relation, issuedAtColumn, "--issued-at-column");
      const { range, size, rowKey } = await this.#findKey(database, relation);
      const warning = orderWarning(relation, this.#options, range?.column);
      if (warning !== undefined) onNotice?.(warning);
      const hexColumns = await findHexColumns(database, relation);
      if (hexColumns.length > 0) onNotice?.(`binary data is read as hex digits, in ${listed(hexColumns)}`);

      const fingerprint = this.#fingerprint(relation);
      const common = { version: 2, asOf, unit: "rows", columns: relation.names, hexColumns, fingerprint } as const;
      if (range !== undefined) {
        this.#plan = { ...common, version: hexColumns.length > 0 ? 2 : 1, size: size!, range };
      } else if (rowKey !== undefined && this.#keyStore !== undefined) {
        const keyColumns = rowKey.map(({ name }) => name);
        this.#plan = { ...common, size: await this.#listKeys(database, relation, rowKey), keyColumns };
      } else {
        if (rowKey === undefined) {
          onNotice?.(
            "no unique column to read by, so a run can resume only while the result stays the same; " +
              "name one with --range-column or --row-key",
          );
        }
        const tieBreakers = rowKey?.map(({ name }) => name);
        const copy = await this.#copyResult(database, relation, { ...common, tieBreakers });
        this.#plan = { ...common, size: copy.size, fingerprint: copy.fingerprint, tieBreakers };
      }
      this.#mayBeMarked = false;
      return this.#plan;
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async *read(plan: Plan, after?: Position): AsyncGenerator<RowBatch> {
    try {
      if (plan.version > 2) throw new UsageError("the run was started by a newer Linefinder; resume it with that one");
      this.#plan = plan;
      const database = await this.#open();
      const relation = await findRelation(database, this.#options);
      if (plan.range === undefined && plan.keyColumns === undefined) {
        const copy = this.#copy ?? await this.#copyResult(database, relation, plan);
        if (copy.fingerprint !== plan.fingerprint) {
          throw changed("the result, which has no --range-column to resume by,");
        }
        yield* readCopy(copy, Number(after ?? 0));
        return;
      }
      if (plan.fingerprint !== this.#fingerprint(relation)) throw changed("the order, query or table");
      const rowKey = columnsIn(relation, keyNamesOf(plan)!);
      const toText = textMaker(database, relation, plan.hexColumns ?? [], this.#options);
      const reading = { database, relation, toText, ...this.#chunking };
      if (plan.range !== undefined) yield* readRange(reading, plan.range, after);
      else if (Number(after ?? 0) < plan.size) {
        yield* readListed(reading, rowKey, await this.#keys(plan), Number(after ?? 0), this.#noticeOfMissingRows());
      }
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async mark(name: string, marks: readonly Mark[]): Promise<void> {
    try {
      const column = this.#status?.name === name && marks.length > 0
        ? this.#status.column
        : await this.#findStatusColumn(name, marks.length === 0);
      for (let start = 0; start < marks.length; start += MARKS_PER_TRANSACTION) {
        const part = marks.slice(start, start + MARKS_PER_TRANSACTION);
        const latest = new Map(part.map(({ position, status }) => [position, status]));
        const keyAt = await this.#keysAt([...latest.keys()]);
        await column.write(Array.from(latest, ([position, status]) => ({ key: keyAt(position), status })));
      }
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.#copy?.file.close();
    // Not awaited: a list that is being fetched may wait for NATS. Failures were thrown when they came about.
    this.#keyList?.then((list) => list.close()).catch(() => {});
    await (await this.#database?.catch(() => undefined))?.close();
  }

  #open(): Promise<Database> {
    if (this.#closed) throw new UsageError("the source is closed");
    // Beside the chunks, one connection finds the next chunk's end and one marks rows.
    this.#database ??= this.#connect(this.#chunking.parallel + 2).catch((error) => {
      this.#database = undefined;
      throw error;
    });
    return this.#database;
  }

  /** A range column if the rows count in its order, and otherwise any columns that tell them apart. */
  async #findKey(
    database: Database,
    relation: Relation,
  ): Promise<{ range?: Range; size?: number; rowKey?: readonly Column[] }> {
    const options = this.#options;
    const [first] = askedOrder(relation, options);
    const found = await findRange(database, relation, options);
    if (found === undefined || await this.#marksNeedPrimaryKey(database, relation, found.range)) {
      return { rowKey: await findRowKey(database, relation, options) };
    }
    const inRangeOrder = first === undefined || (first.column.name === found.range.column && !first.descending);
    return inRangeOrder ? found : { rowKey: columnsIn(relation, [found.range.column]) };
  }

  /** A query's `id` may be unique in its result and yet be only a part of the table's key. */
  async #marksNeedPrimaryKey(database: Database, { query, primaryKey }: Relation, range: Range): Promise<boolean> {
    const { mark, table, rangeColumn } = this.#options;
    if (mark === undefined || query === undefined || rangeColumn !== undefined || primaryKey.length === 0) return false;
    return await keyInTable(database, await findRelation(database, { table }), [range.column], true) === undefined;
  }

  #fingerprint(relation: Relation): string {
    const order = askedOrder(relation, this.#options).map(({ column, descending }) => `\n${column.name} ${descending}`);
    return createHash("sha256").update(relation.from + order.join("")).digest("hex");
  }

  async #copyResult(
    database: Database,
    relation: Relation,
    { version, hexColumns = [], tieBreakers = [] }: Pick<Plan, "version" | "hexColumns" | "tieBreakers">,
  ): Promise<ResultCopy> {
    const sql = orderedStatement(
      database,
      relation,
      sortOrder(relation, this.#options),
      columnsIn(relation, tieBreakers),
    );
    const toText = version === 1 ? version1Text : textMaker(database, relation, hexColumns, this.#options);
    const copy = await copyResult(
      database.stream(sql, this.#chunking.chunkRows, version === 1),
      relation.names,
      toText,
    );
    await this.#copy?.file.close();
    this.#copy = copy;
    return copy;
  }

  /** Gives how many keys there are. */
  async #listKeys(database: Database, relation: Relation, rowKey: readonly Column[]): Promise<number> {
    this.#keyList = KeyList.create();
    const list = await this.#keyList;
    await listKeys(database, relation, sortOrder(relation, this.#options), rowKey, [list, this.#keyStore!]);
    return list.size;
  }

  /** The plan's list of keys. A loader that resumes a run fetches it once. */
  #keys(plan: Plan): Promise<KeyList> {
    this.#keyList ??= KeyList.create().then(async (list) => {
      try {
        await this.#keyStore?.read((keys) => list.add(keys));
        if (list.size === plan.size) return list;
        throw new UsageError("the run's list of keys is no longer stored; start a new run with a new --run");
      } catch (error) {
        await list.close();
        throw error;
      }
    });
    return this.#keyList;
  }

  async #keysAt(positions: readonly Position[]): Promise<(position: Position) => RowKey> {
    if (this.#plan?.keyColumns === undefined) return (position) => [BigInt(position).toString()];
    const keys = await (await this.#keys(this.#plan)).at(positions as number[]);
    return (position) => keys.get(position as number)!;
  }

  /** On a later pass a row is also missing because it was marked, which is no news. */
  #noticeOfMissingRows(): () => void {
    const expected = this.#mayBeMarked;
    this.#mayBeMarked = this.#options.mark !== undefined;
    return () => {
      if (expected) return;
      this.#options.onNotice?.(
        "some rows have been deleted or have left the query since the run started, and are skipped",
      );
    };
  }

  async #findStatusColumn(name: string, check: boolean): Promise<StatusColumn> {
    const database = await this.#open();
    const relation = await findRelation(database, this.#options);
    if (relation.table === undefined) throw new UsageError("to mark a query's rows, name their table with --table");
    const keyNames = keyNamesOf(this.#plan ?? await this.#findKey(database, relation));
    if (keyNames === undefined) {
      throw new UsageError("to mark rows, name columns that tell them apart with --range-column or --row-key");
    }
    const column = await StatusColumn.find(database, relation, name, keyNames, this.#options);
    if (check) await column.check(relation);
    this.#status = { name, column };
    return column;
  }
}

function keyNamesOf({ range, keyColumns }: Pick<Plan, "range" | "keyColumns">): readonly string[] | undefined {
  return range === undefined ? keyColumns : [range.column];
}

/** The columns that a plan names. */
function columnsIn({ columns, names }: Relation, wanted: readonly string[]): Column[] {
  if (!wanted.every((name) => names.includes(name))) throw changed("the range column or row key");
  return wanted.map((name) => columns[names.indexOf(name)]!);
}
