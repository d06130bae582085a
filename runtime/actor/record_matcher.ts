import { quote } from "../base/text.ts";
import type { StepRecord } from "./progress.ts";
import { kindOf, labelOf, occurrenceOf, type RunStep, stepName, type WaitStep } from "./step.ts";

/** The fingerprint of a step whose arguments are known to differ from run to run. It matches no other. */
const VARIES = -1;

/** The step that a handler has come to, as its record knows it. */
export interface Match {
  readonly name: string;
  readonly isRecorded: boolean;
  /** What to record of it, if it is new. */
  readonly fingerprint: number | undefined;
}

/**
 * Finds the records that earlier runs have left for steps whose label does not say all: fetches of one path, calls of
 * one command of one key, sleeps and waits. A step takes the first record with its own fingerprint, so those steps may be
 * dropped or reordered. Failing that it takes the first that is left, since its arguments may hold the time.
 */
export class RecordMatcher {
  readonly #groups = new Map<string, Group>();

  constructor(records: readonly StepRecord[]) {
    const matched = records.filter(({ name }) => kindOf(name) !== "request" && kindOf(name) !== "run");
    for (const [identity, alike] of Map.groupBy(matched, ({ name }) => kindOf(name) + labelOf(name))) {
      this.#groups.set(identity, new Group(alike));
    }
  }

  /** Gives nothing if no step with this label has a record. Throws if a record may have gone to the wrong step. */
  match(step: RunStep | WaitStep): Match | undefined {
    return this.#groups.get(step.kind + step.label)?.match(step);
  }
}

/** The records of the steps with one kind and label. */
class Group {
  /** Those that no step of this run has taken, in the order in which their steps first started. */
  readonly #left: Set<StepRecord>;
  /** Those that no step with their own fingerprint has come for, the first last. */
  readonly #byFingerprint: Map<number | undefined, StepRecord[]>;
  #occurrences: number;
  #varies = false;
  #reordered = false;

  constructor(records: StepRecord[]) {
    records.sort((a, b) => occurrenceOf(a.name) - occurrenceOf(b.name));
    this.#left = new Set(records);
    this.#byFingerprint = Map.groupBy(records.toReversed(), ({ fingerprint }) => fingerprint);
    this.#occurrences = occurrenceOf(records.at(-1)!.name);
  }

  match(step: RunStep | WaitStep): Match {
    const own = this.#byFingerprint.get(step.fingerprint)?.pop();
    const [first] = this.#left;
    if (own !== undefined && this.#left.has(own)) {
      this.#reordered ||= own !== first;
      return this.#take(own);
    }
    // A sleep has no result that could go astray, and its length often has chance in it.
    const mayGoAstray = own !== undefined || (this.#reordered && first !== undefined);
    if (mayGoAstray && step.kind !== "sleep") throw cannotBeTold(step);
    if (first !== undefined) {
      this.#varies = true;
      return this.#take(first);
    }
    const name = stepName(step.kind, ++this.#occurrences, step.label);
    return { name, isRecorded: false, fingerprint: this.#varies ? VARIES : step.fingerprint };
  }

  #take(record: StepRecord): Match {
    this.#left.delete(record);
    return { name: record.name, isRecorded: true, fingerprint: undefined };
  }
}

function cannotBeTold({ kind, label }: RunStep | WaitStep): Error {
  const fix = kind === "fetch" ? "give a new one a name of its own" : "put a new one after those that were there";
  return new Error(
    `the steps ${quote(label)} differ from those of an earlier run, and their results could be mixed up: ${fix}`,
  );
}
