/** The program of a thread that runs SQLite statements. It keeps a file open only for one task or one stream. @module */
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { parentPort } from "node:worker_threads";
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

/** A writer waits inside SQLite, where a commit that finds readers keeps new ones out. */
const WRITER_WAIT_MS = 5_000;

let stream: { readonly database: DatabaseSync; readonly rows: Iterator<unknown>; ended: boolean } | undefined;

parentPort!.on("message", ({ path, task }: { path: string; task: SqliteTask }) => {
  let answer: SqliteAnswer;
  try {
    answer = { rows: packed(run(path, task)) };
  } catch (error) {
    answer = { error: (error as Error).message };
  }
  parentPort!.postMessage(answer);
});

function run(path: string, task: SqliteTask): unknown[] {
  if (task.action === "next") return nextRows(task.rowsAtOnce);
  closeStream();
  if (task.action === "close") return [];
  const writes = task.action === "update" || task.action === "try";
  const database = new DatabaseSync(path, { readOnly: !writes });
  try {
    // Deno takes the option `timeout: 0` for its default of five seconds.
    database.exec(`pragma busy_timeout = ${writes ? WRITER_WAIT_MS : 0}`);
    if (writes) return write(database, task.updates, task.action === "try" ? task.sql : undefined);
    const statement = prepare(database, task.sql);
    if (task.action === "open") {
      stream = { database, rows: statement.iterate(), ended: false };
      return nextRows(task.rowsAtOnce);
    }
    return task.action === "select" ? statement.all() : statement.columns().map(({ name }) => [name]);
  } finally {
    if (stream === undefined) database.close();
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

function nextRows(count: number): unknown[] {
  const rows: unknown[] = [];
  while (!stream!.ended && rows.length < count) {
    const { done = false, value } = stream!.rows.next();
    stream!.ended = done;
    if (!done) rows.push(value);
  }
  return rows;
}

function closeStream(): void {
  const open = stream;
  stream = undefined;
  open?.rows.return?.();
  open?.database.close();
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
