import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import type { DatabaseSync, StatementSync } from "node:sqlite";
import { setImmediate, setTimeout } from "node:timers/promises";
import { messageOf } from "../../runtime/base/errors.ts";
import { type Database, inParts, type TextRow } from "./database.ts";

/** A lock that another program holds is waited for about five seconds in all. */
const BUSY_TRIES = 500;
const BUSY_WAIT_MS = 10;

/** Opens a SQLite file. It is opened for writing only to mark rows. */
export async function openSqlite(path: string): Promise<Database> {
  const { DatabaseSync } = await import("node:sqlite");
  const connect = (readOnly: boolean): DatabaseSync => {
    statSync(path); // SQLite would create a missing file, or not say what is wrong.
    const database = new DatabaseSync(path, { readOnly });
    // `whenFree` does the waiting. Deno takes the option `timeout: 0` for its default of five seconds.
    database.exec("pragma busy_timeout = 0");
    return database;
  };
  const reader = connect(true);
  let writer: DatabaseSync | undefined;
  const prepare = (sql: string): StatementSync => {
    const statement = reader.prepare(sql);
    statement.setReadBigInts(true);
    statement.setReturnArrays(true);
    return statement;
  };
  const select = (sql: string): Promise<TextRow[]> => whenFree(() => prepare(sql).all().map(textRow));
  return {
    placeholder: "?",
    // SQLite takes an unknown name in double quotes for a string, and in backticks for the mistake it is.
    quote: (name) => `\`${name.replaceAll("`", "``")}\``,
    // A column has no fixed type here; `isInteger` checks the values.
    describe: (sql) => whenFree(() => prepare(sql).columns().map(({ name }) => ({ name, integer: true }))),
    isInteger: (column) => `typeof(${column}) = 'integer'`,
    async primaryKey(table) {
      const columns = await select(`pragma table_info(${table.replace(/^`main`\./, "")})`);
      return columns.filter((column) => column[5] !== "0").map((column) => column[1]!);
    },
    async tables() {
      const sql = "select name from sqlite_master where type in ('table', 'view') and name not glob 'sqlite_*'";
      return (await select(sql)).map(([name]) => name!);
    },
    select,
    async *stream(sql, rowsAtOnce) {
      // The first step takes the lock.
      const { rows, first } = await whenFree(() => {
        const rows = prepare(sql).iterate();
        return { rows, first: rows.next() };
      });
      function* all(): Generator<unknown> {
        if (first.done) return;
        yield first.value;
        yield* rows;
      }
      for await (const part of inParts(all(), rowsAtOnce)) yield part.map(textRow);
    },
    async update(updates) {
      const database = await whenFree(() => {
        (writer ??= connect(false)).exec("begin immediate");
        return writer;
      });
      try {
        for (const { sql, values } of updates) database.prepare(sql).run(...values);
        // A commit that finds readers leaves the transaction open, and keeps new readers out.
        await whenFree(() => database.exec("commit"));
      } finally {
        if (database.isTransaction) database.exec("rollback");
      }
    },
    close() {
      writer?.close();
      reader.close();
      return Promise.resolve();
    },
  };
}

/**
 * The driver is synchronous, so each statement first lets other sources and the network have a turn. SQLite's own wait
 * for a lock would stop the whole process, which for a job is a node with leases to renew.
 */
async function whenFree<T>(statement: () => T): Promise<T> {
  await setImmediate();
  for (let tries = 1;; tries++) {
    try {
      return statement();
    } catch (error) {
      if (tries === BUSY_TRIES || !messageOf(error).includes("database is locked")) throw error;
    }
    await setTimeout(BUSY_WAIT_MS);
  }
}

function textRow(row: unknown): TextRow {
  return (row as unknown[]).map((value) => {
    if (value === null || typeof value === "string") return value;
    return value instanceof Uint8Array ? Buffer.from(value).toString() : String(value);
  });
}
