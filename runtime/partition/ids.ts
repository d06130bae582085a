import type { Limits } from "../base/limits.ts";
import type { Journal } from "../journal/journal.ts";
import { lengthOf, type Table } from "../journal/table.ts";
import type { Outcome } from "../wire/replies.ts";

type Row = [rememberedAt: number, outcome?: Outcome];

/** The `Lf-Id`s that a partition has seen, with the outcome of each one's first command. */
export class Ids {
  readonly #table: Table<string>;
  readonly #keepMs: number;
  readonly #most: number;
  readonly #mostLength: number;

  constructor(journal: Journal, limits: Limits, partitions: number) {
    this.#table = journal.table("ids");
    this.#keepMs = limits.idMs;
    this.#most = Math.ceil(limits.ids / partitions);
    this.#mostLength = limits.idBytes / partitions;
    // A snapshot's old rows share their records with new ones, so recovery does not give them in order of age.
    const { committed } = this.#table;
    const rows = Array.from(committed, ([name, text]) => ({ name, text, at: rememberedAt(text) }));
    if (rows.every((row, index) => index === 0 || rows[index - 1]!.at <= row.at)) return;
    committed.clear();
    for (const { name, text } of rows.sort((a, b) => a.at - b.at)) committed.set(name, text);
  }

  /** Remembers an id, and says whether it is new. */
  claim(type: string, key: string, id: string, now: number): boolean {
    const name = nameOf(type, key, id);
    if (this.#table.get(name) !== undefined) return false;
    this.#table.set(name, JSON.stringify([now] satisfies Row));
    return true;
  }

  record(type: string, key: string, id: string, outcome: Outcome, now: number): void {
    const name = nameOf(type, key, id);
    this.#table.set(name, JSON.stringify([this.#row(name)?.[0] ?? now, outcome] satisfies Row));
  }

  /** How the first command with this id ended. A repeat waits behind it in the same mailbox, so it has. */
  outcomeOf(type: string, key: string, id: string): Outcome {
    return this.#row(nameOf(type, key, id))?.[1] ??
      { code: "unavailable", message: "this id has been used before, but its result is no longer remembered" };
  }

  /** Forgets ids that are too old, too many or too large. The table holds them oldest first. */
  expire(now: number): void {
    let surplus = this.#table.committed.size - this.#most;
    let surplusLength = this.#table.length - this.#mostLength;
    for (const [name, text] of this.#table.committed) {
      if (surplus-- <= 0 && surplusLength <= 0 && rememberedAt(text) > now - this.#keepMs) break;
      surplusLength -= lengthOf(name, text);
      // A row with a write on its way has been claimed anew, or is forgotten already.
      if (this.#table.get(name) === text) this.#table.set(name, null);
    }
  }

  #row(name: string): Row | undefined {
    const text = this.#table.get(name);
    return text === undefined ? undefined : JSON.parse(text);
  }
}

function rememberedAt(row: string): number {
  return parseInt(row.slice(1, 20));
}

function nameOf(type: string, key: string, id: string): string {
  return `${type} ${key.length} ${key}${id}`;
}
