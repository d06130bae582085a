import { type Duration, toMilliseconds } from "../base/duration.ts";
import { fromJson, toJson } from "../base/json.ts";
import { INPUT_BYTES, NAME_LENGTH, RESULT_BYTES } from "../base/limits.ts";
import { quote } from "../base/text.ts";
import { checkSignalName, hash } from "../wire/keys.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { RequestOptions, StepCallOptions, StepOptions } from "./context.ts";
import { type RetryPolicy, toRetryPolicy } from "./retry.ts";
import { callLabel, type RequestStep, type RunStep, type Send, type StepAttempt, type WaitStep } from "./step.ts";

/** The longest that a step can wait. */
const LONGEST_WAIT_MS = 100 * 365 * 86_400_000;
const SWITCH_NAME = /^[^*>.\s\p{Cc}\p{Cs}]+(\.[^*>.\s\p{Cc}\p{Cs}]+)*$/u;

/** The step for the arguments of `ctx.request`. Like each function here, it throws if they are wrong. */
export function requestStep(subjects: Subjects, subject: string, body: unknown, options?: RequestOptions): RequestStep {
  if (typeof subject !== "string" || !subjects.isOutside(subject)) {
    throw new Error(`${quote(subject)} must be a subject outside the namespace, with no wildcard or space`);
  }
  const timeout = options?.timeout;
  const from = options?.from;
  if (from !== undefined && from !== "device" && from !== "stream") {
    throw new Error(`from must be "device" or "stream", but is ${quote(from)}`);
  }
  const timeoutMs = timeout === undefined ? undefined : toMilliseconds(timeout, "timeout");
  return { kind: "request", subject, body: toJson(body, "the body", INPUT_BYTES), timeoutMs, from };
}

/** The step for the arguments of `ctx.run`. */
export function runStep(
  name: string,
  run: (attempt: StepAttempt) => unknown,
  options: StepOptions = {},
  retry: RetryPolicy,
): RunStep {
  checkStepName(name);
  refuseOthers(options, ["switch", "timeout", "retry"]);
  return {
    kind: "run",
    label: name,
    run: async (attempt) => toResult(await run(attempt), name),
    read: fromJson,
    ...checkStepOptions(options, retry),
  };
}

/** Refuses what cannot be the name of a step. */
export function checkStepName(name: string): void {
  if (typeof name === "string" && name !== "" && name.length <= NAME_LENGTH && name.isWellFormed()) return;
  throw new Error(`a step's name must be text of 1 to ${NAME_LENGTH} characters, but is ${quote(name)}`);
}

/** The options that `ctx.run` and `ctx.fetch` share. */
export function checkStepOptions(
  { switch: name, timeout, retry }: StepOptions,
  typeRetry: RetryPolicy,
): Pick<RunStep, "switch" | "timeoutMs" | "retry"> {
  if (name !== undefined && (typeof name !== "string" || name.length > NAME_LENGTH || !SWITCH_NAME.test(name))) {
    throw new Error(`a switch's name is words with dots between, and no space, * or >, but is ${quote(name)}`);
  }
  if (retry !== undefined && typeof retry !== "object") {
    throw new Error(`retry must be an object such as { attempts: 1 }, but is ${quote(retry)}`);
  }
  return {
    switch: name,
    timeoutMs: timeout === undefined ? undefined : toMilliseconds(timeout, "timeout"),
    retry: retry === undefined ? typeRetry : toRetryPolicy(retry, typeRetry),
  };
}

/** The step for the argument of `ctx.sleep`. */
export function sleepStep(duration: Duration): WaitStep {
  const waitMs = toWait(duration, "the duration");
  return { kind: "sleep", label: "", fingerprint: hash(String(waitMs)), waitMs };
}

/** The step that sends a command and waits for its result. */
export function callStep(send: Send, given: StepCallOptions = {}): WaitStep {
  const [type, key, command, input, options] = send;
  if (options.at !== undefined) throw new Error("a command for later has no result: use ctx.sleep first, or ctx.send");
  refuseOthers(given, ["timeout", "id", "priority", "issuedAt", "traceparent"]);
  const label = callLabel(type, key, command);
  return { kind: "call", label, fingerprint: hash(input), waitMs: toLimit(given.timeout), send };
}

/** The step for the arguments of `ctx.waitFor`. */
export function signalStep(name: string, options: { readonly timeout?: Duration } = {}): WaitStep {
  checkSignalName(name);
  refuseOthers(options, ["timeout"]);
  return { kind: "signal", label: name, waitMs: toLimit(options.timeout) };
}

/** A result that cannot be stored would be the same on every attempt. */
export class UnstorableResult extends Error {}

function toResult(value: unknown, name: string): string {
  try {
    return toJson(value, `the result of the step ${quote(name)}`, RESULT_BYTES);
  } catch (cause) {
    throw new UnstorableResult("", { cause });
  }
}

function toLimit(timeout: Duration | undefined): number {
  return timeout === undefined || timeout === Infinity ? Infinity : toWait(timeout, "timeout");
}

function toWait(duration: Duration, what: string): number {
  if (typeof duration === "number" && duration < 0) return duration;
  const ms = toMilliseconds(duration, what);
  if (ms > LONGEST_WAIT_MS) throw new Error(`${what} must be at most 100 years, but is ${quote(duration)}`);
  return ms;
}

/** A misspelt `timeout` would otherwise wait for ever. */
function refuseOthers(options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw new Error(`the options must be an object`);
  const other = Object.keys(options).find((name) => !known.includes(name));
  if (other !== undefined) throw new Error(`${quote(other)} is not an option; there are ${known.join(", ")}`);
}
