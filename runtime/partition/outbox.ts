import type { Send } from "../actor/step.ts";
import { isTooLarge } from "../base/gate.ts";
import { atMost, keepTrying, type Lifetime } from "../base/retrying.ts";
import { bytesIn } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import type { Broker } from "../wire/broker.ts";
import { storeDeadLetter } from "../wire/dead_letter.ts";
import { Producer } from "../wire/producer.ts";
import { respond } from "../wire/replies.ts";
import { bytesOf, OpenParcel, type Parcel, readParcel, type RowsFor } from "./parcel.ts";

/** Who hears how the outbox's deliveries go. */
export interface OutboxListener {
  /** It holds less than it did. */
  onRoom(): void;
  /** A full inbox has refused sends. They are sent again once this has resolved. */
  onRefusal(): Promise<unknown>;
}

/** A parcel is one row, and so one string. What comes after this much goes into another parcel of the same commit. */
const PARCEL_BYTES = 4 * 1024 * 1024;
const STORES_IN_FLIGHT = 256;
/** In UTF-16 units. A row that is longer has a message to itself. */
const MESSAGE_LENGTH = 256 * 1024;

/**
 * Holds replies, outcomes, dead letters and sends until their commit, and keeps them in the journal until they are
 * delivered. The next owner delivers again whatever is still there.
 */
export class Outbox {
  listener: OutboxListener | undefined = undefined;
  /** The size of the written parcels that are not delivered yet. */
  undeliveredBytes = 0;
  /** The size of the outcomes, dead letters and reports that are committed and not stored yet. */
  unstoredBytes = 0;
  readonly #broker: Broker;
  readonly #journal: Journal;
  readonly #lifetime: Lifetime;
  readonly #onFailure: (error: unknown) => void;
  readonly #table: Table<number>;
  readonly #counters: Table<string>;
  readonly #producer: Producer;
  /** How many parcels hold reports for each producer that are not stored yet. */
  readonly #reporting = new Map<string, number>();
  /** The parcels of the next commit. */
  #open: OpenParcel[] = [];
  /** The size of all but the last of them. */
  #filledBytes = 0;
  #serial: number;
  #storing: Promise<unknown> = Promise.resolve();

  constructor(
    broker: Broker,
    partition: number,
    journal: Journal,
    lifetime: Lifetime,
    onFailure: (error: unknown) => void,
  ) {
    this.#broker = broker;
    this.#journal = journal;
    this.#lifetime = lifetime;
    this.#onFailure = onFailure;
    this.#table = journal.table("outbox");
    this.#counters = journal.table("counters");
    this.#serial = Number(this.#counters.get("serial") ?? 0);
    this.#producer = new Producer({
      ...lifetime,
      broker,
      name: `partition-${partition}`,
      trusted: true,
      onRefusal: () => this.listener?.onRefusal(),
    });
    for (const [number, text] of [...this.#table.committed].sort(([a], [b]) => a - b)) {
      const bytes = bytesIn(text);
      this.undeliveredBytes += bytes;
      this.#deliver(number, readParcel(text), bytes);
    }
  }

  get empty(): boolean {
    return this.#open.length === 0 && this.undeliveredBytes === 0;
  }

  /** About how much waits for the next commit. */
  get uncommittedBytes(): number {
    return this.#open.length === 0 ? 0 : this.#filledBytes + this.#open.at(-1)!.bytes;
  }

  /** Whether sends wait for room in the inbox. */
  get refused(): boolean {
    return this.#producer.refused;
  }

  /** The parcel of the next commit, to put things in. */
  get parcel(): OpenParcel {
    this.#journal.commitSoon();
    const last = this.#open.at(-1);
    if (last !== undefined && last.bytes < PARCEL_BYTES) return last;
    this.#filledBytes += last?.bytes ?? 0;
    const next = new OpenParcel();
    this.#open.push(next);
    return next;
  }

  send(sends: readonly Send[]): void {
    for (const [type, key, command, body, options] of sends) {
      const serial = this.#nextSerial();
      // Only by a name can the receiver tell a new send from a resend once the numbers have gone back.
      const named = options.send === undefined ? { ...options, send: serial.toString(36) } : options;
      this.parcel.add("sends", [serial, type, key, command, body, named]);
    }
  }

  isReportingTo(producer: string): boolean {
    return this.#reporting.has(producer);
  }

  /** Taken from the time, so that numbers keep rising even if a power cut has rolled the journal back. */
  #nextSerial(): number {
    this.#serial = Math.max(this.#serial + 1, Math.floor(this.#lifetime.clock.now() * 1000));
    return this.#serial;
  }

  /** Closes the parcels and writes them. They are delivered after the commit. */
  write(): void {
    for (const { content } of this.#open.splice(0)) {
      const number = this.#nextSerial();
      const text = JSON.stringify(content);
      const bytes = bytesIn(text);
      this.#table.set(number, text);
      this.#counters.set("serial", String(number));
      this.undeliveredBytes += bytes;
      this.#journal.afterCommit(() => this.#deliver(number, content, bytes));
    }
    this.#filledBytes = 0;
  }

  #deliver(number: number, parcel: Parcel, bytes: number): void {
    const work = new Set<Promise<unknown>>(parcel.sends.map((entry) => this.#producer.add(entry)));
    const stored = parcel.letters.length + parcel.outcomes.length + parcel.reports.length > 0;
    if (stored) work.add(this.#queueStores(parcel));
    // A caller that hears of a failure should find its dead letter, but must not wait for a stream that is full.
    if (parcel.letters.length === 0) this.#answer(parcel);
    else work.add(atMost(this.#lifetime.clock, 1_000, this.#storing).then(() => this.#answer(parcel)));
    const delivered = (): void => {
      this.undeliveredBytes -= bytes;
      this.#table.set(number, null);
      this.listener?.onRoom();
    };
    if (work.size === 0) delivered();
    else Promise.all(work).then(delivered, this.#onFailure);
  }

  #answer({ replies, results }: Parcel): void {
    for (const [subject, outcome] of replies) respond(this.#broker, subject, outcome);
    for (const [producer, message] of messagesOf(results)) {
      this.#broker.publish(this.#broker.subjects.producer("reply", producer), message);
    }
  }

  /** One parcel at a time, so that a key's outcomes are stored in order. */
  #queueStores(parcel: Parcel): Promise<unknown> {
    const broker = this.#broker;
    const reports = messagesOf(parcel.reports);
    const append = (subject: string, text: string) => (): Promise<unknown> =>
      broker.append(subject, text).catch((error: unknown) => {
        // No later try would fit either, and all the outcomes and dead letters behind it are waiting.
        if (!isTooLarge(error)) throw error;
        this.#lifetime.log("error", "a message is too large for its stream and is left out; raise its max_msg_size", {
          subject,
          bytes: bytesIn(text),
        });
      });
    const stores = [
      ...parcel.letters.map((letter) => () => storeDeadLetter(broker, letter)),
      ...parcel.outcomes.map(([subject, json]) => append(subject, json)),
      ...reports.map(([producer, message]) => append(broker.subjects.producer("report", producer), message)),
    ];
    const bytes = bytesOf([parcel.letters, parcel.outcomes, reports]);
    const count = (change: 1 | -1): void => {
      this.unstoredBytes += change * bytes;
      for (const [producer] of reports) {
        const parcels = (this.#reporting.get(producer) ?? 0) + change;
        if (parcels === 0) this.#reporting.delete(producer);
        else this.#reporting.set(producer, parcels);
      }
    };
    count(1);
    this.#storing = this.#storing.then(async () => {
      for (let start = 0; start < stores.length; start += STORES_IN_FLIGHT) {
        const some = stores.slice(start, start + STORES_IN_FLIGHT);
        await keepTrying(
          "store outcomes and dead letters",
          this.#lifetime,
          () => Promise.all(some.map((store) => store())),
        );
      }
      count(-1);
      this.listener?.onRoom();
    });
    return this.#storing;
  }
}

/** Rows gathered into few messages for each producer, in the form of `Results` and `Reports`. */
function messagesOf(lists: readonly RowsFor<unknown>[]): [string, string][] {
  const messages: [string, string][] = [];
  const open = new Map<string, [string, string]>();
  for (const [producer, ...rows] of lists) {
    const json = JSON.stringify(rows).slice(1, -1);
    const message = open.get(producer);
    if (message !== undefined && message[1].length + json.length < MESSAGE_LENGTH) {
      message[1] += `,${json}`;
    } else {
      messages.push([producer, json]);
      open.set(producer, messages.at(-1)!);
    }
  }
  return messages.map(([producer, list]) => [producer, `{"v":1,"rows":[${list}]}`]);
}
