/** Why one attempt at a step has failed, when another might not. */
export interface AttemptFailure {
  /** What it says of the switch: it is alive, it is overloaded, it did not answer in time, or it is not there. */
  readonly result: "answered" | "busy" | "silent" | "absent";
  readonly message: string;
  /** The error code of the answer, if there was one. */
  readonly status?: number | undefined;
  /** When the other side wants the next attempt. */
  readonly retryAfterMs?: number | undefined;
  /** The least wait before the next attempt, if this one is used up. */
  readonly restMs?: number | undefined;
}

/** How the function of a step says so. */
export class FailedAttempt extends Error {
  readonly failure: AttemptFailure;

  constructor(failure: AttemptFailure) {
    super(failure.message);
    this.failure = failure;
  }
}

const BUSY = [408, 429, 503];
/** A `Retry-After` beyond this is taken for a mistake, and cut short. */
const LONGEST_RETRY_AFTER_MS = 86_400_000;

/** What an answer's error code means, as in HTTP, if it is worth another attempt. Devices use the same codes. */
export function failureOfStatus(
  status: number,
  retryAfter: string | undefined,
  now: number,
): Omit<AttemptFailure, "message"> | undefined {
  if (status < 500 && !BUSY.includes(status)) return undefined;
  return { result: BUSY.includes(status) ? "busy" : "answered", status, retryAfterMs: toDelay(retryAfter, now) };
}

/** Seconds or an HTTP date. Anything else is ignored, as HTTP says. */
function toDelay(retryAfter: string | undefined, now: number): number | undefined {
  if (retryAfter === undefined) return undefined;
  const isDate = /^[A-Za-z]{3}.*\d\d:\d\d:\d\d/.test(retryAfter);
  const seconds = /^\d+(\.\d+)?$/.test(retryAfter) ? Number(retryAfter) : NaN;
  const ms = isDate ? Date.parse(retryAfter.endsWith("GMT") ? retryAfter : `${retryAfter} GMT`) - now : seconds * 1000;
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(0, ms), LONGEST_RETRY_AFTER_MS);
}
