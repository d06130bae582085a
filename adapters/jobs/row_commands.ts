import { resolve } from "node:path";
import { problemWithInput, subscriber } from "../../actors/subscriber.ts";
import { definitionOf } from "../../runtime/actor/definition.ts";
import { systemClock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { INPUT_BYTES } from "../../runtime/base/limits.ts";
import { exceeds } from "../../runtime/base/text.ts";
import type { ToCommand } from "../../runtime/jobs/load_policy.ts";
import type { Source } from "../../runtime/jobs/source.ts";
import { importFile } from "../import_file.ts";
import { issuedAtReader } from "../sources/issued_at.ts";
import { openSources } from "../sources/open_sources.ts";
import { columnsOf, type Mapping, rowMapper } from "../sources/row_mapper.ts";
import type { SourceKind } from "../sources/source.ts";
import type { LoadOptions } from "./load_options.ts";

const SUBSCRIBER: Partial<Mapping> = {
  commands: Object.keys(definitionOf(subscriber)!.commands),
  phoneKeys: true,
  digitFields: ["homeCity", "userId"],
};

/** The type that a load sends to. */
export function actorOf({ actor = subscriber.type }: LoadOptions): string {
  return actor;
}

/** How a load's rows become commands. `commands` are the type's, if a node has told them. */
export function rowCommands(options: LoadOptions, commands?: readonly string[]): ToCommand {
  const map = rowMapper({ ...mappingOf(options), ...commands && { commands } });
  const check = actorOf(options) === subscriber.type ? problemWithInput : () => undefined;
  const { issuedAtColumn: column, timeZone, onNotice = () => {} } = options;
  const timeOf = column === undefined
    ? undefined
    : issuedAtReader({ column, timeZone, now: systemClock.now, onNotice });
  return (row) => {
    const mapped = map(row);
    if ("refused" in mapped) return mapped;
    const body = JSON.stringify(mapped.input);
    const refused = exceeds(body, INPUT_BYTES) ? `the row is over ${INPUT_BYTES} bytes` : check(mapped.input);
    if (refused !== undefined) return { refused };
    const issuedAt = timeOf?.(row);
    return typeof issuedAt === "object" ? issuedAt : { key: mapped.key, command: mapped.command, body, issuedAt };
  };
}

/** What decides the command of each row, as the flags that say so. */
export function describeMapping(options: LoadOptions): string {
  const { key, command, commandColumn } = mappingOf(options);
  const how = command === undefined ? `--command-column ${commandColumn}` : `--command ${command}`;
  const { issuedAtColumn, timeZone = "UTC" } = options;
  const when = issuedAtColumn === undefined ? "" : ` --issued-at-column ${issuedAtColumn} --time-zone ${timeZone}`;
  return `--actor ${actorOf(options)} --key ${key} ${how}${when}`;
}

/** A load's sources. Wrong options and missing files are refused here, before anything is read. */
export async function sourcesOf(options: LoadOptions, onNotice: (message: string) => void): Promise<Source[]> {
  rowCommands(options);
  const neededFields = actorOf(options) === subscriber.type ? ["homeCity"] : [];
  const columns = [...columnsOf(mappingOf(options)), ...neededFields];
  if (options.issuedAtColumn !== undefined) columns.push(options.issuedAtColumn);
  const kinds = await kindsIn(options.sourceKind);
  const sources = await openSources(options.sources, { ...options, columns, neededFields, kinds, onNotice });
  if (!sources.some(({ name }) => options.errors !== undefined && name === resolve(options.errors))) return sources;
  throw new UsageError("--errors would overwrite a source: name another file");
}

/** Imports the files of `--source-kind`. */
export function kindsIn(paths: readonly string[] = []): Promise<SourceKind[]> {
  return Promise.all(paths.map(async (path) => {
    const exported = await importFile(path, "source kind", "the SourceKind function");
    if (typeof exported.default === "function") return exported.default as SourceKind;
    throw new UsageError(`${path} must have a SourceKind function as its default export`);
  }));
}

function mappingOf(options: LoadOptions): Mapping {
  const { key = "msisdn", command, commandColumn } = options;
  return { key, command, commandColumn, ...actorOf(options) === subscriber.type && SUBSCRIBER };
}
