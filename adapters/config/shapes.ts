import { toMilliseconds } from "../../runtime/base/duration.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";

/** Where a value stands: its dotted path, and the way to a file that it names. */
export interface Place {
  readonly path: string;
  readonly locate: (file: string) => string;
}

/** Checks one value of a config file and gives what it means. The error names its path and what is allowed. */
export type Shape = (value: unknown, place: Place) => unknown;

/** A value that passes a test. `allowed` completes "must be". Text is not shown, since it may be a secret. */
function checked(allowed: string, passes: (value: unknown) => boolean): Shape {
  return (value, { path }) => {
    if (passes(value)) return value;
    throw new UsageError(`${path || "the file"} must be ${allowed}, but is ${describe(value)}`);
  };
}

function describe(value: unknown): string {
  if (typeof value === "string") return value === "" ? "empty" : "text";
  if (value instanceof Date) return "a date";
  return Array.isArray(value) ? "a list" : isTable(value) ? "a table" : String(value);
}

function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

export const text: Shape = checked("text in quotes", (value) => typeof value === "string" && value !== "");
export const flag: Shape = checked("true or false", (value) => typeof value === "boolean");
export const positive: Shape = checked("a number above 0", (value) => typeof value === "number" && value > 0);

/** A path, which counts from the config file's folder. */
export const file: Shape = (value, place) => place.locate(text(value, place) as string);

export const duration: Shape = (value, place) => {
  checked('milliseconds, or text such as "5s"', (given) => ["number", "string"].includes(typeof given))(value, place);
  return toMilliseconds(value as string, place.path);
};

/** A whole number from `min`. TOML's `inf` passes. */
export function count(min = 1): Shape {
  return checked(`a whole number from ${min}`, (n) => typeof n === "number" && n >= min && Math.floor(n) === n);
}

export function oneOf(...choices: string[]): Shape {
  return (value, { path }) => {
    if (choices.includes(value as string)) return value;
    throw new UsageError(`${path} must be one of ${choices.join(", ")}, but is ${quote(value)}`);
  };
}

/** A list, of which a single value is the short form. */
export function listOf(shape: Shape): Shape {
  return (value, place) => [value].flat().map((each) => shape(each, place));
}

/** A table whose keys are the user's own names. */
export function named(shape: Shape): Shape {
  return (value, place) => mapTable(value, place, () => shape);
}

/** A table with these keys, each of which may be left out unless it is `required`. */
export function table(fields: Readonly<Record<string, Shape>>, required: readonly string[] = []): Shape {
  return (value, place) => {
    const result = mapTable(value, place, (key, inner) => {
      if (Object.hasOwn(fields, key)) return fields[key]!;
      throw new UsageError(`${inner.path} is not a setting; ${hint(key, Object.keys(fields), place.path)}`);
    });
    const missing = required.find((key) => result[key] === undefined);
    if (missing !== undefined) throw new UsageError(`${place.path}.${missing} is missing`);
    return result;
  };
}

function mapTable(
  value: unknown,
  place: Place,
  shapeOf: (key: string, inner: Place) => Shape,
): Record<string, unknown> {
  const entries = Object.entries(checked("a table", isTable)(value, place) as object).map(([key, each]) => {
    const step = /^[\w-]{1,80}$/.test(key) ? key : quote(key);
    const inner = { ...place, path: place.path === "" ? step : `${place.path}.${step}` };
    return [key, shapeOf(key, inner)(each, inner)];
  });
  return Object.fromEntries(entries);
}

function hint(key: string, keys: readonly string[], parent: string): string {
  const plain = (name: string): string => name.toLowerCase().replace(/[_-]/g, "");
  const alike = keys.find((name) => plain(name) === plain(key));
  if (alike !== undefined) return `write ${alike}`;
  const dotted = parent.startsWith("switches.") ? '. Put a subject with dots in quotes: [switches."hlr.591"]' : "";
  return `${parent || "the file"} takes ${keys.join(", ")}${dotted}`;
}
