import {
  CommandError,
  describeThrown,
  type Failure,
  isTerminal,
  messageOf,
  Refusal,
  RequestError,
  retryDelayOf,
} from "../base/errors.ts";
import { addToTurn, isInstance } from "../base/gate.ts";
import { toJson } from "../base/json.ts";
import { RESULT_BYTES } from "../base/limits.ts";
import { describeStack, stackOf, withStack } from "../base/stacks.ts";
import { shorten } from "../base/text.ts";
import type { Outcome } from "../wire/replies.ts";
import { gaveUpAfter } from "./retry.ts";
import { type Attempt, type Changes, Superseded, TurnContext } from "./turn_context.ts";

/** What an attempt came to. */
export interface TurnResult {
  /** One for each command that the handler was given, or one for them all. */
  readonly outcomes: readonly Outcome[];
  readonly changes: Changes;
  /** The attempt failed, and there are attempts left. */
  readonly retry?: boolean;
  /** The wait before the next, if the handler has asked for one. */
  readonly retryAfterMs?: number | undefined;
  /** The handler itself said that the command came too late. */
  readonly stale?: boolean;
}

export const NO_CHANGES: Changes = Object.freeze({});
export const CANCELLED: Failure = new Refusal("cancelled", "an operator has cancelled the command");

/** The result of a handler that returned. `batch` is the number of inputs, if it is a batch handler. */
export function succeeded(turn: Attempt, ctx: TurnContext, result: unknown, batch: number | undefined): TurnResult {
  try {
    const outcomes = batch === undefined ? [toJson(result, "the result", RESULT_BYTES)] : outcomesOf(result, batch);
    return { outcomes, changes: TurnContext.changesOf(ctx) };
  } catch (error) {
    const code = isInstance(error, CommandError) ? error.code : "rejected";
    return failedForGood(turn, { code, message: shorten(messageOf(error), 2000) }, error);
  }
}

/** The result of a handler that threw, or ran out of time. */
export function threw(turn: Attempt, error: unknown): TurnResult {
  if (isInstance(error, Superseded)) {
    const message = shorten(messageOf(error.message), 2000);
    return { outcomes: [{ code: "superseded", message }], changes: NO_CHANGES, stale: true };
  }
  if (isTerminal(error)) return failedForGood(turn, terminalFailure(error), error);
  const { attempt, setting: { type: { retry } } } = turn;
  const message = shorten(messageOf(error), 2000);
  if (attempt < retry.attempts) {
    const retryAfterMs = retryDelayOf(error);
    const failure = withStack<Failure>({ code: "failed", message }, describeStack(error));
    return { outcomes: [failure], changes: NO_CHANGES, retry: true, retryAfterMs };
  }
  const failure: Failure = { code: "failed", message: gaveUpAfter(attempt, message) };
  return failedForGood(turn, withStack(failure, describeStack(error)), error);
}

/** The result of a command that an operator has cancelled, whatever its handler went on to do. */
export function cancelled(turn: Attempt): TurnResult {
  return failedForGood(turn, CANCELLED, undefined);
}

/** The handler's changes are dropped, and those of the type's `onFailure` take their place. */
function failedForGood(turn: Attempt, failure: Failure, cause: unknown): TurnResult {
  const { onFailure } = turn.setting.type.definition;
  if (onFailure === undefined) return { outcomes: [failure], changes: NO_CHANGES };
  const { code, message, details } = failure;
  try {
    const ctx = new TurnContext(turn);
    const returned: unknown = onFailure(ctx, new CommandError(code, message, { cause, details }), turn.freshInput());
    if (returned instanceof Promise) {
      returned.catch(() => undefined);
      throw new TypeError("it must not be async");
    }
    return { outcomes: [failure], changes: TurnContext.changesOf(ctx) };
  } catch (error) {
    const both = `${message} (onFailure failed too: ${shorten(messageOf(error), 500)})`;
    return {
      outcomes: [withStack({ ...failure, message: both }, stackOf(failure) ?? describeStack(error))],
      changes: NO_CHANGES,
    };
  }
}

function terminalFailure(error: unknown): Failure {
  const { code, message, stack, details, deadLetter } = describeThrown(error);
  if (deadLetter === false) return new Refusal(code, message, details);
  const failure = details === undefined ? { code, message } : { code, message, details };
  // The runtime makes a request's error, so its stack shows nothing of the handler; and a load may have millions.
  return error instanceof RequestError ? failure : withStack(failure, stack);
}

function outcomesOf(results: unknown, count: number): Outcome[] {
  if (results === undefined) return [""];
  if (!Array.isArray(results) || results.length !== count) {
    throw new TypeError(
      `a batch handler must return nothing, or an array with a result for each of its ${count} inputs`,
    );
  }
  let bytes = 0;
  // By index, since an array can be given an iterator that yields any number.
  return Array.from({ length: count }, (_, index): Outcome => {
    const result: unknown = results[index];
    if (result instanceof Error) return terminalFailure(result);
    const json = toJson(result, "a result", RESULT_BYTES);
    bytes = addToTurn(bytes, json);
    return json;
  });
}
