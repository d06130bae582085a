import type { Socket } from "node:net";
import type { PoolConnection, QueryOptions } from "mysql2";
import { UsageError } from "../../runtime/base/errors.ts";
import { type Database, inParts, type TextRow } from "./database.ts";

/** DECIMAL, TINY, SHORT, LONG, LONGLONG, INT24 and NEWDECIMAL. */
const INTEGER_TYPES = new Set([0, 1, 2, 3, 8, 9, 246]);

/** Values stay the server's text, so that big integers keep their digits and ZEROFILL its zeros. */
function asText(sql: string): QueryOptions {
  return { sql, rowsAsArray: true, typeCast: (field) => field.string("utf8") };
}

/** Opens a pool of connections to MySQL or MariaDB. */
export async function openMysql(url: string, connections: number): Promise<Database> {
  // The driver would only warn of it, and connect in the clear.
  if (/[?&]ssl[-_]?mode=/i.test(url)) {
    throw new UsageError('this driver has no sslmode; for TLS end the URL with ?ssl={"verifyIdentity":true}');
  }
  const { default: mysql } = await import("mysql2");
  const uri = url.replace(/^mariadb:/i, "mysql:");
  const pool = mysql.createPool({ uri, connectionLimit: connections, charset: "utf8mb4", flags: ["-LOCAL_FILES"] });
  const sockets = new Set<Socket>();
  pool.on("connection", (connection) => {
    const socket = (connection as unknown as { stream: Socket }).stream;
    sockets.add(socket.once("close", () => sockets.delete(socket)));
  });
  const promised = pool.promise();
  const select = async (sql: string): Promise<TextRow[]> => (await promised.query(asText(sql)))[0] as TextRow[];
  return {
    placeholder: "?",
    quote: (name) => `\`${name.replaceAll("`", "``")}\``,
    describe: async (sql) =>
      (await promised.query(asText(sql)))[1]
        .map(({ name, columnType }) => ({ name, integer: INTEGER_TYPES.has(columnType ?? -1) })),
    isInteger: (column) => `${column} % 1 = 0`,
    primaryKey: async (table) =>
      (await select(`show keys from ${table} where Key_name = 'PRIMARY'`)).map((row) => row[4]!),
    tables: async () => (await select("show tables")).map(([name]) => name!),
    select,
    async *stream(sql, rowsAtOnce) {
      const connection = await new Promise<PoolConnection>((resolve, reject) =>
        pool.getConnection((error, connection) => error ? reject(error) : resolve(connection))
      );
      try {
        const rows = connection.query(asText(sql)).stream();
        // The driver tells only the connection that it was lost, which would leave the stream waiting for ever.
        connection.on("error", (error) => rows.destroy(error));
        yield* inParts<TextRow>(rows, rowsAtOnce);
      } finally {
        connection.destroy();
      }
    },
    async update(updates) {
      const connection = await promised.getConnection();
      try {
        await connection.beginTransaction();
        for (const { sql, values } of updates) {
          await connection.execute(sql, values);
          // No two updates are alike, and the server limits how many may stay prepared.
          connection.unprepare(sql);
        }
        await connection.commit();
        connection.release();
      } catch (error) {
        connection.destroy();
        throw error;
      }
    },
    close() {
      // A polite end waits behind running statements, for ever if the server has stalled.
      pool.end(() => {});
      for (const socket of sockets) socket.destroy();
      return Promise.resolve();
    },
  };
}
