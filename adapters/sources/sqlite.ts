import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Cell, Database, Table, TextRow } from "./database.ts";
import { borrowThread, type SqliteThread } from "./sqlite_threads.ts";
import type { SqliteTask } from "./sqlite_tasks.ts";

/** A lock that another program holds is waited for about five seconds in all. */
const BUSY_TRIES = 500;
const BUSY_WAIT_MS = 10;

/** What SQLite's `quote()` gives for a number, a blob or a text. */
const LITERAL = /^(-?\d[\d.]*(e[+-]?\d+)?|X'[\dA-F]*'|'([^']|'')*')$/i;

/**
 * Opens a SQLite file. It is opened for writing only to mark rows. The driver is synchronous, so its statements run on
 * another thread: a long one would stop the whole process, which for a job is a node with leases to renew.
 */
export function openSqlite(path: string): Promise<Database> {
  return Promise.try(() => databaseOf(new SqliteFile(path)));
}

function databaseOf(file: SqliteFile): Database {
  const select = (sql: string): Promise<Cell[][]> => file.run({ action: "select", sql });
  const lookUp = (sql: string): Promise<TextRow[]> => select(sql) as Promise<TextRow[]>;
  return {
    dialect: "sqlite",
    placeholder: "?",
    // SQLite takes an unknown name in double quotes for a string, and in backticks for the mistake it is.
    quote: (name) => `\`${name.replaceAll("`", "``")}\``,
    isInteger: (column) => `typeof(${column}) = 'integer'`,
    keyText: (_column, quoted) => `quote(${quoted})`,
    keyLiteral(_column, text) {
      if (LITERAL.test(text)) return text;
      throw new UsageError(`cannot find a row by the key ${text}; give --row-key other columns`);
    },
    describe: async (sql) =>
      (await file.run({ action: "describe", sql })).map(([name]) => ({ name: name as string, kind: "any" })),
    async primaryKey(table) {
      const columns = await lookUp(`pragma table_info(${table.replace(/^`main`\./, "")})`);
      return columns.filter((column) => column[5] !== "0").map((column) => column[1]!);
    },
    async tables() {
      const sql = "select name, type from sqlite_master where type in ('table', 'view') and name not glob 'sqlite_*'";
      return (await lookUp(sql)).map(([name, kind]) => ({ schema: "main", name, inPath: true, kind }) as Table);
    },
    async viewDefinition({ name }) {
      const sql = `select sql from sqlite_master where name = cast(X'${Buffer.from(name).toString("hex")}' as text)`;
      return (await lookUp(sql))[0]?.[0] ?? undefined;
    },
    select,
    stream: (sql, rowsAtOnce) => file.stream(sql, rowsAtOnce),
    async update(updates) {
      await file.run({ action: "update", updates });
    },
    tryUpdate: (_table, update, sql) => file.run({ action: "try", updates: [update], sql }),
    close() {
      file.close();
      return Promise.resolve();
    },
  };
}

/** One file's statements. They run one at a time, so that its own reading never locks its marking out. */
class SqliteFile {
  readonly #path: string;
  readonly #inode: number;
  readonly #closed = new AbortController();
  #lastTask: Promise<unknown> = Promise.resolve();

  constructor(path: string) {
    this.#path = path;
    // SQLite would create a missing file, or not say what is wrong.
    this.#inode = statSync(path).ino;
  }

  run(task: SqliteTask): Promise<Cell[][]> {
    const result = this.#lastTask.then(async () => {
      using thread = await borrowThread(this.#closed.signal);
      return await this.#whenFree(thread, task);
    });
    this.#lastTask = result.catch(() => {});
    return result;
  }

  async *stream(sql: string, rowsAtOnce: number): AsyncGenerator<Cell[][]> {
    using thread = await borrowThread(this.#closed.signal);
    try {
      let rows = await this.#whenFree(thread, { action: "open", sql, rowsAtOnce });
      while (rows.length > 0) {
        yield rows;
        rows = await thread.run(this.#path, { action: "next", rowsAtOnce });
      }
    } finally {
      // It fails only if the thread has ended, which has closed the file too.
      await thread.run(this.#path, { action: "close" }).catch(() => {});
    }
  }

  close(): void {
    this.#closed.abort(new UsageError("the source is closed"));
  }

  async #whenFree(thread: SqliteThread, task: SqliteTask): Promise<Cell[][]> {
    for (let tries = 1;; tries++) {
      // Each statement opens the file by its name.
      if (statSync(this.#path).ino !== this.#inode) {
        throw new UsageError("the file was replaced while it was being read");
      }
      try {
        return await thread.run(this.#path, task);
      } catch (error) {
        const waitsItself = task.action === "update" || task.action === "try";
        if (waitsItself || tries === BUSY_TRIES || !messageOf(error).includes("database is locked")) throw error;
      }
      await setTimeout(BUSY_WAIT_MS);
    }
  }
}
