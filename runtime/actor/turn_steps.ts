import { EFFECTS_PER_TURN } from "../base/limits.ts";
import { hash } from "../wire/keys.ts";
import type { StepRecord } from "./progress.ts";
import { type Step, stepName, type Work } from "./step.ts";
import { readResult } from "./step_result.ts";

/** The results of one turn's steps are all held in memory until it ends. */
const STEP_RESULTS_LENGTH = 64 * 1024 * 1024;

/** A step that a handler has started, and whose result it has not been given. */
export class PendingStep {
  readonly name: string;
  readonly step: Step;
  readonly promise: Promise<unknown>;
  /** Its attempts, if it is a request or a function and has no result yet. */
  work: Work | undefined = undefined;
  /** Set once it has finished. */
  record: StepRecord | undefined = undefined;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(name: string, step: Step) {
    this.name = name;
    this.step = step;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Gives the handler the result. */
  deliver(): void {
    try {
      this.#resolve(readResult(this.step, this.record!));
    } catch (error) {
      // A step that nobody awaits must not take the process down when it fails.
      this.promise.catch(() => undefined);
      this.#reject(error);
    }
  }
}

/** The steps of one run of a handler: it names them, and keeps them until their results are delivered. */
export class TurnSteps {
  /** Those that have not finished. */
  readonly open: PendingStep[] = [];
  /** Ends the turn, if the handler has returned while work was open. */
  afterLast: (() => void) | undefined = undefined;
  /** Those that have finished, the first to do so last. */
  readonly #finished: PendingStep[] = [];
  #count = 0;
  #resultsLength = 0;
  /** What the first step was, and how often each has come after it. Most turns have one step, and need no map. */
  #first: string | number = "";
  #occurrences: Map<string | number, number> | undefined = undefined;

  /** How many results wait to be delivered. */
  get finished(): number {
    return this.#finished.length;
  }

  /** Whether a request or a function is still open. */
  get working(): boolean {
    return this.open.some(({ work }) => work !== undefined);
  }

  /** Names a step and keeps it as open. Throws if the turn has had too many. */
  add(step: Step): PendingStep {
    if (this.#count === EFFECTS_PER_TURN) {
      const what = step.kind === "request" ? "make" : "have";
      throw new Error(`a turn can ${what} at most ${EFFECTS_PER_TURN} requests and other steps`);
    }
    if (step.kind !== "request" && this.#resultsLength > STEP_RESULTS_LENGTH) {
      throw new Error(`the results of this turn's steps are over ${STEP_RESULTS_LENGTH} bytes: split the command`);
    }
    const pending = new PendingStep(this.#nameFor(step), step);
    this.open.push(pending);
    return pending;
  }

  /** Takes the result of a step, and says whether the handler has started that one. */
  finish(record: StepRecord): boolean {
    const index = this.open.findIndex(({ name }) => name === record.name);
    if (index < 0) return false;
    const pending = index === 0 ? this.open.shift()! : this.open.splice(index, 1)[0]!;
    pending.record = record;
    pending.work = undefined;
    this.#resultsLength += record.value.length;
    const finished = this.#finished;
    if (finished.length === 0) finished.push(pending);
    else finished.splice(finished.findLastIndex((other) => other.record!.order > record.order) + 1, 0, pending);
    return true;
  }

  /** Gives the handler the result that was recorded first. */
  deliverNext(): void {
    this.#finished.pop()!.deliver();
  }

  /** Gives up on every open step. If functions are still running, it gives a promise of their end. */
  abandon(): Promise<unknown> | undefined {
    if (this.open.length === 0) return undefined;
    const running = this.open.splice(0).flatMap(({ work }) => work?.abandon() ?? []);
    return running.length === 0 ? undefined : Promise.allSettled(running);
  }

  #nameFor(step: Step): string {
    if (step.kind !== "request") return stepName(step.kind, this.#occurrenceOf(step.kind + step.label), step.label);
    const content = hash(step.body, hash(" ", hash(step.subject)));
    return `${content}-${this.#occurrenceOf(content)}`;
  }

  #occurrenceOf(identity: string | number): number {
    if (this.#count++ === 0) {
      this.#first = identity;
      return 1;
    }
    const occurrences = this.#occurrences ??= new Map([[this.#first, 1]]);
    const occurrence = (occurrences.get(identity) ?? 0) + 1;
    occurrences.set(identity, occurrence);
    return occurrence;
  }
}
