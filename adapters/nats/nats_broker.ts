import type { JetStreamManager, StoredMsg } from "@nats-io/jetstream";
import type { KV } from "@nats-io/kv";
import { createInbox, type MsgHdrs, type NatsConnection, PermissionViolationError } from "@nats-io/transport-node";
import { systemClock } from "../../runtime/base/clock.ts";
import { BrokerError, messageOf } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { atMost } from "../../runtime/base/retrying.ts";
import { toText } from "../../runtime/base/text.ts";
import type { Broker, Message, MessageHeaders, Stored, StreamSize } from "../../runtime/wire/broker.ts";
import { LagCheck } from "../../runtime/wire/lag_check.ts";
import { Obstacles } from "../../runtime/wire/obstacles.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { Appender } from "./appender.ts";
import { BulkPublisher } from "./bulk_publisher.ts";
import type { CommitHold } from "./commit_hold.ts";
import { headersOf, isNoResponders, statusLineOf } from "./headers.ts";
import { HeardMessage } from "./heard_message.ts";
import { PullBudget } from "./pull_budget.ts";
import { Readers } from "./readers.ts";
import type { Operation, ServerRotation } from "./server_rotation.ts";
import { codeOf, raiseJournalFormat, streamOf } from "./streams.ts";
import { refusalOf } from "./write_errors.ts";

/** An open namespace. */
export interface Namespace {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly documents: KV;
  readonly subjects: Subjects;
  readonly partitions: number;
  readonly syncMs: number;
  readonly maxPayload: number;
  readonly rotation: ServerRotation;
  /** Only a node has one. */
  readonly hold: CommitHold | undefined;
  readonly log: Log;
}

/** What a server says that is cut off from the others, or whose cluster has no leader. */
const UNAVAILABLE = 10008;
/** How an acknowledgement, a refusal and an answer of the JetStream API begin. No journal message does. */
const SERVER_ANSWER = /^\{"(stream":"|error":\{|type":"io\.nats)/;
const MOST_REFUSED = 10_000;
const FLUSH_MS = 1_000;
const LOST = "the connection to NATS was lost";

/** The broker on a real NATS server or cluster. */
export class NatsBroker implements Broker {
  readonly subjects: Subjects;
  readonly partitions: number;
  readonly syncMs: number;
  readonly connection: NatsConnection;
  reconnects = 0;
  readonly #publisher: BulkPublisher;
  readonly #manager: JetStreamManager;
  readonly #documents: KV;
  readonly #appender: Appender;
  readonly #log: Log;
  readonly #budget: PullBudget;
  readonly #readers: Readers;
  readonly #rotation: ServerRotation;
  readonly #hold: CommitHold | undefined;
  readonly #obstacles: Obstacles;
  /** For the subjects that were refused last, how many refusals there had been in all by then. */
  readonly #refused = new Map<string, number>();
  #refusals = 0;
  #connected = true;

  constructor(
    { connection, manager, documents, subjects, partitions, syncMs, maxPayload, rotation, hold, log }: Namespace,
  ) {
    this.syncMs = syncMs;
    this.subjects = subjects;
    this.partitions = partitions;
    this.connection = connection;
    this.#publisher = new BulkPublisher(connection);
    this.#manager = manager;
    this.#documents = documents;
    this.#log = log;
    this.#appender = new Appender(connection, this.replySubject());
    this.#budget = new PullBudget(partitions, maxPayload);
    this.#readers = new Readers(connection, manager, this.#budget);
    this.#rotation = rotation;
    this.#hold = hold;
    this.#obstacles = new Obstacles(systemClock, subjects);
    void this.#watchConnection();
  }

  get obstacle(): string | undefined {
    return this.#obstacles.first;
  }

  append(subject: string, data: string | Uint8Array, expected?: number): Promise<number> {
    const released = this.#hold?.released;
    if (released !== undefined && subject.startsWith(this.subjects.of("journal", ""))) {
      return released.then(() => this.append(subject, data, expected));
    }
    const appended = this.#judging("append", () => this.#appender.append(subject, data, expected));
    this.#obstacles.watchAppend(subject, appended);
    return appended;
  }

  last(filter: string): Promise<Stored | undefined> {
    return this.#judging("last", async () => {
      const found = await this.#lastStored(filter);
      if (found === null) return undefined;
      const micros = Number((/\.(\d+)/.exec(found.timestamp)?.[1] ?? "").padEnd(6, "0").slice(3, 6));
      const { subject, data, seq: sequence, time } = found;
      const headed = {
        get headers(): MsgHdrs {
          return found.header;
        },
      };
      const headers = headersOf(headed);
      const storedAt = time.getTime() * 1000 + micros;
      return { subject, data, headers, status: statusLineOf(headed, headers), sequence, storedAt };
    });
  }

  count(filter: string): Promise<number> {
    return this.#try(async () => {
      const stream = streamOf(this.subjects, filter);
      const { state, cluster } = await this.#manager.streams.info(stream, { subjects_filter: filter });
      // While there is no leader, any replica answers.
      if (cluster !== undefined && !cluster.leader) throw new BrokerError("unreachable", `${stream} has no leader`);
      return Object.values(state.subjects ?? {}).reduce((sum, each) => sum + each, 0);
    });
  }

  sizeOf(subject: string): Promise<StreamSize> {
    return this.#try(async () => (await this.#manager.streams.info(streamOf(this.subjects, subject))).state);
  }

  read(filter: string, from: number, signal: AbortSignal): AsyncIterable<readonly Stored[]> {
    return this.#obstacles.watchRead(filter, this.#read(filter, from, signal));
  }

  async trim(filter: string, upTo: number): Promise<void> {
    // A filtered purge up to sequence 0 or 1 would delete everything that matches.
    if (upTo < 1) return;
    await this.#hold?.released;
    await this.#try(() => this.#manager.streams.purge(streamOf(this.subjects, filter), { filter, seq: upTo + 1 }));
  }

  raiseFormat(): Promise<void> {
    return this.#try(() => raiseJournalFormat(this.#manager, this.subjects));
  }

  publish(subject: string, data: string, headers?: MessageHeaders, reply?: string): void {
    this.#publisher.publish(subject, data, headers, reply);
  }

  subscribe(
    filter: string,
    listener: (message: Message) => void,
    onNoResponders?: (replySubject: string) => void,
  ): () => void {
    const subscription = this.connection.subscribe(filter, {
      callback: (error, message) => {
        if (error) return;
        const heard = new HeardMessage(message);
        const { subject } = heard;
        try {
          if (heard.status === undefined || !isNoResponders(heard, this.connection.info!.version)) listener(heard);
          else onNoResponders?.(subject);
        } catch (error) {
          // Thrown on, it would stop the client from reading the whole connection.
          this.#log("error", "a message could not be handled, and is dropped", { subject, cause: messageOf(error) });
        }
      },
    });
    return () => subscription.unsubscribe();
  }

  refusals(subject: string): number {
    return this.#refused.get(subject) ?? 0;
  }

  replySubject(): string {
    return createInbox();
  }

  load(name: string): Promise<{ text: string; revision: number } | undefined> {
    return this.#judging("load", async () => {
      const entry = await this.#documents.get(name);
      // Someone who deletes a document by hand leaves a marker in its place.
      return entry?.operation === "PUT" ? { text: entry.string(), revision: entry.revision } : undefined;
    });
  }

  save(name: string, text: string, revision: number): Promise<boolean> {
    return this.#judging("save", async () => {
      try {
        await (revision === 0 ? this.#documents.create(name, text) : this.#documents.update(name, text, revision));
        return true;
      } catch (error) {
        const code = codeOf(error);
        const refusal = code === undefined ? undefined : refusalOf(code, messageOf(error));
        if (refusal?.kind === "conflict") return false;
        throw refusal?.kind === "full" ? refusal : error;
      }
    });
  }

  /** Sends what is still buffered, if the server is there to take it, and disconnects. */
  async close(): Promise<void> {
    await atMost(systemClock, FLUSH_MS, this.#try(() => this.connection.flush()));
    await this.connection.close();
  }

  async *#read(filter: string, from: number, signal: AbortSignal): AsyncGenerator<readonly Stored[]> {
    const stream = streamOf(this.subjects, filter);
    const checkLag = (): LagCheck => new LagCheck(systemClock, async () => (await this.last(filter))?.sequence ?? 0);
    let reader = await this.#try(() => this.#readers.open(stream, filter, from));
    let lag = checkLag();
    let reached = from - 1;
    const stop = (): void => reader.close();
    signal.addEventListener("abort", stop);
    try {
      while (!signal.aborted) {
        const messages = await this.#try(() => reader.puller.next());
        reached = messages.at(-1)?.sequence ?? reached;
        // Judged before the batch is handed on: while that is dealt with, what the replica last said grows old.
        const behind = reader.server !== undefined && reader.puller.drained && lag.isBehind(reached);
        if (!signal.aborted) yield messages;
        if (!behind || signal.aborted) continue;
        this.#log("warn", "a replica lags behind its leader; its reader is moved", { filter, server: reader.server });
        reader.close();
        reader = await this.#try(() => this.#readers.openOnLeader(stream, filter, reached + 1, reader.server!));
        lag = checkLag();
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      stop();
      signal.removeEventListener("abort", stop);
    }
  }

  /**
   * The server sends its acknowledgement to any reply subject that a publisher names, the journal's too. There it
   * fences the owner, whose next step is to look here, so it is always last and is deleted before anything follows it.
   */
  async #lastStored(filter: string): Promise<StoredMsg | null> {
    const { streams } = this.#manager;
    const stream = streamOf(this.subjects, filter);
    const guarded = filter.startsWith(this.subjects.of("journal", ""));
    while (true) {
      // Not a direct get, which any replica may answer.
      const found = await this.#budget.fetchLarge(() => streams.getMessage(stream, { last_by_subj: filter }));
      if (found === null || !guarded || !SERVER_ANSWER.test(toText(found.data.subarray(0, 20)))) return found;
      this.#log("warn", "a publisher gave the journal as its reply subject; the answer is deleted", {
        subject: filter,
      });
      await streams.deleteMessage(stream, found.seq, false);
    }
  }

  async #watchConnection(): Promise<void> {
    const interrupt = (reason: string): void => {
      this.#appender.interrupt(reason);
      this.#readers.interrupt(reason);
    };
    void this.connection.closed().then(() => interrupt("the connection to NATS was closed"));
    for await (const status of this.connection.status()) {
      const { type } = status;
      if (type === "error" && status.error instanceof PermissionViolationError) {
        if (this.#refused.size >= MOST_REFUSED) this.#refused.clear();
        this.#refused.set(status.error.subject, ++this.#refusals);
      }
      if (type === "update") this.#rotation.rememberServers();
      if (type !== "disconnect" && type !== "reconnect") continue;
      this.#connected = type === "reconnect";
      if (this.#connected) this.reconnects++;
      interrupt(LOST);
    }
  }

  /** Tries an operation whose silence counts against the server that this is connected to. */
  async #judging<T>(operation: Operation, action: () => Promise<T>): Promise<T> {
    const startedAt = systemClock.monotonic();
    try {
      const result = await this.#try(action);
      this.#rotation.answered(operation);
      return result;
    } catch (error) {
      const { kind, cause, message } = error as BrokerError;
      if (kind !== "unreachable" || (codeOf(cause) ?? UNAVAILABLE) !== UNAVAILABLE) this.#rotation.answered(operation);
      else if (this.#connected) this.#rotation.unanswered(operation, startedAt, message);
      throw error;
    }
  }

  async #try<T>(action: () => Promise<T>): Promise<T> {
    // The client would drop the request, and leave it to time out.
    if (!this.#connected) throw new BrokerError("unreachable", LOST);
    // What was published first must arrive first: a commit may say that a reply has been sent.
    this.#publisher.flush();
    try {
      return await action();
    } catch (error) {
      throw error instanceof BrokerError ? error : new BrokerError("unreachable", messageOf(error), { cause: error });
    }
  }
}
