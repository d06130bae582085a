import { type AttemptFailure, failureOfStatus } from "../actor/attempt_failure.ts";
import type { StepError } from "../actor/progress.ts";
import type { Clock } from "../base/clock.ts";
import { quote, shorten, toText } from "../base/text.ts";
import { type Message, UNREADABLE_HEADERS } from "../wire/broker.ts";

/** What a message on a request's reply subject says. */
export type Answer =
  /** The request has ended, with a value or with an error that another attempt would get too. */
  | { readonly kind: "final"; readonly text: string; readonly error?: StepError }
  /** The device will complete it within this time. */
  | { readonly kind: "accepted"; readonly withinMs: number }
  /** `byStatusLine` marks a failure that a stream may have stored as if it were an empty answer. */
  | { readonly kind: "failed"; readonly failure: AttemptFailure; readonly byStatusLine: boolean };

const EMPTY: Answer = { kind: "final", text: "" };
/** What JetStream says to the reply subject of a message that a stream has stored, or has refused. */
const ACKNOWLEDGEMENT = /^\{("error":\{"code":\d+,.*\},)?"stream":"[^"]+",( ?"domain":"[^"]*",)? ?"seq":\d+[^{]*\}$/;
/** The longest that a device may take over a request that it has accepted. */
const LONGEST_ACCEPTED_SECONDS = 30 * 86_400;

/** Reads an answer. `completedAs` is the error code that `client.complete` has put in the subject, or 0. */
export function readAnswer({ data, headers, status }: Message, completedAs: number, clock: Clock): Answer {
  const text = toText(data);
  if (headers === undefined && status === undefined && completedAs === 0) {
    return text === "" ? EMPTY : { kind: "final", text };
  }
  const failed = (code: number, reason: string, byStatusLine = false): Answer => {
    const message = `answered ${code}: ${shorten(reason, 1000)}`;
    const failure = failureOfStatus(code < 400 ? 500 : code, headers?.["retry-after"], clock.now());
    if (failure !== undefined) return { kind: "failed", failure: { ...failure, status: code, message }, byStatusLine };
    return { kind: "final", text: "", error: { kind: "request", code: "rejected", status: code, message } };
  };
  const { "nats-service-error-code": code, "nats-service-error": error, "lf-accepted": accepted } = headers ?? {};
  if (completedAs !== 0) return failed(completedAs, text);
  if (code !== undefined || error !== undefined) return failed(parseInt(code ?? "") || 500, error || text);
  if (status !== undefined && (status.code < 200 || status.code > 299)) {
    return failed(status.code, status.description || text, true);
  }
  if (headers !== undefined && UNREADABLE_HEADERS in headers) return failed(502, "its headers cannot be read");
  if (accepted === undefined) return { kind: "final", text };
  const seconds = /^\d+(\.\d+)?$/.test(accepted) ? Number(accepted) : 0;
  if (seconds > 0) return { kind: "accepted", withinMs: 1000 * Math.min(seconds, LONGEST_ACCEPTED_SECONDS) };
  return failed(502, `Lf-Accepted must be a number of seconds above 0, but is ${quote(accepted)}`);
}

/** Whether an answer's text comes from a stream that covers the request's subject, and not from a device. */
export function isAcknowledgement(text: string): boolean {
  return text.length > 20 && text.length < 2_000 && ACKNOWLEDGEMENT.test(text);
}

/** Why a stream has not stored a request, if its acknowledgement says that it has not. */
export function refusalIn(acknowledgement: string): AttemptFailure | undefined {
  if (!acknowledgement.startsWith('{"error"')) return undefined;
  const description = /"description":"([^"]*)/.exec(acknowledgement)?.[1] ?? "";
  return { result: "busy", status: 503, message: `was not stored by its stream: ${description}` };
}
