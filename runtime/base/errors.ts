import { type Duration, toMilliseconds } from "./duration.ts";
import { isDeeperThan, OVER_LIMIT, stopAfter } from "./json_bounds.ts";
import { describeStack } from "./stacks.ts";
import { exceeds, shorten, textOf } from "./text.ts";

const STATUS = {
  bad_subject: 400,
  bad_key: 400,
  bad_header: 400,
  bad_input: 400,
  unknown_type: 404,
  unknown_command: 404,
  superseded: 409,
  cancelled: 409,
  too_large: 413,
  rejected: 422,
  failed: 500,
  crashed: 500,
  unavailable: 503,
  deadlock: 508,
} as const;

/** Why a command did not end as done. */
export type ErrorCode = keyof typeof STATUS;

/** Every error code. */
export const ERROR_CODES: readonly ErrorCode[] = Object.keys(STATUS) as ErrorCode[];

/** An error as it is stored and sent. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  /** What the handler has given its `TerminalError` for the caller to read. */
  readonly details?: unknown;
}

/** A failure that is an ordinary answer. The caller is told, and no dead letter is stored for an operator. */
export class Refusal implements Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly details: unknown;

  constructor(code: ErrorCode, message: string, details?: unknown) {
    this.code = code;
    this.message = message;
    this.details = details;
  }
}

/** A command that was refused, failed or superseded. `code` says which. */
export class CommandError extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name = "CommandError";
  /** The cause, as a word that programs can compare. */
  readonly code: ErrorCode;
  /** The `details` of the `TerminalError` that the handler threw, after their trip through JSON. */
  declare readonly details?: unknown;

  /** The message names the cause and, where there is one, the fix. */
  constructor(code: ErrorCode, message: string, options?: ErrorOptions & { readonly details?: unknown }) {
    super(message, options);
    this.code = code;
    if (options?.details !== undefined) this.details = options.details;
  }
}

/** A mark rather than `instanceof`, because a file of actors may import its own copy of this package. */
const TERMINAL = Symbol.for("linefinder.terminal");

const NO_DEAD_LETTER = Symbol.for("linefinder.noDeadLetter");
const DETAILS = Symbol.for("linefinder.details");
const CODE = Symbol.for("linefinder.code");
const RETRY_DELAY = Symbol.for("linefinder.retryDelay");
/** The longest wait that `RetryLater` can ask for. */
const LONGEST_DELAY_MS = 10 * 365 * 86_400_000;

/** What a `TerminalError` can be given beside its message. */
export interface TerminalOptions extends ErrorOptions {
  /** With `false` it is an ordinary refusal: the caller is told, and nothing is stored for an operator. */
  readonly deadLetter?: boolean | undefined;
  /** JSON of up to 16 KiB, which the caller finds in the `details` of its `CommandError`. */
  readonly details?: unknown;
}

/** Throw this from a handler to fail its command at once. Any other error is retried. */
export class TerminalError extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name: string = "TerminalError";

  /** The message is for the caller, and for whoever reads the dead letter. */
  constructor(message?: string, options?: TerminalOptions) {
    super(message, options);
    if (options?.deadLetter === false) Object.defineProperty(this, NO_DEAD_LETTER, { value: true });
    if (options?.details === undefined) return;
    // A subclass may have a field of this name that is not meant for callers, so what is sent is kept apart.
    Object.defineProperty(this, DETAILS, { value: options.details });
    Object.assign(this, { details: options.details });
  }

  static {
    Object.defineProperty(this.prototype, TERMINAL, { value: true });
  }
}

/** What `ctx.waitFor` and `ctx.call` throw when their `timeout` has passed. It is not retried. */
export class TimeoutError extends TerminalError {
  /** For logs, and for telling errors apart. */
  override readonly name: string = "TimeoutError";
}

/** Throw this from a handler or a step to have the next attempt come after a wait of your choice. */
export class RetryLater extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name: string = "RetryLater";

  /** It uses up an attempt, as any other error does. */
  constructor(duration: Duration, message = "asked to be tried again later") {
    super(message);
    try {
      const delayMs = toMilliseconds(duration, "the wait of RetryLater");
      if (delayMs > LONGEST_DELAY_MS) throw new RangeError("the wait of RetryLater must be at most ten years");
      Object.defineProperty(this, RETRY_DELAY, { value: delayMs });
    } catch (cause) {
      throw new TerminalError(messageOf(cause), { cause });
    }
  }
}

/** What `ctx.request` and `ctx.fetch` throw when the device's error is final or the attempts have run out. It is not retried. */
export class RequestError extends TerminalError {
  /** For logs, and for telling errors apart. */
  override readonly name: string = "RequestError";
  /** The device's last error code, or `undefined` if it did not answer. */
  readonly status: number | undefined;
  /** `rejected` for a final error, `failed` when the attempts ran out. */
  readonly code: "rejected" | "failed";

  /** The runtime makes these. A test may too, to stand in for a device. */
  constructor(code: "rejected" | "failed", status: number | undefined, message: string) {
    super(message);
    this.code = code;
    this.status = status;
    failsAs(this, code);
  }
}

/** Whether a handler's error ends its command with no retry. */
export function isTerminal(error: unknown): boolean {
  return markOf(error, TERMINAL) !== undefined;
}

/** The wait that an error asks for before the next attempt, if it is a `RetryLater`. */
export function retryDelayOf(error: unknown): number | undefined {
  const delayMs = markOf(error, RETRY_DELAY);
  return typeof delayMs === "number" && delayMs >= 0 && delayMs <= LONGEST_DELAY_MS ? delayMs : undefined;
}

/** The codes that mean the same of a command as of its step. Any other would be a lie about the command's own input. */
const PASSED_ON: readonly ErrorCode[] = ["failed", "deadlock", "too_large"];

/** Makes the error of a step terminal, and says with which code it fails a command that does not catch it. */
export function failsAs<E extends Error>(error: E, code: ErrorCode): E {
  const passedOn = PASSED_ON.includes(code) ? code : "rejected";
  return Object.defineProperties(error, {
    [TERMINAL]: { value: true },
    [CODE]: { value: passedOn, configurable: true },
  });
}

/** What may be stored of anything that can be thrown. */
export interface Thrown {
  /** The code with which it fails a command, if it is terminal. */
  readonly code: ErrorCode;
  readonly message: string;
  readonly name: string | undefined;
  readonly stack: string | undefined;
  readonly details: unknown;
  readonly deadLetter: false | undefined;
}

const DETAILS_BYTES = 16 * 1024;
const DETAILS_LEVELS = 128;

/** Describes what a handler or a step threw, within bounds. It never throws. */
export function describeThrown(error: unknown): Thrown {
  const text = (field: string, length: number): string | undefined => {
    const value = markOf(error, field);
    return typeof value === "string" ? shorten(value, length) : undefined;
  };
  const code = markOf(error, CODE) as ErrorCode;
  return {
    code: PASSED_ON.includes(code) ? code : "rejected",
    message: shorten(messageOf(error), 2000),
    name: text("name", 80),
    stack: describeStack(error),
    details: copyOf(markOf(error, DETAILS)),
    deadLetter: markOf(error, NO_DEAD_LETTER) === true ? false : undefined,
  };
}

function copyOf(details: unknown): unknown {
  if (details === undefined) return undefined;
  try {
    const json = JSON.stringify(details, stopAfter(DETAILS_BYTES));
    if (exceeds(json, DETAILS_BYTES)) throw OVER_LIMIT;
    const copy: unknown = JSON.parse(json);
    return isDeeperThan(copy, DETAILS_LEVELS) ? `the details have over ${DETAILS_LEVELS} levels of nesting` : copy;
  } catch (error) {
    return error === OVER_LIMIT ? `the details are over ${DETAILS_BYTES} bytes` : "the details are not JSON";
  }
}

/** A field of anything that can be thrown, even a proxy or an object whose getters throw. */
function markOf(error: unknown, field: symbol | string): unknown {
  try {
    return (error as Record<symbol | string, unknown> | null | undefined)?.[field];
  } catch {
    return undefined;
  }
}

/** Wrong usage, configuration or an unreadable source. The command line prints its one line and exits with 2. */
export class UsageError extends Error {
  override readonly name: string = "UsageError";
}

/** A failure that may pass, unless it is `too_large`. After `unreachable` or `conflict`, a write may or may not have happened. */
export class BrokerError extends Error {
  override readonly name = "BrokerError";
  readonly kind: "unreachable" | "conflict" | "full" | "too_large";

  constructor(kind: BrokerError["kind"], message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

/** The HTTP-like number that goes with a code on the wire. */
export function statusOf(code: ErrorCode): number {
  return STATUS[code];
}

/** The text of anything that can be thrown. */
export function messageOf(error: unknown): string {
  try {
    return textOf(error instanceof Error ? error.message || error.name : error);
  } catch {
    return "an error that cannot be shown as text";
  }
}
