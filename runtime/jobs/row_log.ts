import { parseRecord } from "../base/json.ts";
import { keepTrying } from "../base/retrying.ts";
import { shorten, toText } from "../base/text.ts";
import { readReports } from "../client/tallies.ts";
import type { Serial } from "../wire/batch.ts";
import { readStored } from "../wire/read_stored.ts";
import type { Report } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";
import { SerialSet } from "./serial_set.ts";

/** A row that was refused or whose command failed, as its source had it. */
export interface BadRow {
  readonly position: Serial;
  readonly line: number | string;
  readonly columns: readonly string[];
  readonly values: readonly (string | null)[];
  readonly status: "refused" | "failed";
  readonly cause: string;
}

interface BadRows {
  readonly v: 1;
  readonly rows: readonly BadRow[];
}

/** In UTF-16 units, each of which is at most three bytes. A message holds at most twice this. */
const MESSAGE_LENGTH = 160 * 1024;

/** What became of each row of one source. It is kept in NATS, so that it is whole however often a run starts. */
export class RowLog {
  readonly #world: World;
  readonly #producer: string;
  readonly #subject: string;

  constructor(world: World, producer: string) {
    this.#world = world;
    this.#producer = producer;
    this.#subject = world.broker.subjects.producer("report", `${producer}-bad`);
  }

  /** Stores bad rows. Storing one again does no harm. */
  async add(rows: readonly BadRow[], signal: AbortSignal): Promise<void> {
    const texts = rows.map(encode);
    for (let start = 0, end = 0; start < texts.length; start = end) {
      for (let length = 0; end < texts.length && length < MESSAGE_LENGTH; end++) length += texts[end]!.length + 1;
      const message = `{"v":1,"rows":[${texts.slice(start, end).join(",")}]}`;
      const append = (): Promise<number> => this.#world.broker.append(this.#subject, message);
      await keepTrying("store bad rows", { ...this.#world, signal }, append);
    }
  }

  /** The bad rows that were stored, each once. */
  async *badRows(): AsyncGenerator<BadRow[]> {
    const seen = new SerialSet();
    for await (const { data } of readStored(this.#world.broker, this.#subject)) {
      yield parseRecord<BadRows>(toText(data), "a run's bad rows").rows.filter((row) => seen.add(row.position));
    }
  }

  /** The rows that have been refused so far. It waits through an outage. */
  refused(signal: AbortSignal): Promise<{ positions: SerialSet; count: number }> {
    return keepTrying("read a run's bad rows", { ...this.#world, signal }, async () => {
      const positions = new SerialSet();
      let count = 0;
      for await (const rows of this.badRows()) {
        for (const { position, status } of rows) if (status === "refused" && positions.add(position)) count++;
      }
      return { positions, count };
    });
  }

  /** The outcomes that the partitions have reported, each once, in about the order in which they came about. */
  async *outcomes(): AsyncGenerator<Report[]> {
    const seen = new SerialSet();
    for await (const { rows } of readReports(this.#world, this.#producer)) {
      yield rows.filter(([serial]) => seen.add(serial));
    }
  }
}

/** A row that is too long for a message keeps the start of its first values. */
function encode(row: BadRow): string {
  const text = JSON.stringify(row);
  if (text.length <= MESSAGE_LENGTH) return text;
  const cut = <T extends string | null>(list: readonly T[]): T[] =>
    list.slice(0, 50).map((each) => (each && shorten(each, 200)) as T);
  const cause = `${shorten(row.cause, 1_000)} (the row is shortened here)`;
  return JSON.stringify({ ...row, columns: cut(row.columns), values: cut(row.values), cause });
}
