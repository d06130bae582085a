import { UsageError } from "../../runtime/base/errors.ts";
import { checkColumns, findColumn, listed, shown } from "./column_names.ts";
import type { Column, Database } from "./database.ts";
import type { SourceOptions } from "./source.ts";
import { hasLimit, type OwnOrder, ownOrderOf, withoutEnding } from "./sql_text.ts";
import { findTable, type NamedTable } from "./table_names.ts";

/** The table or query that a source reads. */
export interface Relation {
  /** The user's query, if it is one. */
  readonly query: string | undefined;
  /** What to put after FROM, under the name `s`. */
  readonly from: string;
  /** The table or view that holds the rows, if it is known. */
  readonly table: NamedTable | undefined;
  readonly columns: readonly Column[];
  readonly names: readonly string[];
  /** The table's primary key, if all of it is among the columns. */
  readonly primaryKey: readonly Column[];
  /** The order that the query or view sets itself. It is `unknown` for a view whose definition is hidden. */
  readonly ownOrder: OwnOrder | "unknown";
  /** Whether the query has a LIMIT or the like. */
  readonly limited: boolean;
}

/** Finds what the options name in a database, and checks its columns. */
export async function findRelation(database: Database, options: SourceOptions): Promise<Relation> {
  const { dialect } = database;
  const query = options.query === undefined ? undefined : withoutEnding(options.query, dialect);
  const table = query !== undefined && options.table === undefined
    ? undefined
    : await findTable(database, options.table);
  // The line ends keep a closing comment from swallowing the bracket.
  const from = query === undefined ? `${table!.quoted} s` : `(\n${query}\n) s`;
  const columns = await database.describe(`select * from ${from} limit 0`);
  const names = columns.map(({ name }) => name);
  checkColumns(names, options);

  const keyNames = table?.kind === "table" ? await database.primaryKey(table.quoted) : [];
  const keyColumns = keyNames.flatMap((name) => columns[findColumn(names, name)] ?? []);
  const primaryKey = keyColumns.length === keyNames.length ? keyColumns : [];
  const statement = query ?? (table!.kind === "table" ? "" : await database.viewDefinition(table!));
  const ownOrder = statement === undefined ? "unknown" : ownOrderOf(statement, dialect);
  return { query, from, table, columns, names, primaryKey, ownOrder, limited: hasLimit(query ?? "", dialect) };
}

/** The column that a flag names. */
export function columnNamed({ columns, names }: Relation, name: string, flag: string): Column {
  const column = columns[findColumn(names, name)];
  if (column !== undefined) return column;
  throw new UsageError(`no column ${shown(name)}; give ${flag} one of ${listed(names)}`);
}
