import type { Table } from "../journal/table.ts";
import type { Stored } from "../wire/broker.ts";

/** Messages that were read one after another: the range of their sequences, and of the times at which they were stored. */
interface Span {
  readonly number: number;
  firstSequence: number;
  lastSequence: number;
  earliest: number;
  latest: number;
}

type Row = [firstSequence: number, lastSequence: number, earliest: number, latest: number];

/** How much time a new span covers, in microseconds. */
const SPAN_MICROS = 1_000_000;
/** Beyond this many spans, two of the older half become one. */
const MOST_SPANS = 64;

/**
 * Which messages of the inbox a partition has read. A last sequence cannot tell, since a restore or a power cut gives
 * used sequences to new messages, and brings back some that were trimmed. Nor can a latest time, since the server's
 * clock may go back. So it keeps which sequences were stored at which times: closely for the recent past, and more
 * loosely further back.
 */
export class ReadMessages {
  readonly #table: Table<number>;
  readonly #spans: Span[];
  readonly #changed = new Set<Span>();

  /** Format 1 has only the last sequence and the latest time, which make one span. */
  constructor(table: Table<number>, format1: { readonly sequence: number; readonly storedAt: number }) {
    this.#table = table;
    this.#spans = Array.from(table.committed, ([number, text]): Span => {
      const [firstSequence, lastSequence, earliest, latest] = JSON.parse(text) as Row;
      return { number, firstSequence, lastSequence, earliest, latest };
    }).sort((a, b) => a.number - b.number);
    if (this.#spans.length > 0 || format1.sequence === 0) return;
    const span = { number: 0, firstSequence: 0, lastSequence: format1.sequence, earliest: 0, latest: format1.storedAt };
    this.#spans.push(span);
    this.#changed.add(span);
  }

  has({ sequence, storedAt }: Stored): boolean {
    return this.#spans.some(({ firstSequence, lastSequence, earliest, latest }) =>
      sequence >= firstSequence && sequence <= lastSequence && storedAt >= earliest && storedAt <= latest
    );
  }

  add({ sequence, storedAt }: Stored): void {
    let span = this.#spans.at(-1);
    if (span === undefined || sequence <= span.lastSequence || Math.abs(storedAt - span.earliest) > SPAN_MICROS) {
      const number = (span?.number ?? 0) + 1;
      span = { number, firstSequence: sequence, lastSequence: sequence, earliest: storedAt, latest: storedAt };
      this.#spans.push(span);
      if (this.#spans.length > MOST_SPANS) this.#mergeClosest();
    }
    span.lastSequence = sequence;
    span.earliest = Math.min(span.earliest, storedAt);
    span.latest = Math.max(span.latest, storedAt);
    this.#changed.add(span);
  }

  /** Writes the spans that have changed since the last commit. */
  write(): void {
    for (const { number, firstSequence, lastSequence, earliest, latest } of this.#changed) {
      this.#table.set(number, JSON.stringify([firstSequence, lastSequence, earliest, latest] satisfies Row));
    }
    this.#changed.clear();
  }

  /** Those that are closest in time, so that a jump of the clock stays between two spans for as long as it can. */
  #mergeClosest(): void {
    const spans = this.#spans;
    const width = (at: number): number =>
      Math.max(spans[at]!.latest, spans[at + 1]!.latest) - Math.min(spans[at]!.earliest, spans[at + 1]!.earliest);
    let best = 0;
    for (let at = 1; at < MOST_SPANS / 2; at++) if (width(at) < width(best)) best = at;
    const kept = spans[best]!;
    const gone = spans.splice(best + 1, 1)[0]!;
    kept.firstSequence = Math.min(kept.firstSequence, gone.firstSequence);
    kept.lastSequence = Math.max(kept.lastSequence, gone.lastSequence);
    kept.earliest = Math.min(kept.earliest, gone.earliest);
    kept.latest = Math.max(kept.latest, gone.latest);
    this.#changed.add(kept).delete(gone);
    if (this.#table.get(gone.number) !== undefined) this.#table.set(gone.number, null);
  }
}
