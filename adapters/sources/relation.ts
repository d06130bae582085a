import { UsageError } from "../../runtime/base/errors.ts";
import { type Plan, type Position, positionOf } from "../../runtime/jobs/source.ts";
import { checkColumns, findColumn, listed, shown } from "./column_names.ts";
import type { Database } from "./database.ts";
import type { SourceOptions } from "./source.ts";

/** The table or query that a source reads. */
export interface Relation {
  /** A statement that gives all its rows. */
  readonly sql: string;
  /** What to put after FROM, under the name `s`. */
  readonly from: string;
  /** The quoted table that holds the rows, if it is known. */
  readonly table: string | undefined;
  readonly columns: readonly string[];
  /** The column that may serve for ranges, before its values are checked. */
  readonly key: { readonly column: string; readonly primary: boolean } | undefined;
}

/** A query that sets an order or a limit of its own would give other rows, or another order, if read by `id`. */
const OWN_ORDER = /\border\s+by\b(?!\s+["`]?id["`]?(\s+asc)?\s*$)|\b(limit|fetch)\b/i;

/** Finds what the options name in a database, and checks its columns. */
export async function findRelation(database: Database, options: SourceOptions): Promise<Relation> {
  const query = options.query?.trim().replace(/[\s;]+$/, "");
  const table = query !== undefined && options.table === undefined ? undefined : await findTable(database, options);
  // The line ends keep a closing comment from swallowing the bracket.
  const from = query === undefined ? `${table} s` : `(\n${query}\n) s`;
  const described = await database.describe(`select * from ${from} limit 0`);
  const columns = described.map(({ name }) => name);
  checkColumns(columns, options);

  const primaryKey = query === undefined ? await database.primaryKey(table!) : [];
  const primary = primaryKey.length === 1 ? primaryKey[0] : undefined;
  const asked = options.rangeColumn;
  const name = asked ?? primary ?? (OWN_ORDER.test(query ?? "") ? undefined : "id");
  const column = name === undefined ? undefined : described[findColumn(columns, name)];
  if (asked !== undefined && !column) {
    throw new UsageError(`no column ${shown(asked)}; give --range-column one of ${listed(columns)}`);
  }
  if (asked !== undefined && !column?.integer) throw unusableKey(asked, "is not of an integer type");
  const key = column?.integer ? { column: column.name, primary: column.name === primary } : undefined;
  // Without an order a table comes back in any, and a resumed run could not count its way to where it was.
  const order = primaryKey.length > 0 ? ` order by ${primaryKey.map(database.quote).join(", ")}` : "";
  return { sql: query ?? `select * from ${from}${order}`, from, table, columns, key };
}

async function findTable(database: Database, { table }: SourceOptions): Promise<string> {
  const tables = await database.tables();
  if (table === undefined) {
    if (tables.length === 1) return database.quote(tables[0]!);
    throw new UsageError(`say what to read with --table or --query; the tables are ${listed(tables)}`);
  }
  const known = tables.includes(table) ? table : tables.find((name) => name.toLowerCase() === table.toLowerCase());
  if (known !== undefined) return database.quote(known);
  if (table.includes(".")) return table.split(".").map(database.quote).join(".");
  throw new UsageError(`no table ${shown(table)}; give --table one of ${listed(tables)}`);
}

function unusableKey(column: string, why: string): UsageError {
  return new UsageError(`column ${shown(column)} ${why}; give --range-column a column of unique integers`);
}

/** Counts the rows and finds their key bounds. It gives nothing if the key was only a guess and does not serve. */
export async function findBounds(
  database: Database,
  { from, key }: Relation,
  options: SourceOptions,
): Promise<Pick<Plan, "size" | "range"> | undefined> {
  if (!key) return undefined;
  const column = `s.${database.quote(key.column)}`;
  const integers = `case when ${database.isInteger(column)} then ${column} end`;
  const usable = `count(${key.primary ? "" : "distinct "}${integers})`;
  const [found] = await database.select(`select count(*), ${usable}, min(${column}), max(${column}) from ${from}`);
  const [rows, keys, first, last] = found!;
  if (rows !== keys) {
    if (options.rangeColumn === undefined) return undefined;
    throw unusableKey(key.column, "has values that repeat, are NULL or are not integers");
  }
  // Bounds that cross hold no key, so an empty table stays empty for the run.
  return { size: Number(rows), range: { column: key.column, first: keyOf(first ?? "1"), last: keyOf(last ?? "0") } };
}

/** The position for a key's text. A decimal column may pad its integers with a fraction of zeros. */
export function keyOf(text: string): Position {
  return positionOf(text.includes(".") ? text.replace(/\.0*$/, "") : text);
}
