import { InvalidArgumentError } from "commander";
import { toMilliseconds } from "../../runtime/base/duration.ts";
import { parseTime } from "../../runtime/wire/options.ts";

const NUMBER = /^(\d+\.?\d*|\.\d+)(e-?\d+)?$/;

/** Gathers the values of a flag that may be repeated. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Reads a whole number within bounds. */
export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const upTo = max === Number.MAX_SAFE_INTEGER ? "" : ` to ${max}`;
    throw new InvalidArgumentError(`Give a whole number from ${min}${upTo}.`);
  };
}

/** Reads a share, from 0 to 1. */
export function share(text: string): number {
  if (NUMBER.test(text) && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError("Give a share from 0 to 1, such as 0.02.");
}

/** Reads `MIN..MAX` milliseconds, or one number for both. */
export function millisecondRange(text: string): [min: number, max: number] {
  const [min = "", max = min, ...rest] = text.split("..");
  if (rest.length === 0 && NUMBER.test(min) && NUMBER.test(max) && +min <= +max) return [+min, +max];
  throw new InvalidArgumentError("Give milliseconds as MIN..MAX, such as 0..1000, or one number.");
}

/** Reads a duration, as milliseconds. */
export function duration(text: string): number {
  try {
    return toMilliseconds(text);
  } catch {
    throw new InvalidArgumentError('Give milliseconds, or a duration such as 5s or "30 days".');
  }
}

/** Reads an RFC 3339 time, as milliseconds since the Unix epoch. */
export function time(text: string): number {
  const milliseconds = parseTime(text);
  if (!Number.isNaN(milliseconds)) return milliseconds;
  throw new InvalidArgumentError("Give a time with its zone, such as 2030-01-31T09:00:00Z.");
}
