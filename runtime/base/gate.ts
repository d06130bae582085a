/**
 * The gate for users' values. Whatever a publisher sends, or a handler throws, returns or passes to `ctx`, may be huge,
 * may throw when it is read, and may read differently the next time. It passes through here, or through `toJson` and
 * `parseInput` beside this file, at the moment when it is accepted. What comes out is plain text of bounded size, which
 * the rest of the runtime can store and send without looking at it again. Sizes are bytes of UTF-8.
 */
import { CommandError, type ErrorCode, type Failure } from "./errors.ts";
import { toJson } from "./json.ts";
import { TURN_BYTES } from "./limits.ts";
import type { LogFields } from "./log.ts";
import { bytesIn, exceeds, shortenToBytes, textOf } from "./text.ts";

/** An error's text, a log line's message, or one of its fields. Escaped twice over, it still fits one message. */
const TEXT_BYTES = 8 * 1024;
const FIELD_NAME_BYTES = 128;
const MOST_FIELDS = 64;

/** An error as it may be stored and sent. */
export function toFailure(code: ErrorCode, message: unknown): Failure {
  return { code, message: toSafeText(message) };
}

/** Any value as short text with no lone surrogates. */
export function toSafeText(value: unknown): string {
  return shortenToBytes(textOf(value), TEXT_BYTES);
}

/** Fields that any log can write. It never throws: a slip in a log line must not fail its command. */
export function toLogFields(given: unknown): LogFields {
  const fields: [string, LogFields[string]][] = [];
  try {
    for (const name of Object.keys(given ?? {}).slice(0, MOST_FIELDS)) {
      fields.push([shortenToBytes(name, FIELD_NAME_BYTES), toLogValue((given as Record<string, unknown>)[name])]);
    }
  } catch {
    fields.push(["fields", "some could not be read"]);
  }
  return Object.fromEntries(fields);
}

/** The limit on what replaces stored text. What is over the limit already may stay as large as it is, or shrink. */
export function limitFor(stored: string | undefined, limitBytes: number): number {
  return stored !== undefined && exceeds(stored, limitBytes) ? bytesIn(stored) : limitBytes;
}

/** Whether something was refused for its size. Trying again cannot mend that. */
export function isTooLarge(error: unknown): boolean {
  return error instanceof CommandError && error.code === "too_large";
}

/** Counts what one turn hands over. Each piece is bounded by itself, but ten thousand of them must fit a commit too. */
export class TurnBudget {
  #bytes = 0;

  /** Counts text in and gives it back. Throws if the turn has handed over too much with it. */
  spend(text: string): string {
    this.#bytes += bytesIn(text);
    this.check();
    return text;
  }

  /** Throws if `spend` ever has, so that a handler which catches that error cannot commit half of its work. */
  check(): void {
    if (this.#bytes <= TURN_BYTES) return;
    throw new CommandError(
      "too_large",
      `the sends, timers, steps and results of one turn are over ${TURN_BYTES} bytes: spread them over several commands`,
    );
  }
}

function toLogValue(value: unknown): LogFields[string] {
  if (value === undefined || typeof value === "number" || typeof value === "boolean") return value;
  if (typeof value !== "object") return toSafeText(value);
  try {
    return toJson(value, "a field", TEXT_BYTES);
  } catch {
    return toSafeText(value);
  }
}
