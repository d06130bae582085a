import type { Command } from "../actor/command.ts";
import type { Send } from "../actor/step.ts";
import type { Dates } from "../base/steady_clock.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import { Fifo } from "../queues/fifo.ts";
import { hash } from "../wire/keys.ts";

/** The sends of one sender that were taken in one commit. */
interface Lot {
  readonly number: number;
  readonly takenAt: number;
  /** The highest running number among them. */
  serial: number;
  readonly names: string[];
}

/** What is remembered of one sending partition. */
interface Sender {
  readonly names: Set<string>;
  readonly lots: Fifo<Lot>;
  length: number;
}

type Row = [producer: string, takenAt: number, serial: number, names: string[]];

/** How much a partition remembers, in characters: some 50,000 sends. */
const MOST_LENGTH = 1024 * 1024;
const KEEP_MS = 7 * 86_400_000;

/**
 * Gives each send of a turn a name that is the same if the turn is run again. It is made of the target and not of the
 * order, so that a run which takes another path is not mistaken for the first. `members` is how many commands the turn
 * has ended, since a batch with other members sends other things.
 */
export function withNames(sends: readonly Send[], command: Command, members: number): Send[] {
  const { position, key: own, storedAt, options: { timer } } = command;
  // A timer that fires again does so at another position. One position may be used twice if the inbox is rolled back.
  const turn = timer === undefined ? position.toString(36) : `${timer[1].toString(36)} ${timer[0]}`;
  const seed = hash(own, hash(timer === undefined ? `${members} ${storedAt} ` : ""));
  const counts = new Map<number, number>();
  return sends.map(([type, key, name, body, options]) => {
    const target = hash(` ${type} ${name} ${key}`, seed);
    const occurrence = (counts.get(target) ?? 0) + 1;
    counts.set(target, occurrence);
    return [type, key, name, body, { ...options, send: `${turn} ${target.toString(36)} ${occurrence}` }];
  });
}

/**
 * The names of the latest sends that a partition has taken from the others. A running number tells a resend from a new
 * send only while the sender's journal is whole. If that loses its tail, the sender runs those turns again and numbers
 * their sends anew; and if its clock has gone back too, it gives new sends numbers that it has used.
 */
export class RecentSends {
  readonly #table: Table<number>;
  /** For each sender, the running number of the last send that has been forgotten. */
  readonly #forgotten: Table<string>;
  readonly #dates: Dates;
  readonly #senders = new Map<string, Sender>();
  /** The lots of the next commit. */
  readonly #open = new Map<string, Lot>();
  #lastLot = 0;
  #length = 0;

  constructor(journal: Pick<Journal, "table">, dates: Dates) {
    this.#dates = dates;
    this.#table = journal.table("sends");
    this.#forgotten = journal.table("forgotten sends");
    for (const [number, text] of [...this.#table.committed].sort(([a], [b]) => a - b)) {
      const [producer, takenAt, serial, names] = JSON.parse(text) as Row;
      const sender = this.#sender(producer);
      sender.lots.push({ number, takenAt, serial, names });
      for (const name of names) this.#remember(sender, name);
      this.#lastLot = number;
    }
  }

  /** Says whether a send is new, and if so remembers it. `rises` is whether its number is above the last one's. */
  take(producer: string, name: string, serial: number, rises: boolean): boolean {
    const sender = this.#sender(producer);
    if (sender.names.has(name)) return false;
    if (!rises && serial <= Number(this.#forgotten.get(producer) ?? 0)) return false;
    let lot = this.#open.get(producer);
    if (lot === undefined) {
      lot = { number: ++this.#lastLot, takenAt: this.#dates.latest(), serial, names: [] };
      this.#open.set(producer, lot);
    }
    lot.names.push(name);
    lot.serial = Math.max(lot.serial, serial);
    this.#remember(sender, name);
    return true;
  }

  /** Writes what has been taken since the last commit. */
  write(): void {
    for (const [producer, lot] of this.#open) {
      this.#table.set(lot.number, JSON.stringify([producer, lot.takenAt, lot.serial, lot.names] satisfies Row));
      this.#sender(producer).lots.push(lot);
    }
    this.#open.clear();
    // The busiest sender gives way, so that one which is down still has its last sends known when it is back.
    while (this.#length > MOST_LENGTH) {
      this.#forgetOldest(...[...this.#senders].reduce((a, b) => b[1].length > a[1].length ? b : a));
    }
  }

  expire(): void {
    const now = this.#dates.earliest();
    for (const [producer, sender] of this.#senders) {
      while ((sender.lots.peek()?.takenAt ?? Infinity) < now - KEEP_MS) this.#forgetOldest(producer, sender);
    }
  }

  #sender(producer: string): Sender {
    let sender = this.#senders.get(producer);
    if (sender === undefined) {
      sender = { names: new Set(), lots: new Fifo(), length: 0 };
      this.#senders.set(producer, sender);
    }
    return sender;
  }

  #remember(sender: Sender, name: string): void {
    sender.names.add(name);
    sender.length += name.length;
    this.#length += name.length;
  }

  #forgetOldest(producer: string, sender: Sender): void {
    const { number, serial, names } = sender.lots.shift()!;
    for (const name of names) {
      sender.names.delete(name);
      sender.length -= name.length;
      this.#length -= name.length;
    }
    this.#table.set(number, null);
    this.#forgotten.set(producer, String(serial));
  }
}
