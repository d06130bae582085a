import { toFailure } from "../base/gate.ts";
import { bytesIn, exceeds } from "../base/text.ts";
import type { Entry, Serial } from "../wire/batch.ts";
import { MESSAGE_BYTES } from "../wire/broker.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import type { Outcome } from "../wire/replies.ts";
import type { Report } from "../wire/tally.ts";

/** Some rows for one producer. Format 1 has one row in each. */
export type RowsFor<Row> = [producer: string, ...rows: Row[]];

/** The result of a client's call. */
export type Result = [Serial, Outcome];

/** Even with every character escaped, rows of this size fit one message. A row that is larger is by itself. */
const ROWS_BYTES = 32 * 1024;
/** Text up to this length is not encoded to measure it. */
const SHORT_TEXT = 64;

/** What a commit lets out, as one row of the outbox. */
export interface Parcel {
  readonly sends: Entry[];
  /** For plain NATS callers. */
  readonly replies: [subject: string, Outcome][];
  /** For the calls of clients. */
  readonly results: RowsFor<Result>[];
  readonly letters: DeadLetter[];
  readonly outcomes: [subject: string, json: string][];
  readonly reports: RowsFor<Report>[];
}

/** A stored parcel. The first release did not bound the text of errors, and could not deliver those that were too long. */
export function readParcel(text: string): Parcel {
  const parcel: Parcel = JSON.parse(text);
  const mend = (outcome: Outcome | undefined): void => {
    if (typeof outcome === "object") Object.assign(outcome, toFailure(outcome.code, outcome.message));
  };
  for (const [, outcome] of parcel.replies) mend(outcome);
  for (const [, ...results] of parcel.results) for (const [, outcome] of results) mend(outcome);
  for (const [, ...reports] of parcel.reports) for (const report of reports) mend(report[4]);
  for (const outcome of parcel.outcomes) {
    if (!exceeds(outcome[1], MESSAGE_BYTES)) continue;
    const record = JSON.parse(outcome[1]);
    mend(record.error);
    outcome[1] = JSON.stringify(record);
  }
  return parcel;
}

/** A parcel that is being filled. */
export class OpenParcel {
  /** About how large it is. */
  bytes = 0;
  readonly #results = new RowsByProducer<Result>();
  readonly #reports = new RowsByProducer<Report>();
  readonly content: Parcel = {
    sends: [],
    replies: [],
    results: this.#results.all,
    letters: [],
    outcomes: [],
    reports: this.#reports.all,
  };

  add<List extends "sends" | "replies" | "letters" | "outcomes">(list: List, item: Parcel[List][number]): void {
    (this.content[list] as unknown[]).push(item);
    this.bytes += bytesOf(item);
  }

  addResult(producer: string, result: Result): void {
    this.bytes += this.#results.add(producer, result);
  }

  addReport(producer: string, report: Report): void {
    this.bytes += this.#reports.add(producer, report);
  }
}

/** Gathers each producer's rows, so that its name is written once and they are encoded together. */
class RowsByProducer<Row> {
  readonly all: RowsFor<Row>[] = [];
  #latest: Map<string, { readonly rows: RowsFor<Row>; bytes: number }> | undefined = undefined;

  /** Gives the row's size. */
  add(producer: string, row: Row): number {
    const bytes = bytesOf(row);
    this.#latest ??= new Map();
    let latest = this.#latest.get(producer);
    if (latest === undefined || latest.bytes + bytes > ROWS_BYTES) {
      latest = { rows: [producer], bytes: 0 };
      this.#latest.set(producer, latest);
      this.all.push(latest.rows);
    }
    latest.rows.push(row);
    latest.bytes += bytes;
    return bytes;
  }
}

/** About how many bytes something in a parcel takes. */
export function bytesOf(item: unknown): number {
  if (typeof item === "string") return item.length <= SHORT_TEXT ? item.length : bytesIn(item);
  if (typeof item !== "object" || item === null) return 8;
  let bytes = 0;
  for (const part of Array.isArray(item) ? item : Object.values(item)) bytes += bytesOf(part);
  return bytes;
}
