import { BrokerError } from "../../runtime/base/errors.ts";
import type { Message, Stored } from "../../runtime/wire/broker.ts";
import type { Matcher } from "../../runtime/wire/subjects.ts";

/** One JetStream stream in memory. */
export class MemoryStream {
  /** It refuses a message that would take it beyond this. */
  maxBytes = Infinity;
  /** The size of the bodies that it holds. */
  bytes = 0;
  #messages: Stored[] = [];
  #sequence = 0;
  /** The message of each subject, in a stream that keeps only the last. */
  readonly #only: Map<string, Stored> | undefined;
  /** The messages that fail their checksum. */
  readonly #unreadable = new WeakSet<Stored>();
  readonly #waiting = new Set<{ readonly wanted: Matcher; readonly wake: () => void }>();

  constructor(keep: "all" | "the last of each subject") {
    this.#only = keep === "all" ? undefined : new Map();
  }

  /** What it holds, oldest first. */
  get messages(): readonly Stored[] {
    return this.#messages;
  }

  /** The sequence of the last message that it has stored. */
  get sequence(): number {
    return this.#sequence;
  }

  /** A power cut: forgets the messages after a sequence, and gives their numbers out again. Deletions stay. */
  rollBack(sequence: number): void {
    this.#delete((message) => message.sequence > sequence);
    this.#sequence = Math.min(this.#sequence, sequence);
  }

  /** A flipped bit: the message is still counted, but readers skip it, and as the last of its subject it is not found. */
  spoil(message: Stored): void {
    this.#unreadable.add(message);
  }

  store({ subject, data, headers }: Message, storedAt: number, expected: number | undefined): Stored {
    if (expected !== undefined && expected !== (this.last((each) => each === subject)?.sequence ?? 0)) {
      throw new BrokerError("conflict", "wrong last sequence");
    }
    if (this.bytes + data.length > this.maxBytes) throw new BrokerError("full", "the stream or its disk is full");
    const stored: Stored = { subject, data, headers, sequence: ++this.#sequence, storedAt };
    const replaced = this.#only?.get(subject);
    if (replaced !== undefined) this.trim((each) => each === subject, replaced.sequence);
    this.#only?.set(subject, stored);
    this.#messages.push(stored);
    this.bytes += data.length;
    for (const waiter of [...this.#waiting]) if (waiter.wanted(subject) && this.#waiting.delete(waiter)) waiter.wake();
    return stored;
  }

  last(wanted: Matcher): Stored | undefined {
    const last = this.#messages.findLast(({ subject }) => wanted(subject));
    return last !== undefined && this.#unreadable.has(last) ? undefined : last;
  }

  count(wanted: Matcher): number {
    return this.#messages.filter(({ subject }) => wanted(subject)).length;
  }

  /** Up to `most` matching messages from a sequence on. */
  from(wanted: Matcher, sequence: number, most: number): Stored[] {
    const messages = this.#messages;
    const found: Stored[] = [];
    let index = messages.findLastIndex((message) => message.sequence < sequence) + 1;
    for (; index < messages.length && found.length < most; index++) {
      const message = messages[index]!;
      if (wanted(message.subject) && !this.#unreadable.has(message)) found.push(message);
    }
    return found;
  }

  /** Calls `wake` once, when a matching message is stored. The returned function cancels that. */
  onNext(wanted: Matcher, wake: () => void): () => void {
    const waiter = { wanted, wake };
    this.#waiting.add(waiter);
    return () => void this.#waiting.delete(waiter);
  }

  trim(wanted: Matcher, upTo: number): void {
    this.#delete(({ subject, sequence }) => sequence <= upTo && wanted(subject));
  }

  #delete(doomed: (message: Stored) => boolean): void {
    this.#messages = this.#messages.filter((message) => {
      if (!doomed(message)) return true;
      this.bytes -= message.data.length;
      this.#only?.delete(message.subject);
      return false;
    });
  }
}
