import { UsageError } from "../../runtime/base/errors.ts";
import { listed, shown } from "./column_names.ts";
import type { Database, Table } from "./database.ts";

/** A table, and how a statement names it. */
export interface NamedTable extends Table {
  readonly quoted: string;
}

/** One part of a dotted name: in double quotes, backticks or square brackets, or bare. */
const PART = /\s*(?:"((?:[^"]|"")+)"|`((?:[^`]|``)+)`|\[([^\]]+)\]|([^.]+?))\s*(?:\.(?=.)|$)/gy;

/** The table that `--table` names, in any letter case and quoted or not; or the only one, if none is named. */
export async function findTable(database: Database, given: string | undefined): Promise<NamedTable> {
  const all = await database.tables();
  const near = all.filter(({ inPath }) => inPath);
  const named = (table: Table, ...path: string[]): NamedTable => ({
    ...table,
    quoted: [...path, table.name].map(database.quote).join("."),
  });
  if (given === undefined) {
    const plain = near.filter(({ kind }) => kind !== "materialized view");
    const choice = plain.length > 0 ? plain : near;
    if (choice.length === 1) return named(choice[0]!);
    throw new UsageError(`say what to read with --table or --query; the tables are ${namesOf(all)}`);
  }
  const path = partsOf(given);
  const name = path.pop() ?? given;
  const table = pick(near, "name", given)[0] ?? (path.length === 0 ? pick(near, "name", name)[0] : undefined);
  if (table !== undefined) return named(table);
  const schema = path.pop();
  const inSchema = schema === undefined ? [] : pick(all, "schema", schema);
  const far = pick(inSchema, "name", name)[0];
  if (far !== undefined) return named(far, ...path, far.schema);
  throw new UsageError(
    `no table ${shown(given)}; give --table one of ${namesOf(inSchema.length > 0 ? inSchema : all)}`,
  );
}

function partsOf(name: string): string[] {
  return Array.from(
    name.matchAll(PART),
    ([, double, back, square, bare]) => double?.replaceAll('""', '"') ?? back?.replaceAll("``", "`") ?? square ?? bare!,
  );
}

/** The tables with that name or schema: as it is written, or else in lower case as SQL reads it, or else in any. */
function pick(tables: readonly Table[], part: "name" | "schema", wanted: string): Table[] {
  const lower = wanted.toLowerCase();
  const alike = tables.filter((table) => table[part].toLowerCase() === lower);
  const spellings = [...new Set(alike.map((table) => table[part]))];
  const spelling = [wanted, lower].find((each) => spellings.includes(each));
  if (spelling !== undefined) return alike.filter((table) => table[part] === spelling);
  if (spellings.length <= 1) return alike;
  throw new UsageError(`${shown(wanted)} could mean ${listed(spellings)}; give --table the exact spelling`);
}

function namesOf(tables: readonly Table[]): string {
  const near = tables.filter(({ inPath }) => inPath).map(({ name }) => name);
  return listed(near.length > 0 ? near : tables.map(({ schema, name }) => `${schema}.${name}`));
}
