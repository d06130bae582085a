import type { Sql } from "postgres";
import type { Cell, Column, Database, Table, TextRow } from "./database.ts";
import { checkPostgresTls } from "./tls_options.ts";

const BOOLEAN = 16;

/** By the type's number. */
const COLUMN_TYPES: Record<number, Omit<Column, "name">> = {
  [BOOLEAN]: { kind: "boolean" },
  20: { kind: "exact" }, // bigint
  21: { kind: "exact" }, // smallint
  23: { kind: "exact" }, // integer
  1700: { kind: "exact" }, // numeric
  700: { kind: "float", exactBelow: 2 ** 24 }, // real
  701: { kind: "float" }, // double precision
  790: { kind: "money" },
  1184: { kind: "instant" }, // timestamptz
};

/**
 * How values are written, for one transaction: a pooler may hand the connection to someone else after it. The time
 * zone and the order of day and month stay the server's, because they decide what the user's own query means.
 */
const OUTPUT_SETTINGS = `select set_config('DateStyle', 'ISO', true), set_config('IntervalStyle', 'postgres', true),
  set_config('extra_float_digits', '1', true), set_config('bytea_output', 'hex', true)`;

const TABLES = `select nspname, relname, pg_table_is_visible(c.oid) and nspname = any(current_schemas(false)),
    case relkind when 'v' then 'view' when 'm' then 'materialized view' else 'table' end
  from pg_class c join pg_namespace n on n.oid = relnamespace
  where relkind in ('r', 'p', 'f', 'v', 'm') and has_any_column_privilege(c.oid, 'select') order by 1, 2`;

/** Opens a pool of connections to PostgreSQL. */
export async function openPostgres(url: string, connections: number): Promise<Database> {
  checkPostgresTls(url);
  const { default: postgres } = await import("postgres");
  const sql = postgres(url, { max: connections, connect_timeout: 10, fetch_types: false, onnotice: () => {} });
  // The extended protocol takes one statement only. Values stay the server's text, so no digit is lost.
  const query = (on: Pick<Sql, "unsafe">, text: string, values: string[] = []) =>
    on.unsafe(text, values, { simple: false }).values()
      .parsers(({ type }) => type === BOOLEAN ? (value: string) => String(value === "t") : null);
  const lookUp = async (text: string, ...values: string[]): Promise<TextRow[]> =>
    await query(sql, text, values) as TextRow[];
  const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
  return {
    dialect: "postgres",
    placeholder: "$1",
    quote,
    isInteger: (column) => `${column} % 1 = 0`,
    keyText: (_column, quoted) => `${quoted}::text`,
    // With the E, a backslash means the same whatever standard_conforming_strings says.
    keyLiteral: (_column, text) => `E'${text.replace(/['\\]/g, "$&$&")}'`,
    describe: async (text) =>
      (await query(sql, text)).columns.map(({ name, type }) => ({ name, ...COLUMN_TYPES[type] ?? { kind: "other" } })),
    async primaryKey(table) {
      const text = `select attname from pg_index join pg_attribute on attrelid = indrelid and attnum = any(indkey)
        where indisprimary and indrelid = to_regclass($1) order by attnum`;
      return (await lookUp(text, table)).map(([name]) => name!);
    },
    tables: async () =>
      (await lookUp(TABLES))
        .map(([schema, name, inPath, kind]) => ({ schema, name, inPath: inPath === "true", kind }) as Table),
    async viewDefinition({ schema, name }) {
      const [found] = await lookUp("select pg_get_viewdef(to_regclass($1))", `${quote(schema)}.${quote(name)}`);
      return found![0] ?? undefined;
    },
    select: (text) =>
      sql.begin(async (transaction) => {
        const [, rows] = await Promise.all([query(transaction, OUTPUT_SETTINGS), query(transaction, text)]);
        return rows;
      }) as Promise<Cell[][]>,
    async *stream(text, rowsAtOnce, asServerShows) {
      const connection = await sql.reserve();
      try {
        await connection.unsafe("begin");
        if (!asServerShows) await query(connection, OUTPUT_SETTINGS);
        yield* query(connection, text).cursor(rowsAtOnce) as AsyncIterable<Cell[][]>;
      } finally {
        // It fails only if the connection is lost, which has ended the transaction too.
        await connection.unsafe("commit").catch(() => {});
        connection.release();
      }
    },
    async standardize({ kind }, values) {
      if (kind === "instant") return values.map(inUtc);
      const [scale] = await lookUp("select scale(1::money::numeric)");
      return values.map((text) => plainAmount(text, Number(scale![0])));
    },
    async update(updates) {
      await sql.begin(async (transaction) => {
        for (const { sql: text, values } of updates) await transaction.unsafe(text, values);
      });
    },
    tryUpdate: (_table, update, text) =>
      sql.begin(async (transaction) => {
        await transaction.unsafe("savepoint trial");
        await transaction.unsafe("set constraints all immediate");
        await transaction.unsafe(update.sql, update.values);
        const rows = await query(transaction, text);
        await transaction.unsafe("rollback to savepoint trial");
        return rows;
      }) as Promise<Cell[][]>,
    close: () => sql.end({ timeout: 0 }),
  };
}

/** `2026-03-04 10:00:00.5+08` as a server in UTC writes it. Infinity and years BC stay as they are. */
function inUtc(text: string): string {
  const parts = /^(\d{4}-\d\d-\d\d) ([\d:]{8})(\.\d+)?([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?$/.exec(text);
  if (parts === null || text.endsWith("+00")) return text;
  const [, day, time, fraction = "", sign, hours, minutes = 0, seconds = 0] = parts;
  const offsetMs = Number(`${sign}1000`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  const utc = new Date(Date.parse(`${day}T${time}Z`) - offsetMs).toISOString();
  return `${utc.slice(0, -5).replace("T", " ")}${fraction}+00`;
}

/** `-$1,234.50` or `(1.234,50 €)` gives `-1234.50`. Every locale writes all `scale` digits of the fraction. */
function plainAmount(text: string, scale: number): string {
  const digits = text.replace(/\D/g, "");
  const amount = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return /[-(]/.test(text) ? `-${amount}` : amount;
}
