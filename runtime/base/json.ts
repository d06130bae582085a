import { CommandError, messageOf, UsageError } from "./errors.ts";
import { INPUT_BYTES, NESTING } from "./limits.ts";
import { exceeds } from "./text.ts";

/** Something that JSON would change, and the way to it. */
interface Flaw {
  readonly found: string;
  readonly path: string[];
}

const TOO_DEEP = `a cycle, or over ${NESTING} levels of nesting,`;

/**
 * A value as JSON, or "" for `undefined`. What JSON would silently change is refused by name. Unless `exact`, an
 * object may choose its own form with `toJSON`, as a `Date` does.
 */
export function toJson(value: unknown, what: string, limitBytes: number, exact = false): string {
  if (value === undefined) return "";
  const flaw = findFlaw(value, 0, exact);
  if (flaw !== undefined) {
    const place = what + flaw.path.slice(0, 8).join("");
    const fix = "use plain objects, arrays, strings, finite numbers, booleans and null";
    const code = what === "input" ? "bad_input" : "rejected";
    throw new CommandError(code, `${place} holds ${flaw.found} which JSON cannot keep: ${fix}`);
  }
  const text = JSON.stringify(value) ?? "";
  checkSize(text, what, limitBytes);
  return text;
}

/** Refuses text that is over a limit. */
export function checkSize(text: string, what: string, limitBytes: number): void {
  if (exceeds(text, limitBytes)) {
    throw new CommandError("too_large", `${what} is over ${limitBytes} bytes: keep the bulk elsewhere and refer to it`);
  }
}

/** A command's body as a value. An empty body is no input. */
export function parseInput(body: string): unknown {
  if (body === "") return undefined;
  checkSize(body, "input", INPUT_BYTES);
  let input: unknown;
  try {
    input = JSON.parse(body);
  } catch (error) {
    throw new CommandError("bad_input", `input is not valid JSON (${messageOf(error)}): send JSON or an empty body`);
  }
  if (body.length > 2 * NESTING && findFlaw(input, 0, true)?.found === TOO_DEEP) {
    throw new CommandError("too_large", `input has over ${NESTING} levels of nesting: flatten it`);
  }
  return input;
}

/** Stored data that this version must not touch. No retry mends it. */
export class FormatError extends UsageError {}

/** Reads a stored JSON record whose `v` is its format version, and refuses a version that is not known. */
export function parseRecord<T extends { readonly v: 1 }>(text: string, what: string): T {
  let record: { v?: unknown } | null;
  try {
    record = JSON.parse(text);
  } catch {
    record = null;
  }
  if (record?.v === 1) return record as T;
  if (typeof record?.v !== "number") throw new FormatError(`${what} is not a Linefinder record: restore a backup`);
  throw new FormatError(`${what} has format version ${record.v}, and this Linefinder knows only 1: upgrade it`);
}

function findFlaw(value: unknown, depth: number, exact: boolean): Flaw | undefined {
  switch (typeof value) {
    case "string":
    case "boolean":
      return undefined;
    case "number":
      return Number.isFinite(value) ? undefined : { found: `${value},`, path: [] };
    case "object":
      return value === null ? undefined : findFlawWithin(value, depth, exact);
    default:
      return { found: typeof value === "bigint" ? "a BigInt," : `a value of type ${typeof value},`, path: [] };
  }
}

function findFlawWithin(value: object, depth: number, exact: boolean): Flaw | undefined {
  if (depth >= NESTING) return { found: TOO_DEEP, path: [] };
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const flaw = findFlaw(value[index], depth + 1, exact);
      if (flaw !== undefined) return { ...flaw, path: [`[${index}]`, ...flaw.path] };
    }
    return undefined;
  }
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) {
    if (!exact && "toJSON" in value) return undefined;
    const opaque = Symbol.iterator in value || Symbol.toStringTag in value || value instanceof Error;
    if (exact || opaque) return { found: `an instance of ${prototype.constructor?.name ?? "a class"},`, path: [] };
  }
  for (const name in value) {
    const field = (value as Record<string, unknown>)[name];
    // A field that is undefined reads back the same when it is left out.
    const flaw = field === undefined ? undefined : findFlaw(field, depth + 1, exact);
    if (flaw !== undefined) return { ...flaw, path: [`.${name}`, ...flaw.path] };
  }
  return undefined;
}
