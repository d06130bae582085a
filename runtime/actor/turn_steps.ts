import { EFFECTS_PER_TURN } from "../base/limits.ts";
import { hash } from "../wire/keys.ts";
import type { StepRecord } from "./progress.ts";
import { RecordMatcher } from "./record_matcher.ts";
import { type RequestStep, type RunStep, type Step, stepName, type WaitStep, type Work } from "./step.ts";
import { readResult } from "./step_result.ts";

/** The results of one turn's steps are all held in memory until it ends. */
const STEP_RESULTS_LENGTH = 64 * 1024 * 1024;

/** Stands for a list that has had no step yet. A first `push` would make room for 17, and most turns have one. */
const NONE: PendingStep[] = [];

/** A step that a handler has started, and whose result it has not been given. */
export class PendingStep {
  readonly name: string;
  readonly step: Step;
  /** What a new record of it keeps, for a rerun to know it by. */
  readonly fingerprint: number | undefined;
  readonly promise: Promise<unknown>;
  /** Its attempts, if it is a request or a function and has no result yet. */
  work: Work | undefined = undefined;
  /** Set once it has finished. */
  record: StepRecord | undefined = undefined;
  #resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;

  constructor(name: string, step: Step, fingerprint: number | undefined) {
    this.name = name;
    this.fingerprint = fingerprint;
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
  open: PendingStep[] = NONE;
  /** Ends the turn, if the handler has returned while work was open. */
  afterLast: (() => void) | undefined = undefined;
  /** The record of the last result that the handler has been given. */
  delivered: StepRecord | undefined = undefined;
  readonly #matcher: RecordMatcher | undefined;
  /** Those that have finished, the first to do so last. */
  #finished: PendingStep[] = NONE;
  #count = 0;
  #resultsLength = 0;
  /** What the first step was, and how often each has come after it. Most turns have one step, and need no map. */
  #first: string | number = "";
  #occurrences: Map<string | number, number> | undefined = undefined;

  /** `records` are those that earlier runs have left. */
  constructor(records: readonly StepRecord[] | undefined) {
    this.#matcher = records && new RecordMatcher(records);
  }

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
    const pending = step.kind === "request" ? this.#request(step) : this.#labelled(step);
    this.#count++;
    if (this.open.length === 0) this.open = [pending];
    else this.open.push(pending);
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
    if (finished.length === 0) this.#finished = [pending];
    else finished.splice(finished.findLastIndex((other) => other.record!.order > record.order) + 1, 0, pending);
    return true;
  }

  /** Gives the handler the result that was recorded first. */
  deliverNext(): void {
    const pending = this.#finished.pop()!;
    this.delivered = pending.record;
    pending.deliver();
  }

  /** Gives up on every open step. If functions are still running, it gives a promise of their end. */
  abandon(): Promise<unknown> | undefined {
    if (this.open.length === 0) return undefined;
    const running = this.open.splice(0).flatMap(({ work }) => work?.abandon() ?? []);
    return running.length === 0 ? undefined : Promise.allSettled(running);
  }

  #labelled(step: RunStep | WaitStep): PendingStep {
    const match = this.#matcher?.match(step);
    if ("waitMs" in step && step.waitMs < 0 && !match?.isRecorded) {
      throw new Error(`the time to wait must not be below 0, but is ${step.waitMs} ms: use Math.max(0, …)`);
    }
    if (match !== undefined) return new PendingStep(match.name, step, match.fingerprint);
    const name = stepName(step.kind, this.#occurrenceOf(step.kind + step.label), step.label);
    return new PendingStep(name, step, step.fingerprint);
  }

  #request(step: RequestStep): PendingStep {
    const content = hash(step.body, hash(" ", hash(step.subject)));
    return new PendingStep(`${content}-${this.#occurrenceOf(content)}`, step, undefined);
  }

  #occurrenceOf(identity: string | number): number {
    if (this.#count === 0) {
      this.#first = identity;
      return 1;
    }
    const occurrences = this.#occurrences ??= new Map([[this.#first, 1]]);
    const occurrence = (occurrences.get(identity) ?? 0) + 1;
    occurrences.set(identity, occurrence);
    return occurrence;
  }
}
