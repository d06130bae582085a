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
  readonly #waiting = new Set<{ readonly wanted: Matcher; readonly wake: () => void }>();

  constructor(keep: "all" | "the last of each subject") {
    this.#only = keep === "all" ? undefined : new Map();
  }

  /** What it holds, oldest first. */
  get messages(): readonly Stored[] {
    return this.#messages;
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
    return this.#messages.findLast(({ subject }) => wanted(subject));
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
      if (wanted(messages[index]!.subject)) found.push(messages[index]!);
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
    this.#messages = this.#messages.filter(({ subject, sequence, data }) => {
      if (sequence > upTo || !wanted(subject)) return true;
      this.bytes -= data.length;
      this.#only?.delete(subject);
      return false;
    });
  }
}
