import { Command } from "../actor/command.ts";
import type { Failure } from "../base/errors.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import { NO_OPTIONS } from "../wire/options.ts";

/** A signal as it is stored, under its position. `name` is that of its command, such as `signal:approve`. */
interface Row {
  readonly type: string;
  readonly key: string;
  readonly name: string;
  readonly body: string;
  readonly keptAt: number;
}

const MOST_PER_KEY = 1_000;
const PARTITION_LENGTH = 32 * 1024 * 1024;
const KEEP_DAYS = 30;

/** The signals that came before anything waited for them, in order for each key. */
export class EarlySignals {
  readonly #journal: Journal;
  readonly #table: Table<number>;
  /** The names and positions of each key's signals. The rest is in the table. */
  readonly #byKey = new Map<string, { readonly name: string; readonly position: number }[]>();
  #length = 0;
  #nextExpiryAt = 0;

  constructor(journal: Journal) {
    this.#journal = journal;
    this.#table = journal.table("signals");
    for (const [position, text] of [...this.#table.committed].sort(([a], [b]) => a - b)) {
      this.#index(JSON.parse(text), position, text);
    }
  }

  /** How many signals a key has that nothing has taken. */
  countOf(type: string, key: string): number {
    return this.#byKey.get(`${type} ${key}`)?.length ?? 0;
  }

  /** Keeps a signal, or says why it cannot. */
  keep({ position, type, key, name, body }: Command, now: number): Failure | undefined {
    if (this.countOf(type, key) >= MOST_PER_KEY || this.#length + body.length > PARTITION_LENGTH) {
      const bounds = `${MOST_PER_KEY} for a key, and ${PARTITION_LENGTH} bytes for a partition`;
      return { code: "too_large", message: `too many signals have come that no handler waits for: at most ${bounds}` };
    }
    const row: Row = { type, key, name, body, keptAt: now };
    const text = JSON.stringify(row);
    this.#table.set(position, text);
    this.#index(row, position, text);
    return undefined;
  }

  /** Takes the value of a key's oldest signal with this name. */
  take(type: string, key: string, name: string): string | undefined {
    const position = this.#byKey.get(`${type} ${key}`)?.find((signal) => signal.name === name)?.position;
    return position === undefined ? undefined : this.#remove(position).body;
  }

  /** Removes the signals that have been kept for too long, and gives each as a command with the reason. */
  expire(now: number): [Command, Failure][] {
    if (this.#byKey.size === 0 || (now < this.#nextExpiryAt && now > this.#nextExpiryAt - 3_600_000)) return [];
    this.#nextExpiryAt = now + 3_600_000;
    const failure: Failure = { code: "failed", message: `no handler waited for this signal in ${KEEP_DAYS} days` };
    const positions = [...this.#byKey.values()].flat().map(({ position }) => position);
    const old = positions.filter((position) => this.#read(position).keptAt < now - KEEP_DAYS * 86_400_000);
    if (old.length > 0) this.#journal.commitSoon();
    return old.map((position) => {
      const { type, key, name, body } = this.#remove(position);
      return [new Command(position, type, key, name, body, NO_OPTIONS), failure];
    });
  }

  #index({ type, key, name }: Row, position: number, text: string): void {
    const signals = this.#byKey.get(`${type} ${key}`);
    if (signals === undefined) this.#byKey.set(`${type} ${key}`, [{ name, position }]);
    else signals.push({ name, position });
    this.#length += text.length;
  }

  #read(position: number): Row {
    return JSON.parse(this.#table.get(position)!);
  }

  #remove(position: number): Row {
    const row = this.#read(position);
    const signals = this.#byKey.get(`${row.type} ${row.key}`)!;
    signals.splice(signals.findIndex((signal) => signal.position === position), 1);
    if (signals.length === 0) this.#byKey.delete(`${row.type} ${row.key}`);
    this.#length -= this.#table.get(position)!.length;
    this.#table.set(position, null);
    return row;
  }
}
