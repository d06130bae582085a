import { CommandError, describeThrown, failsAs, RequestError, TerminalError, TimeoutError } from "../base/errors.ts";
import { fromJson } from "../base/json.ts";
import type { StepError, StepRecord } from "./progress.ts";
import type { Step } from "./step.ts";

/**
 * What a handler gets from a step that has finished. It is always made from the record, on the first run too, so that
 * a rerun cannot differ. An error is thrown, and is terminal: another attempt would only read the same record.
 */
export function readResult(step: Step, { value, error }: StepRecord): unknown {
  if (error !== undefined) throw failsAs(errorOf(step, error), error.code);
  if (step.kind === "request") return parseAnswer(value);
  return step.kind === "run" || step.kind === "fetch" ? step.read(value) : fromJson(value);
}

/** What a step's function threw, as it is stored. */
export function toStepError(error: unknown): StepError {
  return { kind: "terminal", ...describeThrown(error) };
}

function errorOf(step: Step, { kind, code, message, name, stack, status, details, deadLetter }: StepError): Error {
  switch (kind) {
    case "command":
      return new CommandError(code, message, { details });
    case "timeout":
      return new TimeoutError(message);
    case "request":
      if (code !== "rejected") return new RequestError("failed", status, message);
      // An answer may be heard before a rerun has said which subject it asked.
      return new RequestError(code, status, step.kind === "request" ? `${step.subject} ${message}` : message);
    case "terminal":
      return Object.assign(new TerminalError(message, { details, deadLetter }), name && { name }, stack && { stack });
  }
}

function parseAnswer(text: string): unknown {
  try {
    return fromJson(text);
  } catch {
    return text;
  }
}
