import type { Priority } from "../scheduling/priority.ts";
import type { Options } from "../wire/options.ts";
import type { RetryPolicy } from "./retry.ts";

/** A command for another actor, before it has its number. */
export type Send = readonly [type: string, key: string, command: string, body: string, options: Options];

/** What the function of `ctx.run` is given. */
export interface StepAttempt {
  /** The same for every attempt at this step, and after a restart: pass it on as an idempotency key. */
  readonly id: string;
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts when the attempt's time is up, its command is cancelled, or its actor moves to another node. */
  readonly signal: AbortSignal;
}

/** `ctx.request`: a message to a device on NATS. */
export interface RequestStep {
  readonly kind: "request";
  readonly subject: string;
  readonly body: string;
  readonly timeoutMs: number | undefined;
  readonly from: "device" | "stream" | undefined;
}

/** `ctx.run` and `ctx.fetch`: a function of this process. */
export interface RunStep {
  readonly kind: "run" | "fetch";
  readonly label: string;
  /** A number for the arguments that its label leaves out, by which a rerun tells like steps apart. */
  readonly fingerprint?: number | undefined;
  /** Gives the result as JSON text. */
  readonly run: (attempt: StepAttempt) => Promise<string>;
  /** Turns that text into what the handler gets. */
  readonly read: (json: string) => unknown;
  readonly switch: string | undefined;
  readonly timeoutMs: number | undefined;
  readonly retry: RetryPolicy;
}

/** `ctx.sleep`, `ctx.call` and `ctx.waitFor`. Nothing runs here meanwhile, so the turn need not stay in memory. */
export type WaitStep = Wait & ({ readonly kind: "sleep" | "signal" } | { readonly kind: "call"; readonly send: Send });

interface Wait extends Pick<RunStep, "label" | "fingerprint"> {
  /** It may be below 0 on a rerun, whose handler has worked it out from the time of day. */
  readonly waitMs: number;
}

/** Something slow that a handler waits for, whose result is recorded with its command. */
export type Step = RequestStep | RunStep | WaitStep;

/** The attempts at a request or at a function, while they go on. */
export interface Work {
  /**
   * It waits for a commit, for an operator, for room at its switch, for an answer, for a device that has accepted it to
   * complete it, or for its next attempt.
   */
  readonly stage: "held" | "paused" | "queued" | "sent" | "accepted" | "resting" | "over";
  readonly switchName: string | undefined;
  /** Whether an attempt has gone out whose effect is not known. */
  readonly uncertain: boolean;
  /** Whether it only waits for its next attempt, and needs nothing of its turn until then. */
  readonly canBeDropped: boolean;
  promote(priority: Priority): void;
  /** Gives up. If a function is still running, it gives a promise of that one's end. */
  abandon(): Promise<unknown> | undefined;
}

/**
 * A step's name within its command. It is made of what the step is and how often the turn has had that before, and
 * never of its place, so a rerun that takes another path cannot get the wrong result. A request's name is
 * `<hash of subject and body>-<occurrence>`, which devices see in its id.
 */
export function stepName(kind: Exclude<Step["kind"], "request">, occurrence: number, label: string): string {
  return [kind, occurrence, label].join(" ");
}

/** The kind of the step with this name. */
export function kindOf(name: string): Step["kind"] {
  const end = name.indexOf(" ");
  return end < 0 ? "request" : name.slice(0, end) as Step["kind"];
}

/** The occurrence in the name of a step that is no request. */
export function occurrenceOf(name: string): number {
  return parseInt(name.slice(name.indexOf(" ")));
}

/** What follows the kind and the occurrence in a step's name. */
export function labelOf(name: string): string {
  return name.slice(name.indexOf(" ", name.indexOf(" ") + 1) + 1);
}

/** The label of a call. Only the key can hold a space, so it comes last. */
export function callLabel(type: string, key: string, command: string): string {
  return `${type} ${command} ${key}`;
}

/** The actor that a call goes to, from the step's name. */
export function calleeOf(name: string): { readonly type: string; readonly key: string } {
  const [type = "", , ...key] = labelOf(name).split(" ");
  return { type, key: key.join(" ") };
}

/**
 * Whether a handler's signal says that nothing it does counts any more. When a command is cancelled the signal aborts
 * too, but the handler goes on, to undo its steps.
 */
export function isGivenUp({ aborted, reason }: AbortSignal): boolean {
  return aborted && (reason as { code?: unknown } | undefined)?.code !== "cancelled";
}
