import { createReadStream, existsSync, globSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";
import { UsageError } from "../../runtime/base/errors.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { DatabaseSource } from "./database_source.ts";
import { delimiterOf } from "./delimited.ts";
import { formatNamed } from "./file_content.ts";
import { FileSource } from "./file_source.ts";
import { openMysql } from "./mysql.ts";
import { openPostgres } from "./postgres.ts";
import type { Source, SourceOptions } from "./source.ts";
import { openSqlite } from "./sqlite.ts";
import { decoderFor } from "./text_decoding.ts";

const SERVERS = new Map([
  ["postgres", openPostgres],
  ["postgresql", openPostgres],
  ["mysql", openMysql],
  ["mariadb", openMysql],
]);
const SQLITE_MAGIC = "SQLite format 3\0";

/**
 * The sources that paths, glob patterns, database URLs and `-` name, in that order and each once.
 * It throws a `UsageError` for a wrong option or a missing file. It connects to nothing and holds nothing open, so a
 * server that is down or a missing column fails only that source's `plan` or `read`.
 */
export async function openSources(specs: readonly string[], options: SourceOptions = {}): Promise<Source[]> {
  checkOptions(options);
  if (specs.length === 0) throw new UsageError("name a source: a file, a database URL, or - for standard input");
  const sources = new Map<string, Source>();
  for (const spec of specs) {
    for (const source of await sourcesOf(spec, options)) sources.set(source.name, sources.get(source.name) ?? source);
  }
  const file = sources.values().find((source) => source instanceof FileSource);
  if (file !== undefined && options.orderBy !== undefined) {
    throw new UsageError(
      `${file.name}: a file's rows count in the order in which they stand; sort it and leave out --order-by, ` +
        "or give --issued-at-column",
    );
  }
  return [...sources.values()];
}

function checkOptions({ format, encoding, delimiter, chunkRows, parallel, rangeColumn, rowKey }: SourceOptions): void {
  if (rangeColumn !== undefined && rowKey !== undefined) {
    throw new UsageError("give either --range-column or --row-key");
  }
  if (format !== undefined) formatNamed(format);
  if (encoding !== undefined) decoderFor(encoding);
  if (delimiter !== undefined) delimiterOf(delimiter);
  for (const [flag, value, most] of [["--chunk-rows", chunkRows, 100_000], ["--parallel", parallel, 64]] as const) {
    if (value === undefined || (Number.isInteger(value) && value >= 1 && value <= most)) continue;
    throw new UsageError(`${flag} must be a whole number from 1 to ${most}, not ${value}`);
  }
}

async function sourcesOf(spec: string, options: SourceOptions): Promise<Source[]> {
  for (const kind of options.kinds ?? []) {
    const source = await kind(spec, options);
    if (source) return [source];
  }
  if (spec === "-") return [new FileSource("stdin", noticing("stdin", options), () => options.stdin ?? process.stdin)];
  if (/^sqlite:/i.test(spec)) {
    return expand(spec.replace(/^sqlite:(\/\/)?/i, "")).map((path) => sqliteSource(path, options));
  }
  const scheme = /^([a-z][\w+.:-]+):\/\//i.exec(spec)?.[1]?.toLowerCase();
  if (scheme !== undefined) return [serverSource(scheme, spec, options)];
  const sources: Source[] = [];
  for (const path of expand(spec)) sources.push(await pathSource(path, options));
  return sources;
}

/** A file whose name merely looks like a pattern wins over the pattern. */
function expand(pattern: string): string[] {
  if (existsSync(pattern)) return [resolve(pattern)];
  // It may be a mistyped URL or a connection string.
  const name = pattern.replace(/:.*@/s, ":…@").replace(/(password|pwd)=.*/is, "$1=…");
  if (!/[*?[{]/.test(pattern)) throw new UsageError(`${name}: no such file`);
  const paths = globSync(pattern).map((path) => resolve(path))
    .filter((path) => !statSync(path, { throwIfNoEntry: false })?.isDirectory());
  if (paths.length === 0) throw new UsageError(`${name}: no file matches this pattern`);
  return paths.sort();
}

async function pathSource(path: string, options: SourceOptions): Promise<Source> {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) throw new UsageError("this is a folder; name its files, with a pattern such as *.csv");
    if (!stats.isFile()) return new FileSource(path, noticing(path, options), () => createReadStream(path));
    const file = await open(path);
    const head = new Uint8Array(SQLITE_MAGIC.length);
    await file.read(head, 0, head.length, 0).finally(() => file.close());
    if (String.fromCharCode(...head) === SQLITE_MAGIC) return sqliteSource(path, options);
    return new FileSource(path, noticing(path, options));
  } catch (error) {
    throw sourceError(path, error);
  }
}

function sqliteSource(path: string, options: SourceOptions): Source {
  return new DatabaseSource(path, () => openSqlite(path), noticing(path, options));
}

function serverSource(scheme: string, spec: string, options: SourceOptions): Source {
  const connect = SERVERS.get(scheme);
  if (!connect) throw new UsageError(`cannot read ${scheme}:// URLs; use postgres://, mysql://, mariadb:// or sqlite:`);
  const url = URL.canParse(spec) ? new URL(spec) : undefined;
  // An unescaped / ? or # in a password moves the rest of it into parts of the URL that are shown.
  if (!url || `${url.pathname}${url.search}${url.hash}`.includes("@") || /%(?![\da-f]{2})/i.test(spec)) {
    throw new UsageError(
      `the ${scheme}:// URL is malformed; write ${scheme}://user:password@host:port/database, ` +
        "with / ? # @ % in a password as %2F %3F %23 %40 %25",
    );
  }
  // Of the parameters, only those that say which database is meant are safe to show and belong in a stable name.
  const place = new URLSearchParams(
    [...url.searchParams].filter(([name]) => /^(host|port|socketPath|database|dbname|search_path)$/.test(name)),
  ).toString();
  const name = `${scheme}://${url.username && `${url.username}@`}${url.host}${url.pathname}${place && `?${place}`}`;
  return new DatabaseSource(name, (connections) => connect(spec, connections), noticing(name, options));
}

/** Options whose notices name the source, and come once although a source is gone through more than once. */
function noticing(name: string, options: SourceOptions): SourceOptions {
  const given = new Set<string>();
  const onNotice = (message: string): void => {
    if (!given.has(message)) options.onNotice?.(`${name}: ${message}`);
    given.add(message);
  };
  return { ...options, onNotice };
}
