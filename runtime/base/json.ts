import { CommandError, messageOf, UsageError } from "./errors.ts";
import { isDeeperThan, OVER_LIMIT, stopAfter } from "./json_bounds.ts";
import { INPUT_BYTES, NESTING } from "./limits.ts";
import { exceeds, shorten } from "./text.ts";

/** Something that JSON would change, and the way to it. */
interface Flaw {
  readonly found: string;
  readonly path: string[];
}

/** One look through a value. */
interface Walk {
  readonly exact: boolean;
  /**
   * At most this many bytes may still come. A value can refer to the same part any number of times, so it may be far
   * larger as JSON than it is in memory.
   */
  room: number;
  /** Whether some part chooses its own form, and so has not been looked at. */
  hasOwnForm: boolean;
}

const TOO_DEEP = `a cycle, or over ${NESTING} levels of nesting,`;

/**
 * A value as JSON, or "" for `undefined`. What JSON would silently change is refused by name. Unless `exact`, an
 * object may choose its own form with `toJSON`, as a `Date` does. Whatever the value does when it is read, this throws
 * only a short `CommandError`, and the work that it does is bounded by the limit.
 */
export function toJson(value: unknown, what: string, limitBytes: number, exact = false): string {
  if (value === undefined) return "";
  const code = what === "input" ? "bad_input" : "rejected";
  const walk: Walk = { exact, room: limitBytes, hasOwnForm: false };
  let flaw: Flaw | undefined;
  let text = "";
  try {
    flaw = findFlaw(value, 0, walk);
    if (flaw === undefined) text = JSON.stringify(value, walk.hasOwnForm ? stopAfter(limitBytes) : undefined) ?? "";
  } catch (cause) {
    if (cause === OVER_LIMIT) throw tooLarge(what, limitBytes);
    throw new CommandError(code, `${what} cannot be written as JSON: ${shorten(messageOf(cause), 500)}`, { cause });
  }
  if (flaw !== undefined) {
    const place = what + flaw.path.slice(0, 8).join("");
    const fix = "use plain objects, arrays, strings, finite numbers, booleans and null";
    throw new CommandError(code, `${place} holds ${flaw.found} which JSON cannot keep: ${fix}`);
  }
  checkSize(text, what, limitBytes);
  return text;
}

/** Refuses text that is over a limit. */
export function checkSize(text: string, what: string, limitBytes: number): void {
  if (exceeds(text, limitBytes)) throw tooLarge(what, limitBytes);
}

/** A command's body as a value. An empty body is no input. */
export function parseInput(body: string): unknown {
  if (body === "") return undefined;
  checkSize(body, "input", INPUT_BYTES);
  let input: unknown;
  try {
    input = JSON.parse(body);
  } catch (error) {
    const cause = shorten(messageOf(error), 200);
    throw new CommandError("bad_input", `input is not valid JSON (${cause}): send JSON or an empty body`);
  }
  if (body.length > 2 * NESTING && isDeeperThan(input, NESTING)) {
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

function tooLarge(what: string, limitBytes: number): CommandError {
  return new CommandError("too_large", `${what} is over ${limitBytes} bytes: keep the bulk elsewhere and refer to it`);
}

/** Throws `OVER_LIMIT` once the walk has no room left. It counts no more than the bytes that JSON would take. */
function findFlaw(value: unknown, depth: number, walk: Walk): Flaw | undefined {
  walk.room -= typeof value === "string" ? value.length + 2 : 1;
  if (walk.room < 0) throw OVER_LIMIT;
  switch (typeof value) {
    case "string":
    case "boolean":
      return undefined;
    case "number":
      return Number.isFinite(value) ? undefined : { found: `${value},`, path: [] };
    case "object":
      return value === null ? undefined : findFlawWithin(value, depth, walk);
    default:
      return { found: typeof value === "bigint" ? "a BigInt," : `a value of type ${typeof value},`, path: [] };
  }
}

function findFlawWithin(value: object, depth: number, walk: Walk): Flaw | undefined {
  if (depth >= NESTING) return { found: TOO_DEEP, path: [] };
  const isArray = Array.isArray(value);
  const prototype = isArray ? null : Object.getPrototypeOf(value);
  const isPlain = prototype === Object.prototype || prototype === null;
  const hasOwnForm = typeof (value as { toJSON?: unknown }).toJSON === "function";
  if (hasOwnForm && !walk.exact) {
    walk.hasOwnForm = true;
    return undefined;
  }
  if (!isPlain && (walk.exact || Symbol.iterator in value || Symbol.toStringTag in value || value instanceof Error)) {
    return { found: `an instance of ${shorten(String(prototype.constructor?.name ?? "a class"), 80)},`, path: [] };
  }
  if (hasOwnForm) return { found: "a toJSON function,", path: [] };
  if (isArray) {
    for (let index = 0; index < value.length; index++) {
      const flaw = findFlaw(value[index], depth + 1, walk);
      if (flaw !== undefined) return { ...flaw, path: [`[${index}]`, ...flaw.path] };
    }
    return undefined;
  }
  for (const name in value) {
    const field = (value as Record<string, unknown>)[name];
    // A field that is undefined reads back the same when it is left out.
    if (field === undefined) continue;
    walk.room -= name.length;
    const flaw = findFlaw(field, depth + 1, walk);
    if (flaw !== undefined) return { ...flaw, path: [`.${shorten(name, 80)}`, ...flaw.path] };
  }
  return undefined;
}
