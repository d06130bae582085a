import type { ErrorCode, Failure } from "../base/errors.ts";

/** Why a step has no value, as it is stored. `kind` is the class of the error that the handler gets. */
export interface StepError {
  readonly kind: "terminal" | "request" | "command" | "timeout";
  readonly code: ErrorCode;
  readonly message: string;
  /** The name of the error that was thrown. */
  readonly name?: string | undefined;
  readonly stack?: string | undefined;
  readonly status?: number | undefined;
  readonly details?: unknown;
  readonly deadLetter?: false | undefined;
  /** It says that the step's own command is cancelled, and not one that the step has called. */
  readonly cancels?: true | undefined;
}

/** A wait that must survive a restart. Its length is kept too, so that a wrong clock cannot make it any longer. */
export interface Due {
  /** Milliseconds since the Unix epoch. */
  readonly at: number;
  readonly waitMs: number;
}

/** A wait that starts now. */
export function dueAfter(waitMs: number, now: number): Due {
  return { at: Math.ceil(now + waitMs), waitMs: Math.ceil(waitMs) };
}

/** How much is left of a wait that another process may have started. */
export function msLeft({ at, waitMs }: Due, now: number): number {
  return Math.max(0, Math.min(waitMs, at - now));
}

/** What is known of one step of a command. */
export class StepRecord {
  readonly name: string;
  /** Higher for each step that finished later, and 0 while it is open. A rerun gets results in this order. */
  order = 0;
  /** Its result: JSON text, or a device's answer. */
  value = "";
  /** Why it has failed; or, while it is open, why its last attempt did. */
  error: StepError | undefined = undefined;
  /** How many of its attempts are used up. */
  attempts = 0;
  /** When a sleep ends, a wait times out, the next attempt starts, or an accepted request must be complete. */
  due: Due | undefined = undefined;
  /** The switch that has accepted a request and not completed it. */
  acceptedBy: string | undefined = undefined;
  /** The last send of a request that was answered by a status line. */
  lastRefused = 0;
  /** That of its step, where the name leaves out some of the arguments. */
  fingerprint: number | undefined = undefined;
  /** When a handler that keeps time was first given the result. Only declared, so that no other record pays for it. */
  declare seenAt?: number | undefined;
  /** These are for the partition's steps to keep, and are not stored. */
  hasRow = false;
  changed = false;
  hasAlarm = false;

  constructor(name: string) {
    this.name = name;
  }

  get open(): boolean {
    return this.order === 0;
  }
}

/** What must be remembered of a command that has started, apart from its steps. */
export interface Notes {
  /** How many attempts have failed, and why the last one did. */
  readonly attempts?: number | undefined;
  readonly error?: Failure | undefined;
  readonly stack?: string | undefined;
  /** When the next attempt starts, while it waits for that. */
  readonly retry?: Due | undefined;
  /** How many commands its batch has, itself included. */
  readonly batch?: number | undefined;
  /** When its handler first started, if that keeps time. */
  readonly startedAt?: number | undefined;
  /** A step may have gone out, though none has a record. */
  readonly sent?: true | undefined;
  readonly cancelled?: true | undefined;
  /** It has been found to kill the process, and must not run again. */
  readonly crashed?: true | undefined;
}

/** Up to this many records are searched one by one. */
const FEW = 16;
const indexes = new WeakMap<readonly StepRecord[], Map<string, StepRecord>>();

/** The record with this name, in a list that only grows. */
export function findRecord(records: readonly StepRecord[] | undefined, name: string): StepRecord | undefined {
  if (records === undefined) return undefined;
  if (records.length <= FEW) return records.find((record) => record.name === name);
  const index = indexes.get(records) ?? new Map<string, StepRecord>();
  indexes.set(records, index);
  for (const record of records.slice(index.size)) index.set(record.name, record);
  return index.get(name);
}
