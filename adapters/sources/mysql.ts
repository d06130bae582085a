import { Buffer } from "node:buffer";
import { connect, isIP, type Socket } from "node:net";
import type { FieldPacket, PoolConnection, QueryOptions } from "mysql2";
import type { PoolConnection as PromisedConnection } from "mysql2/promise";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { type Cell, type Column, type Database, inParts, type Table, type TextRow, type Update } from "./database.ts";
import { mysqlTls } from "./tls_options.ts";

/** DECIMAL, TINY, SHORT, LONG, LONGLONG, INT24 and NEWDECIMAL. */
const EXACT_TYPES = new Set([0, 1, 2, 3, 8, 9, 246]);
const [FLOAT, DOUBLE, TIMESTAMP, VARCHAR, BIT, VECTOR, FIRST_BLOB, FIXED_STRING] = [4, 5, 7, 15, 16, 242, 249, 254];
const BINARY_CHARSET = 63;

/** Undoes the settings with which a server would garble text, cut a result short or keep showing old rows. */
const SESSION_SETTINGS =
  "set names utf8mb4 collate utf8mb4_general_ci, sql_select_limit = 18446744073709551615, autocommit = 1";

const TABLES = `select table_schema, table_name, table_schema = database(), table_type like '%VIEW'
  from information_schema.tables order by 1, 2`;

/** Opens a pool of connections to MySQL or MariaDB. */
export async function openMysql(url: string, connections: number): Promise<Database> {
  const { uri, ssl } = mysqlTls(url);
  const { default: mysql } = await import("mysql2");
  const pool = mysql.createPool({
    uri,
    ssl,
    stream: ssl === undefined ? undefined : socketMaker(uri),
    connectionLimit: connections,
    charset: "utf8mb4",
    flags: ["-LOCAL_FILES"],
  });
  const sockets = new Set<Socket>();
  pool.on("connection", (connection) => {
    const socket = (connection as unknown as { stream: Socket }).stream;
    sockets.add(socket.once("close", () => sockets.delete(socket)));
    // It runs before the statement that the connection was made for, which fails too if the connection is lost.
    connection.query(SESSION_SETTINGS, () => {});
  });
  const promised = pool.promise();
  const query = async (sql: string, on: Pick<PromisedConnection, "query"> = promised) => {
    const [rows, fields] = await on.query(asText(sql)).catch(explain);
    const columns = fields.map(columnOf);
    return { rows: withBytes(rows as Cell[][], columns), columns };
  };
  const select = async (sql: string): Promise<Cell[][]> => (await query(sql)).rows;
  /** Some servers give their catalogue's text as binary. */
  const lookUp = async (sql: string): Promise<TextRow[]> =>
    (await select(sql)).map((row) => row.map((cell) => cell === null ? null : cell.toString()));
  const transaction = async <T>(
    end: "commit" | "rollback",
    work: (connection: PromisedConnection) => Promise<T>,
  ): Promise<T> => {
    const connection = await promised.getConnection().catch(explain);
    try {
      await connection.beginTransaction();
      const result = await work(connection);
      await connection[end]();
      connection.release();
      return result;
    } catch (error) {
      connection.destroy();
      throw error;
    }
  };
  return {
    dialect: "mysql",
    placeholder: "?",
    quote: (name) => `\`${name.replaceAll("`", "``")}\``,
    isInteger: (column) => `${column} % 1 = 0`,
    keyText: ({ kind }, quoted) => kind === "bytes" ? `hex(${quoted})` : kind === "bits" ? `${quoted} + 0` : quoted,
    keyLiteral({ kind }, text) {
      if (kind === "bytes") return `X'${Buffer.from(text, "hex").toString("hex")}'`;
      // Compared with a string, a big integer would be rounded.
      return (kind === "exact" || kind === "bits") && /^-?\d+(\.\d+)?$/.test(text) ? text : stringLiteral(text);
    },
    describe: async (sql) => (await query(sql)).columns,
    primaryKey: async (table) =>
      (await lookUp(`show keys from ${table} where Key_name = 'PRIMARY'`)).map((row) => row[4]!),
    tables: async () =>
      (await lookUp(TABLES)).map(([schema, name, inPath, isView]) =>
        ({ schema, name, inPath: inPath === "1", kind: isView === "1" ? "view" : "table" }) as Table
      ),
    async viewDefinition({ schema, name }) {
      const [found] = await lookUp(`select view_definition from information_schema.views
        where table_schema = ${stringLiteral(schema)} and table_name = ${stringLiteral(name)}`);
      return found?.[0] || undefined;
    },
    select,
    async *stream(sql, rowsAtOnce) {
      const connection = await new Promise<PoolConnection>((resolve, reject) =>
        pool.getConnection((error, connection) => error ? reject(error) : resolve(connection))
      ).catch(explain);
      try {
        let columns: Column[] = [];
        const rows = connection.query(asText(sql))
          .on("fields", (fields: FieldPacket[]) => columns = fields.map(columnOf)).stream();
        // The driver tells only the connection that it was lost, which would leave the stream waiting for ever.
        connection.on("error", (error) => rows.destroy(error));
        for await (const part of inParts<Cell[]>(rows, rowsAtOnce)) yield withBytes(part, columns);
      } finally {
        connection.destroy();
      }
    },
    // The session keeps the server's time zone, because that decides what the user's own query means.
    async standardize(_column, values) {
      const minutes = [...new Set(values.map((value) => value.slice(0, 16)))];
      if (minutes.length === 0) return [];
      const inUtc = minutes.map((minute) => {
        const local = stringLiteral(`${minute}:00`);
        return `coalesce(left(convert_tz(${local}, @@time_zone, '+00:00'), 16), ${stringLiteral(minute)})`;
      });
      const converted = (await lookUp(`select concat_ws(',', ${inUtc.join(", ")})`))[0]![0]!.split(",");
      const byMinute = new Map(minutes.map((minute, index) => [minute, converted[index]!]));
      return values.map((value) => byMinute.get(value.slice(0, 16)) + value.slice(16));
    },
    update: (updates) =>
      transaction("commit", async (connection) => {
        for (const update of updates) await execute(connection, update);
      }),
    async tryUpdate(table, update, sql) {
      // A user who may not see the definition is treated like one whose table cannot roll back.
      const [definition] = await lookUp(`show create table ${table}`).catch(() => []);
      if (!/^\) ENGINE=InnoDB/m.test(definition?.[1] ?? "")) return [];
      return await transaction("rollback", async (connection) => {
        await execute(connection, update);
        return (await query(sql, connection)).rows;
      });
    },
    async unfitType(table, column, words) {
      const type = (await lookUp(`show columns from ${table}`)).find(([name]) => name === column)![1]!;
      const length = Number(/^(?:var)?(?:char|binary)\((\d+)\)/.exec(type)?.[1] ?? 0);
      const holds = (word: string): boolean =>
        /^(enum|set)\(/.test(type) ? type.toLowerCase().includes(`'${word}'`) : word.length <= length;
      return /^\w*(text|blob)\b/.test(type) || words.every(holds) ? undefined : type;
    },
    close() {
      // A polite end waits behind running statements, for ever if the server has stalled.
      pool.end(() => {});
      for (const socket of sockets) socket.destroy();
      return Promise.resolve();
    },
  };
}

/**
 * The driver does not tell TLS an IP address that it connects to, and Deno then checks the certificate against
 * "localhost". TLS falls back on the socket's `_host`, which is set by itself only for a host name.
 */
function socketMaker(uri: string): (() => Socket) | undefined {
  const { hostname, port, searchParams } = new URL(uri);
  const host = hostname.replace(/^\[|\]$/g, "");
  if (!isIP(host) || searchParams.has("socketPath")) return undefined;
  return () => Object.assign(connect(Number(port || 3306), host).setNoDelay().setKeepAlive(true), { _host: host });
}

/**
 * Values stay the server's text, so that big integers keep their digits and ZEROFILL its zeros. A binary value comes
 * with one character for each byte.
 */
function asText(sql: string): QueryOptions {
  return { sql, rowsAsArray: true, typeCast: (field) => field.type === "JSON" ? field.string("utf8") : field.string() };
}

function withBytes(rows: Cell[][], columns: readonly Column[]): Cell[][] {
  for (const [index, { kind }] of columns.entries()) {
    if (kind !== "bytes" && kind !== "bits") continue;
    for (const row of rows) if (row[index] !== null) row[index] = Buffer.from(row[index] as string, "latin1");
  }
  return rows;
}

function columnOf({ name, columnType: type = -1, characterSet, columnLength }: FieldPacket): Column {
  if (EXACT_TYPES.has(type)) return { name, kind: "exact" };
  // The server writes six digits of a FLOAT.
  if (type === FLOAT) return { name, kind: "float", exactBelow: 1e6 };
  if (type === DOUBLE) return { name, kind: "float" };
  if (type === TIMESTAMP) return { name, kind: "instant" };
  if (type === BIT) return { name, kind: "bits" };
  const isString = type >= FIRST_BLOB || type === VARCHAR || type === VECTOR;
  if (!isString || characterSet !== BINARY_CHARSET) return { name, kind: "other" };
  return { name, kind: "bytes", paddedTo: type === FIXED_STRING ? columnLength : undefined };
}

/** In hex if it has anything whose meaning could depend on the server's `sql_mode` or on the driver. */
function stringLiteral(text: string): string {
  return /^[\w .:+@-]+$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
}

async function execute(connection: PromisedConnection, { sql, values }: Update): Promise<void> {
  await connection.execute(sql, values);
  // No two updates are alike, and the server limits how many may stay prepared.
  connection.unprepare(sql);
}

/** Rethrows an error, with the URL that helps where the driver names options of its own. */
function explain(error: unknown): never {
  const { code } = error as { code?: string };
  if (code === "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED") {
    throw new UsageError(
      "the server takes this login's password only over a secure connection; end the URL with " +
        "?ssl-mode=VERIFY_IDENTITY, or with ?ssl-mode=REQUIRED if the server made its own certificate. " +
        "With no TLS, and on a network that you trust, use ?allowPublicKeyRetrieval=true",
    );
  }
  if (code !== "HANDSHAKE_SSL_ERROR") throw error;
  throw new UsageError(
    `TLS failed: ${messageOf(error)}; name the certificate's authority with ssl-ca=FILE, ` +
      "and use ssl-mode=VERIFY_CA if the certificate does not name this host",
  );
}
