import { statSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { messageOf, UsageError } from "../runtime/base/errors.ts";
import { lendPackage } from "./lend_package.ts";

/** Imports a user's module and lends it this package. For messages, `kind` names such a file and `exports` its use. */
export async function importFile(path: string, kind: string, exports: string): Promise<Record<string, unknown>> {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) throw new UsageError(`there is no ${kind} file ${path}`);
  if (!found.isFile()) throw new UsageError(`${path} is not a file: name the file that exports ${exports}`);
  lendPackage();
  try {
    return await import(pathToFileURL(resolve(path)).href);
  } catch (cause) {
    throw new UsageError(`cannot load ${path}: ${explain(cause)}`, { cause });
  }
}

/** Bun reports syntax errors as a list, each with its place beside the message. Deno draws the faulty line. */
function explain(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return explain(error.errors[0]);
  const { position } = Object(error) as { position?: { file: string; line: number } | null };
  const lines = stripVTControlCharacters(messageOf(error)).split("\n").map((line) => line.trim());
  return lines.filter((line) => !/^(\d* ?\||$)/.test(line)).join(" ") +
    (position?.line ? ` at ${position.file}:${position.line}` : "");
}
