import type { StepRecord } from "../actor/progress.ts";
import { calleeOf, kindOf, labelOf, type Step } from "../actor/step.ts";
import type { PendingStep } from "../actor/turn_steps.ts";
import { quote, shorten } from "../base/text.ts";
import type { Node } from "../node/node.ts";
import type { ActiveActor } from "../partition/active_actor.ts";

/** One step of a command. */
export interface StepView {
  readonly kind: Step["kind"];
  /**
   * A function's name, a signal's, a method and URL, or a call's type, command and key. A request shows its subject while
   * it is open, and then the end of its id, since the subject is not stored.
   */
  readonly name: string;
  readonly status: "open" | "done" | "failed";
  /** Its result as JSON text, or the status of an HTTP response. It is cut short if it is long. */
  readonly result?: string | undefined;
  /** Why it has failed, or why its last attempt did. */
  readonly error?: string | undefined;
  readonly attempts: number;
  /** When it wakes, times out or is tried again. */
  readonly until?: number | undefined;
}

/** What an open step waits for, as a word and in a sentence. */
export type StepWait = [
  what: "operator" | "commit" | "answer" | "switch" | "retry" | "step" | "sleep" | "call" | "signal",
  why: string,
];

const TEXT_LENGTH = 300;
const LIMIT_NAMES = { inFlight: "limit", adaptive: "adaptive limit", rate: "rate limit" };

/** The steps of an actor's first command: those that have finished in that order, and then those that are open. */
export function stepsOf(actor: ActiveActor, most: number): { size: number; last: StepView[] } {
  const records = actor.peek()!.steps ?? [];
  const pending = new Map(actor.turn?.openSteps.map((each) => [each.name, each]));
  const finished = records.filter(({ open }) => !open).sort((a, b) => a.order - b.order);
  const open = new Map<string, StepRecord | undefined>(pending.keys().map((name) => [name, undefined]));
  for (const record of records) if (record.open) open.set(record.name, record);
  const all = [...finished.map((record) => [record.name, record] as const), ...open];
  return { size: all.length, last: all.slice(-most).map(([name, record]) => view(name, record, pending.get(name))) };
}

/** What a request or a function waits for. */
export function waitOfWork({ step, work }: PendingStep, node: Node): StepWait {
  const { stage, switchName: name } = work!;
  const what = step.kind === "request" ? `its request to ${name}` : `its step ${quote(step.label)}`;
  if (stage === "paused") return ["operator", `paused by an operator, before ${what}`];
  if (stage === "held") return ["commit", `waiting for a commit before ${what}`];
  if (stage === "accepted") return ["answer", `waiting for ${name} to complete a request that it has accepted`];
  if (stage === "sent") {
    return step.kind === "request" ? ["answer", `waiting for ${name} to answer`] : ["step", `${what} is running`];
  }
  const { paused, breaker = "closed", limitedBy } = node.switches.all.get(name ?? "")?.stats ?? {};
  if (paused) return ["operator", `waiting for ${name}, which an operator has paused`];
  if (breaker !== "closed") return ["switch", `waiting for ${name}, which is down`];
  if (stage === "queued") {
    return ["switch", `queued for ${name}, which is at its ${LIMIT_NAMES[limitedBy ?? "inFlight"]}`];
  }
  return ["retry", step.kind === "request" ? `waiting to ask ${name} again` : `waiting to try ${what} again`];
}

/** What a step in which nothing runs waits for. */
export function waitOfRecord({ name, due }: StepRecord): StepWait {
  const until = due === undefined ? "" : ` until ${new Date(due.at).toJSON()}`;
  switch (kindOf(name)) {
    case "sleep":
      return ["sleep", `sleeping${until}`];
    case "signal":
      return ["signal", `waiting for the signal ${labelOf(name)}${until}`];
    case "call":
      return ["call", `waiting for its call to ${calleeOf(name).type} ${quote(calleeOf(name).key)}${until}`];
    case "request":
      return ["retry", `waiting${until} to send a request again`];
    default:
      return ["retry", `waiting${until} to try its step ${quote(labelOf(name))} again`];
  }
}

function view(name: string, record: StepRecord | undefined, pending: PendingStep | undefined): StepView {
  const kind = kindOf(name);
  const done = record?.open === false && record.error === undefined;
  // The headers and the body of a response may hold secrets.
  const result = !done ? undefined : kind === "fetch" ? String(JSON.parse(record.value).status) : record.value;
  return {
    kind,
    name: shorten(kind === "request" ? pending?.work?.switchName ?? name : labelOf(name), TEXT_LENGTH),
    status: done ? "done" : record?.open === false ? "failed" : "open",
    result: result && shorten(result, TEXT_LENGTH),
    error: record?.error && shorten(record.error.message, TEXT_LENGTH),
    attempts: record?.attempts ?? 0,
    until: record?.due?.at,
  };
}
