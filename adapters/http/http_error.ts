import {
  BrokerError,
  CommandError,
  type ErrorCode,
  type Failure,
  messageOf,
  statusOf,
} from "../../runtime/base/errors.ts";

/** The codes that only HTTP has. The rest are the wire's. */
const STATUS = { unauthorized: 401, forbidden: 403, not_found: 404, bad_method: 405, too_slow: 408 } as const;

type HttpCode = ErrorCode | keyof typeof STATUS;
type HeaderValues = Readonly<Record<string, string>>;

/** An answer of this kind is data, for nobody to keep or to take for a page. */
export const DATA_HEADERS: HeaderValues = { "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" };

/** A refusal of an HTTP request, with any headers that go with it. */
export class HttpError extends Error {
  readonly code: HttpCode;
  readonly headers: HeaderValues;

  constructor(code: HttpCode, message: string, headers: HeaderValues = {}) {
    super(message);
    this.code = code;
    this.headers = headers;
  }
}

/** A value as a JSON answer. `undefined` becomes `null`. */
export function jsonResponse(value: unknown, status = 200, headers: HeaderValues = {}): Response {
  const all = { "Content-Type": "application/json", ...DATA_HEADERS, ...headers };
  return new Response(JSON.stringify(value ?? null), { status, headers: all });
}

/** An error as `{code, message}`, with `details` if a handler gave any, and never with a stack. */
export function errorResponse(error: HttpError | Failure): Response {
  const { code, message } = error;
  const status = code in STATUS ? STATUS[code as keyof typeof STATUS] : statusOf(code as ErrorCode);
  if (error instanceof HttpError) return jsonResponse({ code, message }, status, error.headers);
  // A newer node may know a code that this client does not.
  return jsonResponse({ code, message, details: error.details }, status ?? 500);
}

/** What a client threw, as an outside caller is told. */
export function failureFor(error: unknown): Failure {
  if (error instanceof CommandError) return { code: error.code, message: error.message, details: error.details };
  return { code: error instanceof BrokerError ? "unavailable" : "failed", message: messageOf(error) };
}
