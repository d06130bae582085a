/** Finds the columns that tell a table's rows apart, so that a run can resume and mark them. @module */
import { UsageError } from "../../runtime/base/errors.ts";
import { type Plan, type Position, positionOf, type RowKey } from "../../runtime/jobs/source.ts";
import { findColumn, listed, shown } from "./column_names.ts";
import type { Column, Database } from "./database.ts";
import { columnNamed, type Relation } from "./relation.ts";
import type { SourceOptions } from "./source.ts";

/** The bounds of a range column. */
export type Range = NonNullable<Plan["range"]>;

/** Counts the rows and finds the bounds of their range column. It gives nothing if no column serves as one. */
export async function findRange(
  database: Database,
  relation: Relation,
  { rangeColumn: asked, rowKey }: SourceOptions,
): Promise<{ size: number; range: Range } | undefined> {
  if (rowKey !== undefined) return undefined;
  const column = asked === undefined ? likelyRangeColumn(relation) : columnNamed(relation, asked, "--range-column");
  const unusable = (why: string): undefined => {
    if (asked === undefined) return undefined;
    throw new UsageError(
      `column ${shown(column!.name)} ${why}; give --range-column a column of unique integers, ` +
        "or --row-key unique columns of any type",
    );
  };
  if (column?.kind !== "exact" && column?.kind !== "any") return unusable("is not of an integer type");
  const quoted = `s.${database.quote(column.name)}`;
  const integers = `case when ${database.isInteger(quoted)} then ${quoted} end`;
  const usable = `count(${isPrimaryKey(relation, [column]) ? "" : "distinct "}${integers})`;
  const [found] = await database.select(
    `select count(*), ${usable}, min(${quoted}), max(${quoted}) from ${relation.from}`,
  );
  const [rows, keys, first, last] = found as (string | null)[];
  if (rows !== keys) return unusable("has values that repeat, are NULL or are not integers");
  // Bounds that cross hold no key, so an empty table stays empty for the run.
  const range = { column: column.name, first: rangePosition(first ?? "1"), last: rangePosition(last ?? "0") };
  return { size: Number(rows), range };
}

/** A query or view that sets an order or a limit would give other rows, or another order, if it were read by `id`. */
function likelyRangeColumn(relation: Relation): Column | undefined {
  const { query, primaryKey, ownOrder, limited } = relation;
  if (query === undefined && primaryKey.length === 1) return primaryKey[0];
  return ownOrder === "other" || limited ? undefined : idColumn(relation);
}

/** The position for a range column's text. A decimal column may pad its integers with a fraction of zeros. */
export function rangePosition(text: string): Position {
  return positionOf(text.includes(".") ? text.replace(/\.0*$/, "") : text);
}

/** The columns of any type that tell the rows apart: those of `--row-key`, the primary key, or `id`. */
export async function findRowKey(
  database: Database,
  relation: Relation,
  { rowKey: asked }: SourceOptions,
): Promise<readonly Column[] | undefined> {
  if (asked !== undefined) {
    const columns = asked.split(",").map((name) => columnNamed(relation, name.trim(), "--row-key"));
    if (await identifiesRows(database, relation, columns)) return columns;
    throw new UsageError(
      `${listed(columns.map(({ name }) => name))} has values that repeat, are NULL or are floating-point numbers; ` +
        "give --row-key columns that tell the rows apart",
    );
  }
  // A query with no table may make its ids up, and one with a limit may give other rows each time.
  if (relation.table === undefined || relation.limited) return undefined;
  const id = idColumn(relation);
  for (const columns of [relation.primaryKey, id === undefined ? [] : [id]]) {
    if (columns.length > 0 && await identifiesRows(database, relation, columns)) return columns;
  }
  return undefined;
}

/** Whether no two rows have the same values in these columns, and `=` finds each. */
export async function identifiesRows(
  database: Database,
  relation: Relation,
  columns: readonly Column[],
): Promise<boolean> {
  if (columns.some(({ kind }) => kind === "float")) return false;
  const quoted = columns.map(({ name }) => `s.${database.quote(name)}`);
  const someNull = quoted.map((column) => `${column} is null`).join(" or ");
  // SQLite allows NULL in a primary key.
  const faults = isPrimaryKey(relation, columns)
    ? `where ${someNull}`
    : `group by ${quoted.join(", ")} having count(*) > 1 or max(case when ${someNull} then 1 else 0 end) = 1`;
  return (await database.select(`select 1 from ${relation.from} ${faults} limit 1`)).length === 0;
}

/** What to select to get each row's key as text. */
export function keyTexts(database: Database, columns: readonly Column[]): string {
  return columns.map((column) => database.keyText(column, `s.${database.quote(column.name)}`)).join(", ");
}

/** How many keys go in one condition. Beyond that MariaDB stops using the index, and planning takes long. */
export function keysAtOnce(columns: readonly Column[]): number {
  return columns.length === 1 ? 900 : 200;
}

/** A condition that holds for the rows with these keys. */
export function hasKeyIn(database: Database, columns: readonly Column[], keys: readonly RowKey[]): string {
  const names = columns.map(({ name }) => database.quote(name));
  const literals = keys.map((key) => columns.map((column, index) => database.keyLiteral(column, key[index]!)));
  // Keys that differ only in their last column share one term, which a server plans much faster than many.
  const byStart = Map.groupBy(
    literals,
    (key) => key.slice(0, -1).map((each, i) => `${names[i]} = ${each} and `).join(""),
  );
  return Array.from(
    byStart,
    ([start, keys]) => `(${start}${names.at(-1)} in (${keys.map((key) => key.at(-1)).join(",")}))`,
  )
    .join(" or ");
}

function idColumn({ columns, names }: Relation): Column | undefined {
  return columns[findColumn(names, "id")];
}

function isPrimaryKey({ query, primaryKey }: Relation, columns: readonly Column[]): boolean {
  return query === undefined && primaryKey.length > 0 && primaryKey.every((column) => columns.includes(column));
}
