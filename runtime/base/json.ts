import { CommandError, messageOf, UsageError } from "./errors.ts";
import { isDeeperThan, OVER_LIMIT, stopAfter } from "./json_bounds.ts";
import { INPUT_BYTES, NESTING } from "./limits.ts";
import { exceeds, shorten, textOf } from "./text.ts";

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
  flaw: Flaw | undefined;
}

/** No number takes more than this as text. */
const NUMBER_BYTES = 32;
const TOO_DEEP = `a cycle, or over ${NESTING} levels of nesting,`;

/**
 * A value as JSON, or "" for `undefined`. What JSON would silently change is refused by name. Unless `exact`, an
 * object may choose its own form with `toJSON`, as a `Date` does. Whatever the value does when it is read, this throws
 * only a short `CommandError`, and the work that it does is bounded by the limit.
 */
export function toJson(value: unknown, what: string, limitBytes: number, exact = false): string {
  if (value === undefined) return "";
  if (Number.isFinite(value) && limitBytes >= NUMBER_BYTES) return String(value);
  const code = what === "input" ? "bad_input" : "rejected";
  const walk: Walk = { exact, room: limitBytes, hasOwnForm: false, flaw: undefined };
  let text = "";
  try {
    const copy = copyOf(value, 0, walk);
    if (walk.flaw === undefined) text = JSON.stringify(copy, walk.hasOwnForm ? stopAfter(limitBytes) : undefined) ?? "";
  } catch (cause) {
    if (cause === OVER_LIMIT) throw tooLarge(what, limitBytes);
    throw new CommandError(code, `${what} cannot be written as JSON: ${shorten(messageOf(cause), 500)}`, { cause });
  }
  const { flaw } = walk;
  if (flaw !== undefined) {
    const place = what + flaw.path.slice(0, 8).join("");
    const fix = "use plain objects, arrays, strings, finite numbers, booleans and null";
    throw new CommandError(code, `${place} holds ${flaw.found} which JSON cannot keep: ${fix}`);
  }
  checkSize(text, what, limitBytes);
  return text;
}

/** Reads what {@link toJson} wrote. Empty text is `undefined`. */
export function fromJson(json: string): unknown {
  return json === "" ? undefined : JSON.parse(json);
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

/**
 * A copy to write as JSON, so that a getter or a proxy is read once and what is checked is what is stored. It stops at
 * the first flaw, and throws `OVER_LIMIT` once there is no room left. It counts no more than the bytes that JSON takes.
 */
function copyOf(value: unknown, depth: number, walk: Walk): unknown {
  walk.room -= typeof value === "string" ? value.length + 2 : 1;
  if (walk.room < 0) throw OVER_LIMIT;
  switch (typeof value) {
    case "string":
    case "boolean":
      return value;
    case "number":
      return Number.isFinite(value) ? value : refuse(walk, `${value},`);
    case "object":
      return value === null ? null : copyOfObject(value, depth, walk);
    default:
      return refuse(walk, typeof value === "bigint" ? "a BigInt," : `a value of type ${typeof value},`);
  }
}

function copyOfObject(value: object, depth: number, walk: Walk): unknown {
  if (depth >= NESTING) return refuse(walk, TOO_DEEP);
  const isArray = Array.isArray(value);
  const prototype = isArray ? null : Object.getPrototypeOf(value);
  const isPlain = prototype === Object.prototype || prototype === null;
  const hasOwnForm = typeof (value as { toJSON?: unknown }).toJSON === "function" ||
    (!isPlain && (value instanceof Number || value instanceof Boolean));
  if (hasOwnForm && !walk.exact) {
    walk.hasOwnForm = true;
    return value;
  }
  if (!isPlain && (walk.exact || Symbol.iterator in value || Symbol.toStringTag in value || value instanceof Error)) {
    return refuse(walk, `an instance of ${shorten(textOf(prototype.constructor?.name ?? "a class"), 80)},`);
  }
  if (hasOwnForm) return refuse(walk, "a toJSON function,");
  return isArray ? copyOfItems(value, depth + 1, walk) : copyOfFields(value, depth + 1, walk);
}

function copyOfItems(items: readonly unknown[], depth: number, walk: Walk): unknown[] {
  const copy: unknown[] = [];
  for (let index = 0; index < items.length; index++) {
    copy.push(copyOf(items[index], depth, walk));
    if (walk.flaw === undefined) continue;
    walk.flaw.path.unshift(`[${index}]`);
    break;
  }
  return copy;
}

function copyOfFields(value: object, depth: number, walk: Walk): object {
  const copy: Record<string, unknown> = { ...value };
  for (const name in copy) {
    const field = copy[name];
    // A field that is undefined reads back the same when it is left out.
    if (field === undefined) continue;
    walk.room -= name.length;
    const checked = copyOf(field, depth, walk);
    if (walk.flaw !== undefined) {
      walk.flaw.path.unshift(`.${shorten(name, 80)}`);
      break;
    }
    if (checked !== field) copy[name] = checked;
  }
  return copy;
}

function refuse(walk: Walk, found: string): undefined {
  walk.flaw = { found, path: [] };
}
