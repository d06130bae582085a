import { toFailure } from "../base/gate.ts";
import { bytesIn, exceeds } from "../base/text.ts";
import type { Entry, Serial } from "../wire/batch.ts";
import { MESSAGE_BYTES } from "../wire/broker.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import type { Outcome } from "../wire/replies.ts";
import type { Report } from "../wire/tally.ts";

/** What a commit lets out, as one row of the outbox. */
export interface Parcel {
  readonly sends: Entry[];
  /** For plain NATS callers. */
  readonly replies: [subject: string, Outcome][];
  /** For the calls of clients. */
  readonly results: [producer: string, [Serial, Outcome]][];
  readonly letters: DeadLetter[];
  readonly outcomes: [subject: string, json: string][];
  readonly reports: [producer: string, Report][];
}

/** A stored parcel. The first release did not bound the text of errors, and could not deliver those that were too long. */
export function readParcel(text: string): Parcel {
  const parcel: Parcel = JSON.parse(text);
  const mend = (outcome: Outcome | undefined): void => {
    if (typeof outcome === "object") Object.assign(outcome, toFailure(outcome.code, outcome.message));
  };
  for (const [, outcome] of parcel.replies) mend(outcome);
  for (const [, [, outcome]] of parcel.results) mend(outcome);
  for (const [, report] of parcel.reports) mend(report[4]);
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
  readonly content: Parcel = { sends: [], replies: [], results: [], letters: [], outcomes: [], reports: [] };
  readonly #lists: readonly (readonly unknown[])[] = Object.values(this.content);
  /** How many items of each list are in `#bytes`. */
  readonly #measured = this.#lists.map(() => 0);
  #bytes = 0;

  /** About how large it is. Each item is measured once. */
  get bytes(): number {
    for (let index = 0; index < this.#lists.length; index++) {
      const list = this.#lists[index]!;
      while (this.#measured[index]! < list.length) this.#bytes += bytesOf(list[this.#measured[index]!++]);
    }
    return this.#bytes;
  }
}

/** About how many bytes something in a parcel takes. */
export function bytesOf(item: unknown): number {
  if (typeof item === "string") return bytesIn(item);
  if (typeof item !== "object" || item === null) return 8;
  let bytes = 0;
  for (const part of Array.isArray(item) ? item : Object.values(item)) bytes += bytesOf(part);
  return bytes;
}
