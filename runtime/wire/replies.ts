import { type Clock, sleep } from "../base/clock.ts";
import { CommandError, type Failure, statusOf } from "../base/errors.ts";
import { toFailure } from "../base/gate.ts";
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
  const value = data.length === 0 ? undefined : JSON.parse(toText(data));
  if (headers?.["nats-service-error-code"] === undefined) return value;
  throw new CommandError(value.code, value.message, { details: value.details });
}

/** A query that is safe to repeat. */
export interface Query {
  readonly subject: string;
  readonly body?: string;
  /** How long to keep asking. */
  readonly limitMs: number;
  /** The longest wait between two tries. The default is one second. */
  readonly longestGapMs?: number;
  /** Ends the asking early. */
  readonly signal?: AbortSignal | undefined;
  /** Hears each answer, and returns true when it needs no more. */
  readonly hear: (answer: Message) => boolean;
}

/**
 * Asks again and again, since no node may own the partition just now. Says whether `hear` was satisfied in time. It
 * throws if the server does not let this user ask.
 */
export async function ask(broker: Broker, clock: Clock, query: Query): Promise<boolean> {
  const { subject, body = "", limitMs, longestGapMs = 1_000, signal, hear } = query;
  const reply = broker.replySubject();
  const refusals = broker.refusals(subject);
  const over = new AbortController();
  const end = (): void => over.abort(true);
  let satisfied = false;
  const stop = broker.subscribe(reply, (answer) => {
    if (over.signal.aborted || !hear(answer)) return;
    satisfied = true;
    end();
  });
  signal?.addEventListener("abort", end);
  if (signal?.aborted) end();
  try {
    const until = clock.monotonic() + limitMs;
    for (
      let gapMs = 250;
      !over.signal.aborted && clock.monotonic() < until;
      gapMs = Math.min(longestGapMs, gapMs * 2)
    ) {
      if (broker.refusals(subject) > refusals) {
        const fix = "log in as a user who may, or allow it as this release's docs/permissions.conf does";
        throw new CommandError("rejected", `NATS does not let this user publish to ${subject}: ${fix}`);
      }
      broker.publish(subject, body, undefined, reply);
      await sleep(clock, Math.min(gapMs, until - clock.monotonic()), over.signal);
    }
    return satisfied;
  } finally {
    signal?.removeEventListener("abort", end);
    stop();
  }
}
