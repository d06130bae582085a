import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { Cell, Update } from "./database.ts";

/** What a thread can be asked. `open`, `next` and `close` are the steps of a stream. */
export type SqliteTask =
  | { readonly action: "describe" | "select"; readonly sql: string }
  | { readonly action: "open"; readonly sql: string; readonly rowsAtOnce: number }
  | { readonly action: "next"; readonly rowsAtOnce: number }
  | { readonly action: "close" }
  | { readonly action: "update"; readonly updates: readonly Update[] }
  | { readonly action: "try"; readonly updates: readonly Update[]; readonly sql: string };

/** Rows, as JSON if that can hold them, which crosses between threads faster. */
export type SqliteAnswer = { readonly rows: Cell[][] | string } | { readonly error: string };

/** Runs SQLite statements on the calling thread. It keeps a file open only for one task or one stream. */
export class SqliteTasks {
  readonly #writerWaitMs: number;
  #stream: { readonly database: DatabaseSync; readonly rows: Iterator<unknown>; ended: boolean } | undefined;

  constructor(writerWaitMs: number) {
    this.#writerWaitMs = writerWaitMs;
  }

  answer(path: string, task: SqliteTask): SqliteAnswer {
    try {
      return { rows: packed(this.#run(path, task)) };
    } catch (error) {
      return { error: (error as Error).message };
    }
  }

  #run(path: string, task: SqliteTask): unknown[] {
    if (task.action === "next") return this.#nextRows(task.rowsAtOnce);
    this.#closeStream();
    if (task.action === "close") return [];
    const writes = task.action === "update" || task.action === "try";
    const database = new DatabaseSync(path, { readOnly: !writes });
    try {
      // Deno takes the option `timeout: 0` for its default of five seconds.
      database.exec(`pragma busy_timeout = ${writes ? this.#writerWaitMs : 0}`);
      if (writes) return write(database, task.updates, task.action === "try" ? task.sql : undefined);
      const statement = prepare(database, task.sql);
      if (task.action === "open") {
        this.#stream = { database, rows: statement.iterate(), ended: false };
        return this.#nextRows(task.rowsAtOnce);
      }
      return task.action === "select" ? statement.all() : statement.columns().map(({ name }) => [name]);
    } finally {
      if (this.#stream === undefined) database.close();
    }
  }

  #nextRows(count: number): unknown[] {
    const rows: unknown[] = [];
    while (!this.#stream!.ended && rows.length < count) {
      const { done = false, value } = this.#stream!.rows.next();
      this.#stream!.ended = done;
      if (!done) rows.push(value);
    }
    return rows;
  }

  #closeStream(): void {
    const open = this.#stream;
    this.#stream = undefined;
    open?.rows.return?.();
    open?.database.close();
  }
}

/** With a query, it gives that query's rows and rolls back. */
function write(database: DatabaseSync, updates: readonly Update[], query: string | undefined): unknown[] {
  database.exec("begin immediate");
  try {
    for (const { sql, values } of updates) database.prepare(sql).run(...values);
    if (query !== undefined) return prepare(database, query).all();
    database.exec("commit");
    return [];
  } finally {
    if (database.isTransaction) database.exec("rollback");
  }
}

function prepare(database: DatabaseSync, sql: string): StatementSync {
  const statement = database.prepare(sql);
  statement.setReadBigInts(true);
  statement.setReturnArrays(true);
  return statement;
}

function packed(result: unknown[]): Cell[][] | string {
  const rows = result as (Cell | bigint)[][];
  let fitsJson = true;
  for (const row of rows) {
    for (let index = 0; index < row.length; index++) {
      const cell = row[index];
      if (typeof cell === "bigint") row[index] = String(cell);
      else if (typeof cell === "number" ? !Number.isFinite(cell) : cell instanceof Uint8Array) fitsJson = false;
    }
  }
  return fitsJson ? JSON.stringify(rows) : rows as Cell[][];
}
