import type { Limits } from "../base/limits.ts";
import type { Dates } from "../base/steady_clock.ts";
import type { Journal } from "../journal/journal.ts";
import { lengthOf, type Table } from "../journal/table.ts";
import { AHEAD_MS } from "../wire/options.ts";
import type { Outcome } from "../wire/replies.ts";

type Row = [rememberedAt: number, outcome?: Outcome];

/** How many repeats may wait for one delayed command. Their callers may be long gone, so the oldest gives way. */
const MOST_WAITING = 64;
const NOT_YET: Outcome = { code: "unavailable", message: "the command with this id is delayed, and has not run yet" };

/** The `Lf-Id`s that a partition has seen, with the outcome of each one's first command. */
export class Ids {
  readonly #table: Table<string>;
  readonly #keepMs: number;
  readonly #most: number;
  readonly #mostLength: number;
  readonly #dates: Dates;
  readonly #waiting = new Map<string, ((outcome: Outcome) => void)[]>();

  constructor(journal: Journal, limits: Limits, partitions: number, dates: Dates) {
    this.#dates = dates;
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

  /** Remembers an id, and says whether it is new. A position never falls, so it dates the id if every clock is behind. */
  claim(type: string, key: string, id: string, position: number): boolean {
    const name = nameOf(type, key, id);
    if (this.#table.get(name) !== undefined) return false;
    this.#table.set(name, JSON.stringify([Math.max(this.#dates.latest(), Math.floor(position / 1000))] satisfies Row));
    return true;
  }

  record(type: string, key: string, id: string, outcome: Outcome, now: number): void {
    const name = nameOf(type, key, id);
    this.#table.set(name, JSON.stringify([this.#row(name)?.[0] ?? now, outcome] satisfies Row));
    const waiting = this.#waiting.get(name);
    if (waiting === undefined) return;
    this.#waiting.delete(name);
    for (const tell of waiting) tell(outcome);
  }

  /** Takes back what was recorded when a delayed command was accepted: that was not its outcome. */
  markDelayed(type: string, key: string, id: string): void {
    const name = nameOf(type, key, id);
    this.#table.set(name, JSON.stringify([this.#row(name)?.[0] ?? this.#dates.latest()] satisfies Row));
  }

  /** Whether the first command with this id has not ended. */
  isOpen(type: string, key: string, id: string): boolean {
    return this.#row(nameOf(type, key, id))?.length === 1;
  }

  /** Calls `tell` when the first command with this id ends. */
  whenEnded(type: string, key: string, id: string, tell: (outcome: Outcome) => void): void {
    const name = nameOf(type, key, id);
    const waiting = this.#waiting.get(name) ?? [];
    this.#waiting.set(name, waiting);
    waiting.push(tell);
    if (waiting.length > MOST_WAITING) waiting.shift()!(NOT_YET);
  }

  /** How the first command with this id ended. */
  outcomeOf(type: string, key: string, id: string): Outcome {
    return this.#row(nameOf(type, key, id))?.[1] ??
      { code: "unavailable", message: "this id has been used before, but its result is no longer remembered" };
  }

  /** Whether an id is known as of the last commit, and how its command has ended if it has. */
  committed(type: string, key: string, id: string): { known: boolean; outcome?: Outcome | undefined } {
    const text = this.#table.committed.get(nameOf(type, key, id));
    return text === undefined ? { known: false } : { known: true, outcome: (JSON.parse(text) as Row)[1] };
  }

  /** Forgets ids that are too old, too many or too large. The table holds them oldest first. */
  expire(): void {
    const keptSince = this.#dates.earliest() - this.#keepMs;
    const future = this.#dates.latest() + AHEAD_MS;
    let surplus = this.#table.committed.size - this.#most;
    let surplusLength = this.#table.length - this.#mostLength;
    for (const [name, text] of this.#table.committed) {
      const fits = surplus-- <= 0 && surplusLength <= 0;
      // One that a wrong clock has dated in the future says nothing of the age of those behind it.
      if (fits && rememberedAt(text) > future) continue;
      if (fits && rememberedAt(text) > keptSince) break;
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
