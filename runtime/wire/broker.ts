import type { Subjects } from "./subjects.ts";

/** A message's headers. Those that arrive have their names in lower case. */
export type MessageHeaders = Readonly<Record<string, string>>;

/** The only header of a message whose headers could not be decoded. */
export const UNREADABLE_HEADERS = "unreadable headers";

/** The most that the runtime puts in one message. It leaves room for headers under NATS's default of 1 MiB. */
export const MESSAGE_BYTES = 1_000_000;

/** The status line that a message's headers may begin with, such as `NATS/1.0 404 Not Found`. */
export interface MessageStatus {
  readonly code: number;
  /** Empty if the line has none. */
  readonly description: string;
}

/** A message on its way past. */
export interface Message {
  readonly subject: string;
  readonly data: Uint8Array;
  readonly headers: MessageHeaders | undefined;
  readonly reply?: string | undefined;
  /**
   * What its publisher put on the status line. The server's own "no responders" is no message: see `subscribe`.
   *
   * From 2.11.15 and 2.12.6 on, a server drops the status line of a message that it stores, and leaves no trace of it.
   * So a stored message with no status may have had one, and an empty one may be all that is left of an error.
   */
  readonly status?: MessageStatus | undefined;
}

/** A message in a stream. */
export interface Stored extends Message {
  /** Rises through the whole stream, so one subject's messages have gaps between them. */
  readonly sequence: number;
  /** When the broker stored it, in microseconds since the Unix epoch. */
  readonly storedAt: number;
}

/** How much a stream holds. */
export interface StreamSize {
  readonly messages: number;
  readonly bytes: number;
}

/**
 * Everything that the runtime asks of NATS, for one namespace. A subject selects its stream, and a filter is a
 * subject that may hold `*` and `>`. Whatever fails does so with a `BrokerError`.
 */
export interface Broker {
  readonly subjects: Subjects;
  /** Fixed when the namespace was made. */
  readonly partitions: number;
  /** Rises each time that the connection has come back. Subscriptions have missed whatever was published meanwhile. */
  readonly reconnects: number;
  /**
   * How long an acknowledged write may wait for the server's next sync to the disk, or 0 if it never does. Until then a
   * power cut can undo it. The sync itself takes time too, so leave a margin.
   */
  readonly syncMs: number;
  /** What keeps commands from being taken in just now, in words: a reader of the inbox that fails, or a refused write. */
  readonly obstacle: string | undefined;

  /** Stores a message and gives its sequence. With `expected`, only if that is the subject's last (0 for none). */
  append(subject: string, data: string | Uint8Array, expected?: number): Promise<number>;
  /** The last stored message that matches, as the stream's leader knows it. */
  last(filter: string): Promise<Stored | undefined>;
  /**
   * How many messages match, as the stream's leader counts them. A message that fails its checksum is counted, though
   * `last` and `read` do not find it. It costs an entry for each subject that matches.
   */
  count(filter: string): Promise<number>;
  /** The size of the whole stream that holds a subject. It costs the same at any size. */
  sizeOf(subject: string): Promise<StreamSize>;
  /**
   * Stored messages from a sequence on, in order, then new ones as they come, until `signal` aborts. An empty batch
   * says that there has been nothing for a while. It throws rather than skip a message, and leaves a replica that lags.
   */
  read(filter: string, from: number, signal: AbortSignal): AsyncIterable<readonly Stored[]>;
  /** Deletes the matching messages up to and including a sequence. */
  trim(filter: string, upTo: number): Promise<void>;

  /** Marks the journal as holding stored format 2, so that a node of the first release refuses to start. */
  raiseFormat(): Promise<void>;

  /** Sends a message with no acknowledgement. Subscribers hear it, and a stream with that subject stores it. */
  publish(subject: string, data: string, headers?: MessageHeaders, reply?: string): void;
  /**
   * Hears published messages until the returned function is called.
   *
   * When nobody at all subscribes to a message that this broker published with a reply subject, the server says "no
   * responders" to one of this broker's own subscriptions that match the reply subject. That goes to `onNoResponders`,
   * never to `listener`, and no stream stores it. It is a hint: a mere observer of the subject, or a stream on it, counts
   * as a responder. Before 2.12 a server's word looks just like an answer of status 503 with no description, headers
   * or body, so there such an answer is taken for it.
   */
  subscribe(
    filter: string,
    listener: (message: Message) => void,
    onNoResponders?: (replySubject: string) => void,
  ): () => void;
  /** A number that rises each time the server says that this user may not publish to the subject. */
  refusals(subject: string): number;
  /** A new subject, outside the namespace, on which to hear answers. */
  replySubject(): string;

  /** Reads a small shared document. */
  load(name: string): Promise<{ readonly text: string; readonly revision: number } | undefined>;
  /** Replaces a document if it is still at `revision` (0 for a new one), and says whether it was. */
  save(name: string, text: string, revision: number): Promise<boolean>;
}
