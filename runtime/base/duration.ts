import { quote, textOf } from "./text.ts";

/** Milliseconds, or text such as `"5 seconds"`, `"5s"` or `"30 days"`. */
export type Duration = number | string;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|millis?|milliseconds?|)$/, 1],
  [/^(s|secs?|seconds?)$/, 1_000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** The milliseconds in a duration. `name` says in the error which setting was wrong. */
export function toMilliseconds(duration: Duration, name = "a duration"): number {
  if (typeof duration === "number" && duration >= 0) return duration;
  const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(textOf(duration).trim().toLowerCase()) ?? [];
  const factor = UNITS.find(([pattern]) => unit !== undefined && pattern.test(unit))?.[1];
  if (factor !== undefined) return Number(amount) * factor;
  const got = typeof duration === "string" ? quote(duration) : textOf(duration);
  throw new RangeError(`${name} must be milliseconds or text such as "5 seconds" or "5s", but is ${got}`);
}
