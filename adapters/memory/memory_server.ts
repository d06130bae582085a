import type { Clock } from "../../runtime/base/clock.ts";
import { BrokerError, messageOf } from "../../runtime/base/errors.ts";
import { toBytes } from "../../runtime/base/text.ts";
import type { Message } from "../../runtime/wire/broker.ts";
import { hash } from "../../runtime/wire/keys.ts";
import { type Matcher, matcherOf, Subjects } from "../../runtime/wire/subjects.ts";
import { MemoryStream } from "./memory_stream.ts";

/** A stream, by the token that follows the namespace in its subjects. */
type Verb = "in" | "cb" | "journal" | "dead" | "out" | "report" | "history";

/** One namespace of a NATS server, in memory. Everything here happens at once: delays and faults are a connection's. */
export class MemoryServer {
  readonly clock: Clock;
  readonly subjects: Subjects = new Subjects();
  readonly partitions: number;
  /** How long an acknowledged write may take to reach the disk that it stands in for. */
  syncMs = 0;
  /** How far its wall clock is ahead. It stamps messages by that, also when that takes their times back. */
  skewMs = 0;
  readonly streams: Readonly<Record<Verb, MemoryStream>> = {
    in: new MemoryStream("all"),
    cb: new MemoryStream("all"),
    journal: new MemoryStream("all"),
    dead: new MemoryStream("the last of each subject"),
    out: new MemoryStream("all"),
    report: new MemoryStream("all"),
    history: new MemoryStream("the last of each subject"),
  };
  readonly documents: Map<string, { readonly text: string; readonly revision: number }> = new Map();
  readonly #subscriptions = new Set<{ readonly wanted: Matcher; readonly listener: (message: Message) => void }>();
  #storedAt = 0;
  #revision = 0;
  #inboxes = 0;

  constructor(clock: Clock, partitions: number) {
    this.clock = clock;
    this.partitions = partitions;
  }

  /** The stream that a subject or filter selects. */
  streamOf(subject: string): MemoryStream {
    const stream = this.#find(subject);
    if (stream === undefined) throw new BrokerError("unreachable", "its stream is missing or has no leader");
    return stream;
  }

  /** Stores a message, and gives its sequence. Subscribers hear it even if the stream refuses it. */
  append(message: Message, expected?: number): number {
    this.#tell(message);
    const stream = this.streamOf(message.subject);
    this.#storedAt = Math.max(this.#storedAt + 1, Math.floor(this.clock.now() * 1000));
    const storedAt = this.#storedAt + this.skewMs * 1000;
    return stream.store({ ...message, subject: this.#transform(message.subject) }, storedAt, expected).sequence;
  }

  /** Hands a message to subscribers, and to its stream if it has one. That acknowledges it on its reply subject. */
  publish(message: Message): void {
    if (this.#find(message.subject) === undefined) {
      this.#tell(message);
      return;
    }
    let answer: object;
    try {
      answer = { seq: this.append(message) };
    } catch (error) {
      answer = { error: { description: messageOf(error) } };
    }
    if (message.reply === undefined) return;
    this.publish({ subject: message.reply, data: toBytes(JSON.stringify(answer)), headers: undefined });
  }

  /** Whether a subscriber or a stream would take a message on this subject. */
  hasResponders(subject: string): boolean {
    return this.#find(subject) !== undefined || this.#subscriptions.values().some(({ wanted }) => wanted(subject));
  }

  /** Hears messages as they pass, until the returned function is called. */
  subscribe(filter: string, listener: (message: Message) => void): () => void {
    const subscription = { wanted: matcherOf(filter), listener };
    this.#subscriptions.add(subscription);
    return () => void this.#subscriptions.delete(subscription);
  }

  save(name: string, text: string, revision: number): boolean {
    if ((this.documents.get(name)?.revision ?? 0) !== revision) return false;
    this.documents.set(name, { text, revision: ++this.#revision });
    return true;
  }

  replySubject(): string {
    return `_INBOX.${++this.#inboxes}`;
  }

  #tell(message: Message): void {
    for (const { wanted, listener } of this.#subscriptions) if (wanted(message.subject)) listener(message);
  }

  #find(subject: string): MemoryStream | undefined {
    const [namespace, verb = "", rest] = subject.split(".", 3);
    if (namespace !== this.subjects.namespace || rest === undefined) return undefined;
    if (verb === "cmd") return this.streams.in;
    return Object.hasOwn(this.streams, verb) ? this.streams[verb as Verb] : undefined;
  }

  /** The inbox's subject transform. A `cmd` with too many or too few parts stays as it is. */
  #transform(subject: string): string {
    const [, verb, ...rest] = subject.split(".");
    if (verb !== "cmd" || rest.length !== 3) return subject;
    return this.subjects.of("in", hash(rest[1]!, hash(rest[0]!)) % this.partitions, ...rest);
  }
}
