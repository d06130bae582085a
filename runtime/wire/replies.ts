import { CommandError, type Failure, statusOf } from "../base/errors.ts";
import { toFailure } from "../base/gate.ts";
import { fromJson } from "../base/json.ts";
import { shorten, toText } from "../base/text.ts";
import type { Broker, Message, MessageHeaders } from "./broker.ts";

/** How a command ended: its result as JSON text ("" for none), or why it has none. */
export type Outcome = string | Failure;

/** The three ways in which an accepted command can end. */
export type Status = "done" | "failed" | "superseded";

/** Which way an outcome is. */
export function statusOfOutcome(outcome: Outcome): Status {
  return typeof outcome === "string" ? "done" : outcome.code === "superseded" ? "superseded" : "failed";
}

/** The stored form of a {@link CommandError}. Any other error is thrown on. */
export function failureOf(error: unknown): Failure {
  if (error instanceof CommandError) return toFailure(error.code, error.message);
  throw error;
}

/** A failure as the error that its caller gets. */
export function errorOf({ code, message, details }: Failure): CommandError {
  return new CommandError(code, message, { details });
}

/** Answers a plain NATS request, with an error in the convention of NATS services. */
export function respond(broker: Broker, reply: string | undefined, outcome: Outcome): void {
  if (reply === undefined || !broker.subjects.isOutside(reply)) return;
  if (typeof outcome === "string") return broker.publish(reply, outcome);
  broker.publish(reply, JSON.stringify(outcome), errorHeaders(statusOf(outcome.code), outcome.message));
}

/** The headers of an error answer. */
export function errorHeaders(status: number, message: string): MessageHeaders {
  // A stream refuses a message whose headers are over 64 KiB, and the reply subject may lead into one.
  const line = shorten(message, 4_000).toWellFormed().replace(/\p{Cc}+/gu, " ");
  return { "Nats-Service-Error": line, "Nats-Service-Error-Code": String(status) };
}

/** The value in an answer that {@link respond} made. An error answer is thrown. */
export function valueOf({ data, headers }: Message): unknown {
  const value = fromJson(toText(data));
  if (headers?.["nats-service-error-code"] === undefined) return value;
  throw errorOf(value as Failure);
}
