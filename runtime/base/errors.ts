const STATUS = {
  bad_subject: 400,
  bad_key: 400,
  bad_header: 400,
  bad_input: 400,
  unknown_type: 404,
  unknown_command: 404,
  superseded: 409,
  too_large: 413,
  rejected: 422,
  failed: 500,
  unavailable: 503,
} as const;

/** Why a command did not end as done. */
export type ErrorCode = keyof typeof STATUS;

/** An error as it is stored and sent. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

/** A command that was refused, failed or superseded. `code` says which. */
export class CommandError extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name = "CommandError";
  /** The cause, as a word that programs can compare. */
  readonly code: ErrorCode;

  /** The message names the cause and, where there is one, the fix. */
  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** A mark rather than `instanceof`, because a file of actors may import its own copy of this package. */
const TERMINAL = Symbol.for("linefinder.terminal");

/** Throw this from a handler to fail its command at once. Any other error is retried. */
export class TerminalError extends Error {
  /** For logs, and for telling errors apart. */
  override readonly name: string = "TerminalError";

  static {
    Object.defineProperty(this.prototype, TERMINAL, { value: true });
  }
}

/** What `ctx.request` throws when the device's error is final or the attempts have run out. It is not retried. */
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
  }
}

/** Whether a handler's error ends its command with no retry. */
export function isTerminal(error: unknown): boolean {
  return typeof error === "object" && error !== null && TERMINAL in error;
}

/** Wrong usage, configuration or an unreadable source. The command line prints its one line and exits with 2. */
export class UsageError extends Error {
  override readonly name: string = "UsageError";
}

/** A failure that may pass: after `unreachable` or `conflict`, a write may or may not have happened. */
export class BrokerError extends Error {
  override readonly name = "BrokerError";
  readonly kind: "unreachable" | "conflict" | "full";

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
    return error instanceof Error ? String(error.message || error.name) : String(error);
  } catch {
    return "an error that cannot be shown as text";
  }
}
