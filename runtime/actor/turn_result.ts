import { CommandError, type Failure, isTerminal, messageOf, RequestError } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { RESULT_BYTES } from "../base/limits.ts";
import { shorten } from "../base/text.ts";
import type { Outcome } from "../wire/replies.ts";
import { type Attempt, type Changes, Superseded, TurnContext } from "./turn_context.ts";

/** What an attempt came to. */
export interface TurnResult {
  /** One for each command that the handler was given, or one for them all. */
  readonly outcomes: readonly Outcome[];
  readonly changes: Changes;
  /** The attempt failed, and there are attempts left. */
  readonly retry?: boolean;
  /** The handler itself said that the command came too late. */
  readonly stale?: boolean;
}

export const NO_CHANGES: Changes = Object.freeze({});

/** The result of a handler that returned. `batch` is the number of inputs, if it is a batch handler. */
export function succeeded(turn: Attempt, ctx: TurnContext, result: unknown, batch: number | undefined): TurnResult {
  try {
    const outcomes = batch === undefined ? [toJson(result, "the result", RESULT_BYTES)] : outcomesOf(result, batch);
    return { outcomes, changes: TurnContext.changesOf(ctx) };
  } catch (error) {
    return failedForGood(turn, error instanceof CommandError ? error.code : "rejected", messageOf(error), error);
  }
}

/** The result of a handler that threw, or ran out of time. */
export function threw(turn: Attempt, error: unknown): TurnResult {
  const message = shorten(error instanceof Superseded ? String(error.message) : messageOf(error), 2000);
  if (error instanceof Superseded) {
    return { outcomes: [{ code: "superseded", message }], changes: NO_CHANGES, stale: true };
  }
  if (isTerminal(error)) {
    return failedForGood(turn, error instanceof RequestError ? error.code : "rejected", message, error);
  }
  const { attempt, setting: { type: { retry } } } = turn;
  if (attempt < retry.attempts) return { outcomes: [{ code: "failed", message }], changes: NO_CHANGES, retry: true };
  return failedForGood(
    turn,
    "failed",
    `gave up after ${attempt} attempt${attempt === 1 ? "" : "s"}: ${message}`,
    error,
  );
}

/** The handler's changes are dropped, and those of the type's `onFailure` take their place. */
function failedForGood(turn: Attempt, code: Failure["code"], message: string, cause: unknown): TurnResult {
  const { onFailure } = turn.setting.type.definition;
  if (onFailure === undefined) return { outcomes: [{ code, message }], changes: NO_CHANGES };
  try {
    const ctx = new TurnContext(turn);
    const returned: unknown = onFailure(ctx, new CommandError(code, message, { cause }));
    if (returned instanceof Promise) {
      returned.catch(() => undefined);
      throw new TypeError("it must not be async");
    }
    return { outcomes: [{ code, message }], changes: TurnContext.changesOf(ctx) };
  } catch (error) {
    const both = `${message} (onFailure failed too: ${shorten(messageOf(error), 500)})`;
    return { outcomes: [{ code, message: both }], changes: NO_CHANGES };
  }
}

function outcomesOf(results: unknown, count: number): Outcome[] {
  if (results === undefined) return [""];
  if (!Array.isArray(results) || results.length !== count) {
    throw new TypeError(
      `a batch handler must return nothing, or an array with a result for each of its ${count} inputs`,
    );
  }
  return Array.from(results, (result): Outcome => {
    if (result instanceof Error) return { code: "rejected", message: shorten(messageOf(result), 2000) };
    return toJson(result, "a result", RESULT_BYTES);
  });
}
