/**
 * The gate for users' values. Whatever a publisher sends, or a handler throws, returns or passes to `ctx`, may be huge,
 * may throw when it is read, and may read differently the next time. It passes through here, or through `toJson` and
 * `parseInput` beside this file, at the moment when it is accepted. What comes out is plain text of bounded size, which
 * the rest of the runtime can store and send without looking at it again. Sizes are bytes of UTF-8.
 */
import { BrokerError, CommandError, type ErrorCode, type Failure } from "./errors.ts";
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

/** Whether NATS has refused a message for its size. Trying again cannot mend that. */
export function isTooLarge(error: unknown): boolean {
  return error instanceof BrokerError && error.kind === "too_large";
}

/** `instanceof`, for a value that may be a proxy which throws when it is asked. */
export function isInstance<T>(value: unknown, type: abstract new (...args: never[]) => T): value is T {
  try {
    return value instanceof type;
  } catch {
    return false;
  }
}

/** A turn has handed over more than one commit can hold, though each piece may be within its own limit. */
export class TurnTooLarge extends CommandError {
  constructor() {
    super("too_large", `one turn can hand over at most ${TURN_BYTES} bytes: spread the work over several commands`);
  }
}

/** Adds text to the bytes that a turn has handed over so far, and throws if that is too much. */
export function addToTurn(bytesSoFar: number, text: string): number {
  const bytes = bytesSoFar + bytesIn(text);
  if (bytes > TURN_BYTES) throw new TurnTooLarge();
  return bytes;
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
