import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { type Config, configShape } from "./config.ts";

const DEFAULT_FILES = ["linefinder.toml", "linefinder.json"];
const MOST_BYTES = 1024 * 1024;

/** Reads and checks a config file. With no path it takes the working folder's, if there is one. */
export async function readConfigFile(given: string | undefined): Promise<Config> {
  const path = given ?? DEFAULT_FILES.find((name) => existsSync(name));
  if (path === undefined) return {};
  try {
    if (statSync(path).size > MOST_BYTES) throw new UsageError("this is over 1 MiB, too large for a config file");
    const text = decode(readFileSync(path)).replace(/\r\n?/g, "\n");
    const parsed = /\.json$/i.test(path) || /^\s*\{/.test(text) ? parseJson(text) : await parseToml(text);
    return configShape(parsed, { path: "", locate: (file) => resolve(dirname(path), file) }) as Config;
  } catch (error) {
    throw sourceError(path, error);
  }
}

/** The decoder drops a byte-order mark. */
function decode(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new UsageError("this is not UTF-8 text; save it as UTF-8");
  }
}

/** Both parsers quote the file in their errors, and it may hold a password. So only the place is passed on. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const place = /line \d+ column \d+/.exec(messageOf(error))?.[0];
    throw new UsageError(`this is not valid JSON${place ? ` at ${place}` : ""}; check its commas, quotes and brackets`);
  }
}

async function parseToml(text: string): Promise<unknown> {
  const { parse, TomlError } = await import("smol-toml");
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const problem = error.message.split("\n")[0]!.replace(/^Invalid TOML document: /, "");
    throw new UsageError(`line ${error.line}, column ${error.column} is not valid TOML: ${problem}`);
  }
}
