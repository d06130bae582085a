import { createHash } from "node:crypto";
import { systemClock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Mark, Plan, Position, RowBatch, Source } from "../../runtime/jobs/source.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { findColumn, listed, shown } from "./column_names.ts";
import type { Database, Update } from "./database.ts";
import { type Chunking, readByKeyset } from "./keyset_reader.ts";
import { readSnapshot, type Snapshot, takeSnapshot } from "./query_snapshot.ts";
import { findBounds, findRelation, type Relation } from "./relation.ts";
import type { SourceOptions } from "./source.ts";
import { changed, checkPlan } from "./source_errors.ts";

const MARKS_PER_TRANSACTION = 5000;

/** A table or query in any SQL database. */
export class DatabaseSource implements Source {
  readonly name: string;
  readonly #connect: (connections: number) => Promise<Database>;
  readonly #options: SourceOptions;
  readonly #chunking: Chunking;
  #database: Promise<Database> | undefined;
  #closed = false;
  #snapshot: Snapshot | undefined;
  /** The plan last made or read under. It says what a position means. */
  #plan: Plan | undefined;
  /** The start of the UPDATE statement for a status column, once that has been checked. */
  #marking: { column: string; sql: string } | undefined;

  /** `connect` is called on first use, with the most connections that will be needed at once. */
  constructor(name: string, connect: (connections: number) => Promise<Database>, options: SourceOptions) {
    this.name = name;
    this.#connect = connect;
    this.#options = options;
    this.#chunking = { chunkRows: options.chunkRows ?? 5000, parallel: options.parallel ?? 4 };
  }

  async plan(): Promise<Plan> {
    try {
      const asOf = (this.#options.clock ?? systemClock).now();
      const database = await this.#open();
      const relation = await findRelation(database, this.#options);
      const common = { version: 1, asOf, unit: "rows", columns: relation.columns } as const;
      const bounds = await findBounds(database, relation, this.#options);
      if (bounds) return this.#plan = { ...common, ...bounds, fingerprint: fingerprintOf(relation) };
      this.#options.onNotice?.(
        "no unique integer column to read by, so a run can resume only while the result stays the same; " +
          "name one with --range-column",
      );
      const { size, fingerprint } = await this.#takeSnapshot(database, relation);
      return this.#plan = { ...common, size, fingerprint };
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async *read(plan: Plan, after?: Position): AsyncGenerator<RowBatch> {
    try {
      this.#plan = plan;
      const database = await this.#open();
      const relation = await findRelation(database, this.#options);
      if (plan.range) {
        checkPlan(plan, fingerprintOf(relation), "the query or table");
        if (!relation.columns.includes(plan.range.column)) throw changed("the range column");
        yield* readByKeyset(database, relation, plan.range, after, this.#chunking);
      } else {
        const snapshot = this.#snapshot ?? await this.#takeSnapshot(database, relation);
        checkPlan(plan, snapshot.fingerprint, "the result, which has no --range-column to resume by,");
        yield* readSnapshot(snapshot, Number(after ?? 0));
      }
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async mark(column: string, marks: readonly Mark[]): Promise<void> {
    try {
      const database = await this.#open();
      if (this.#marking?.column !== column) this.#marking = { column, sql: await this.#markingSql(database, column) };
      const { sql } = this.#marking;
      for (let start = 0; start < marks.length; start += MARKS_PER_TRANSACTION) {
        await database.update(updatesFor(sql, marks.slice(start, start + MARKS_PER_TRANSACTION)));
      }
    } catch (error) {
      throw sourceError(this.name, error);
    }
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.#snapshot?.file.close();
    // A database that never opened has nothing to close, and its failure was already thrown.
    await (await this.#database?.catch(() => undefined))?.close();
  }

  #open(): Promise<Database> {
    if (this.#closed) throw new UsageError("the source is closed");
    // Beside the chunks, one connection finds the next chunk's end and one marks rows.
    return this.#database ??= this.#connect(this.#chunking.parallel + 2).catch((error) => {
      this.#database = undefined;
      throw error;
    });
  }

  async #takeSnapshot(database: Database, relation: Relation): Promise<Snapshot> {
    const snapshot = await takeSnapshot(database, relation, this.#chunking.chunkRows);
    await this.#snapshot?.file.close();
    return this.#snapshot = snapshot;
  }

  async #markingSql(database: Database, column: string): Promise<string> {
    const relation = await findRelation(database, this.#options);
    if (relation.table === undefined) throw new UsageError("to mark a query's rows, name their table with --table");
    const { range } = this.#plan ?? await findBounds(database, relation, this.#options) ?? {};
    if (!range) throw new UsageError("to mark rows, name a column of unique integers with --range-column");

    // A key that is unique in a query's result but not in the table would mark rows that were never read.
    const whole = { table: this.#options.table, rangeColumn: range.column };
    const table = await findRelation(database, whole);
    if (this.#options.query !== undefined && !table.key?.primary) await findBounds(database, table, whole);
    const status = table.columns[findColumn(table.columns, column)];
    if (status === undefined) {
      throw new UsageError(`no column ${shown(column)} to mark rows in; the table has ${listed(table.columns)}`);
    }
    if (findColumn([range.column, ...this.#options.columns ?? []], status) >= 0) {
      throw new UsageError(`marking would overwrite ${shown(status)}, which the run reads; use a column of its own`);
    }
    const set = `update ${table.table} set ${database.quote(status)} = ${database.placeholder}`;
    // This changes no row, but fails now for a user who may not update.
    await database.update([{
      sql: `update ${table.table} set ${database.quote(status)} = null where 1 = 0`,
      values: [],
    }]);
    return `${set} where ${database.quote(table.key!.column)} in`;
  }
}

function fingerprintOf(relation: Relation): string {
  return createHash("sha256").update(relation.from).digest("hex");
}

function updatesFor(sql: string, marks: readonly Mark[]): Update[] {
  const latest = new Map(marks.map(({ position, status }) => [BigInt(position), status]));
  return [...Map.groupBy(latest.keys(), (key) => latest.get(key)!)]
    .map(([status, keys]) => ({ sql: `${sql} (${keys.join(",")})`, values: [status] }));
}
