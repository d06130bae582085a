/** The order in which a table's rows count. Of two rows for one actor, the later one has the last word. @module */
import { findColumn, listed, shown } from "./column_names.ts";
import type { Column, Database } from "./database.ts";
import { columnNamed, type Relation } from "./relation.ts";
import type { SourceOptions } from "./source.ts";

/** One column to sort by. */
export interface SortColumn {
  readonly column: Column;
  readonly descending: boolean;
}

const ADVICE = "If one key can have several rows, give --order-by COLUMN or --issued-at-column COLUMN";
/** MySQL's way to write that there is no limit. */
const NO_LIMIT = "18446744073709551615";

/** What `--order-by` says, such as `decided_on, serial desc`. */
export function askedOrder(relation: Relation, { orderBy }: SourceOptions): SortColumn[] {
  return (orderBy?.split(",") ?? []).map((term) => {
    const [, name, direction] = /^(.*?)(?:\s+(asc|desc))?$/is.exec(term.trim())!;
    return { column: columnNamed(relation, name!, "--order-by"), descending: direction?.toLowerCase() === "desc" };
  });
}

/** The order for rows that are not read by a range column. With none, they come as the relation gives them. */
export function sortOrder(relation: Relation, options: SourceOptions): SortColumn[] {
  const asked = askedOrder(relation, options);
  if (asked.length > 0 || options.issuedAtColumn === undefined || setsOrder(relation)) return asked;
  return [{ column: columnNamed(relation, options.issuedAtColumn, "--issued-at-column"), descending: false }];
}

/** A statement that gives all the rows in order. `rowKey` settles ties, and `selected` is what to give of each row. */
export function orderedStatement(
  database: Database,
  relation: Relation,
  order: readonly SortColumn[],
  rowKey: readonly Column[],
  selected = "*",
): string {
  const { query, from, limited, primaryKey } = relation;
  const quoted = ({ name }: Column): string => `s.${database.quote(name)}`;
  if (order.length > 0) {
    // Servers differ in where they put NULL. Here it is the lowest value.
    const terms = order.flatMap(({ column, descending }) =>
      [`(${quoted(column)} is not null)`, quoted(column)].map((term) => descending ? `${term} desc` : term)
    );
    return `select ${selected} from ${from} order by ${[...terms, ...rowKey.map(quoted)].join(", ")}`;
  }
  if (query === undefined) {
    // Without an order a table comes back in any, and a resumed run could not count its way to where it was.
    const byKey = primaryKey.length > 0 ? ` order by ${primaryKey.map(quoted).join(", ")}` : "";
    return `select ${selected} from ${from}${byKey}`;
  }
  if (selected === "*") return query;
  // MySQL and MariaDB drop the ORDER BY of a subquery that has no LIMIT.
  const keepsOrder = database.dialect !== "mysql" || limited || !setsOrder(relation);
  return `select ${selected} from ${keepsOrder ? from : `(\n${query}\nlimit ${NO_LIMIT}) s`}`;
}

/** What to tell a user who has not said which rows are later, if the order that is used may mean nothing. */
export function orderWarning(relation: Relation, options: SourceOptions, range?: string): string | undefined {
  const { query, table, ownOrder, primaryKey } = relation;
  if (options.orderBy !== undefined || options.issuedAtColumn !== undefined) return undefined;
  const subject = query === undefined ? `the view ${shown(table!.name)}` : "the query";
  if (range !== undefined) {
    const instead = `rows are read in the order of ${shown(range)}`;
    if (ownOrder === "other") return `${instead}, and not by the ORDER BY of ${subject}. ${ADVICE}`;
    if (ownOrder !== "unknown" || options.rangeColumn !== undefined) return undefined;
    return `${instead}, whatever ORDER BY ${subject} may have. ${ADVICE}`;
  }
  const keyNames = primaryKey.map(({ name }) => name);
  const actorKey = options.columns?.[0];
  if (keyNames.length === 1 && actorKey !== undefined && findColumn(keyNames, actorKey) === 0) return undefined;
  if (setsOrder(relation)) {
    if (query !== undefined) return undefined;
    const notById = findColumn(relation.names, "id") >= 0 && ownOrder === "other" ? ', not by "id"' : "";
    return `rows are read by the ORDER BY of ${subject}${notById}, which a database need not keep to. ${ADVICE}`;
  }
  if (query !== undefined || keyNames.length === 0) {
    return `rows are read in whatever order the database gives them. ${ADVICE}`;
  }
  return `rows are read in the order of ${listed(keyNames)}, which need not be that of their decisions. ${ADVICE}`;
}

function setsOrder({ ownOrder }: Relation): boolean {
  return ownOrder === "other" || ownOrder === "by id";
}
