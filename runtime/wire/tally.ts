import type { Failure } from "../base/errors.ts";
import type { Serial } from "./batch.ts";
import type { Outcome, Status } from "./replies.ts";

/** How the commands of a producer that asked for reports have fared. */
export interface Counts {
  /** Accepted, each once however often it was sent. The others add up to this when all have ended. */
  taken: number;
  done: number;
  failed: number;
  superseded: number;
  /** Of the superseded: those that their handler found older than a decision that it had already made. */
  stale: number;
}

/** A node's answer to a producer that asks for its tallies: what is committed in each partition that it owns. */
export interface Tallies {
  readonly v: 1;
  readonly partitions: readonly (Counts & {
    readonly partition: number;
    /** The highest number taken. */
    readonly last?: Serial | undefined;
    /** Some of the reports and dead letters behind these counts are not stored yet. */
    readonly reporting: boolean;
  })[];
}

/** How one command ended, for its producer. */
export type Report = readonly [serial: Serial, key: string, command: string, status: Status, error?: Failure];

/** A stored message of reports. A crash can store a report twice. */
export interface Reports {
  readonly v: 1;
  readonly rows: readonly Report[];
}

/** A message of results for a producer's calls. */
export interface Results {
  readonly v: 1;
  readonly rows: readonly (readonly [serial: Serial, outcome: Outcome])[];
}

/** Counts that are all zero. */
export function noCounts(): Counts {
  return { taken: 0, done: 0, failed: 0, superseded: 0, stale: 0 };
}
