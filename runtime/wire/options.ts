import { type Duration, toMilliseconds } from "../base/duration.ts";
import { CommandError } from "../base/errors.ts";
import { NAME_LENGTH } from "../base/limits.ts";
import { quote } from "../base/text.ts";
import { PRIORITY_NAMES, type PriorityName } from "../scheduling/priority.ts";
import { type MessageHeaders, UNREADABLE_HEADERS } from "./broker.ts";

/** How a command is sent. */
export interface SendOptions {
  /** Another command with this id for the same key does not run, and a call gets the first one's result. */
  readonly id?: string;
  /** Which keys go first. It never reorders one key's commands. */
  readonly priority?: PriorityName;
  /** When the decision behind the command was made. By default, when NATS stored it. */
  readonly issuedAt?: Date | number;
  /** Holds the command back for this long. It then joins the end of its key's order. */
  readonly after?: Duration;
  /** Holds the command back until this time. */
  readonly at?: Date | number;
  /** A W3C trace context, which is carried to the command's requests, sends and log lines. */
  readonly traceparent?: string | undefined;
}

/** What goes with a command in a batch and in the journal. Times are milliseconds since the Unix epoch. */
export interface Options {
  readonly id?: string | undefined;
  readonly priority?: PriorityName | undefined;
  readonly issuedAt?: number | undefined;
  readonly at?: number | undefined;
  /** The delay that `at` was worked out from, by a clock that may have been wrong. */
  readonly after?: number | undefined;
  readonly traceparent?: string | undefined;
  /** The producer wants the result on its reply subject. */
  readonly call?: boolean | undefined;
  /** Outcomes are counted for the producer, and these are also stored for it. */
  readonly report?: "problems" | "all" | undefined;
  /** Trusted: the subject on which a plain NATS caller waits. */
  readonly reply?: string | undefined;
  /** Trusted: the name and generation of the timer that fired, or twice the position at which it was delayed. */
  readonly timer?: readonly [string | number, number] | undefined;
  /** Trusted: the first position of a dead letter that is being retried. */
  readonly origin?: number | undefined;
  /** Trusted: the step of another command that waits for this one's result. */
  readonly caller?: readonly [type: string, key: string, position: number, step: string] | undefined;
  /** Trusted: this is no command, but ends a step of the key's command at that position. */
  readonly step?: readonly [position: number, step: string] | undefined;
  /** Trusted: this is an operator's edit, whose input replaces the state that has this version. */
  readonly replaces?: string | undefined;
  /** Trusted: names a turn's send, the same on every run of that turn. Intake reads it, and does not pass it on. */
  readonly send?: string | undefined;
  /** Set by the partition: when the command was stored, if its position does not say so. */
  readonly storedAt?: number | undefined;
  /** Set by the partition: the `id` had been seen before. */
  readonly repeat?: boolean | undefined;
}

export const NO_OPTIONS: Options = Object.freeze({});

/** How far a date may be ahead of a clock before one of the two is taken to be wrong. */
export const AHEAD_MS = 5 * 60_000;

const TRACEPARENT = /^[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;
const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;
const LATEST_TIME = 8.64e15;

/** Milliseconds since the Unix epoch for an RFC 3339 time, or NaN. */
export function parseTime(text: string): number {
  const day = RFC_3339.exec(text)?.[1];
  // Date.parse would turn 30 February into a day in March.
  if (day === undefined || new Date(day).toJSON()?.slice(0, 10) !== day) return NaN;
  return Date.parse(text.toUpperCase().replace(" ", "T"));
}

/** The options in a plain message's headers. */
export function optionsFromHeaders(headers: MessageHeaders | undefined): Options {
  if (headers === undefined) return NO_OPTIONS;
  if (UNREADABLE_HEADERS in headers) throw badHeader("the headers", "lines of the form Name: value", "unreadable");
  const time = headers["lf-issued-at"];
  const issuedAt = time === undefined ? undefined : parseTime(time);
  if (Number.isNaN(issuedAt)) throw badHeader("Lf-Issued-At", "an RFC 3339 time such as 2030-01-31T09:00:00Z", time);
  const { "lf-id": id = headers["nats-msg-id"], "lf-priority": priority, traceparent } = headers;
  return checkOptions({ id, priority: priority?.toLowerCase(), issuedAt, traceparent }, false);
}

/** The options that a program gave. */
export function optionsFromSender(options: SendOptions, now: number): Options {
  const { id, priority, issuedAt, after, at, traceparent } = options;
  const delayMs = after === undefined ? undefined : toMilliseconds(after, "after");
  const due = delayMs === undefined ? at?.valueOf() : now + delayMs;
  const checked = checkOptions(
    { id, priority, issuedAt: issuedAt?.valueOf(), at: due, after: delayMs, traceparent },
    false,
  );
  checkIssuedAt(checked, now);
  return checked;
}

/** Takes from someone else's options only what is valid, and what only nodes may say only if they are `trusted`. */
export function checkOptions(given: { readonly [Name in keyof Options]?: unknown }, trusted: boolean): Options {
  const { id, priority, issuedAt, at, after, traceparent, call, report } = given;
  if (id !== undefined && (typeof id !== "string" || id === "" || id.length > NAME_LENGTH)) {
    throw badHeader("Lf-Id", `text of 1 to ${NAME_LENGTH} characters`, id);
  }
  if (priority !== undefined && !PRIORITY_NAMES.includes(priority as PriorityName)) {
    throw badHeader("Lf-Priority", "high, normal or low", priority);
  }
  const { reply, timer, origin, caller, step, replaces } = trusted ? checkTrusted(given) : NO_OPTIONS;
  return {
    id,
    priority: priority as PriorityName | undefined,
    issuedAt: checkTime("issuedAt", issuedAt),
    at: checkTime("at", at),
    after: typeof after === "number" && after >= 0 && after <= LATEST_TIME ? after : undefined,
    // The W3C rule is that a malformed trace context is ignored, not refused.
    traceparent: typeof traceparent === "string" && TRACEPARENT.test(traceparent) ? traceparent : undefined,
    call: call === true || undefined,
    report: report === "problems" || report === "all" ? report : undefined,
    reply,
    timer,
    origin,
    caller,
    step,
    replaces,
  };
}

/** A decision dated in the future would outrank every real one until then. */
export function checkIssuedAt({ issuedAt }: Options, now: number): void {
  if (issuedAt !== undefined && issuedAt > now + AHEAD_MS) {
    throw badHeader(
      "Lf-Issued-At",
      "at most five minutes ahead (check the sender's clock)",
      new Date(issuedAt).toJSON(),
    );
  }
}

/**
 * A node writes these rightly, but anyone who may publish as one can write anything. An address for the answer that is
 * not valid is dropped, since even the refusal could not be sent there.
 */
function checkTrusted(given: { readonly [Name in keyof Options]?: unknown }): Options {
  const { reply, timer, origin, caller, step, replaces } = given;
  if (timer !== undefined && !isTuple(timer, (name) => isText(name) || isPosition(name), isPosition)) {
    throw badHeader("timer", "a name and a position", timer);
  }
  if (step !== undefined && !isTuple(step, isPosition, isText)) throw badHeader("step", "a position and a name", step);
  if (origin !== undefined && !isPosition(origin)) throw badHeader("origin", "a position", origin);
  const isCaller = caller !== undefined && isTuple(caller, isText, isText, isPosition, isText);
  return {
    reply: isText(reply) ? reply : undefined,
    timer,
    origin,
    caller: isCaller ? caller : undefined,
    step,
    replaces: isText(replaces) ? replaces : undefined,
  } as Options;
}

function isTuple(value: unknown, ...parts: ((part: unknown) => boolean)[]): boolean {
  return Array.isArray(value) && value.length === parts.length && parts.every((fits, at) => fits(value[at]));
}

function isText(value: unknown): boolean {
  return typeof value === "string" && value.length <= 2 * NAME_LENGTH;
}

function isPosition(value: unknown): boolean {
  return Number.isFinite(value);
}

function checkTime(name: string, time: unknown): number | undefined {
  if (time === undefined || (typeof time === "number" && Math.abs(time) <= LATEST_TIME)) return time;
  throw badHeader(name, "a Date, or milliseconds since the Unix epoch", time);
}

function badHeader(name: string, rule: string, got: unknown): CommandError {
  return new CommandError("bad_header", `${name} must be ${rule}, but is ${quote(got)}`);
}
