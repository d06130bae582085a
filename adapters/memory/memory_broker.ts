import type { Clock } from "../../runtime/base/clock.ts";
import { BrokerError } from "../../runtime/base/errors.ts";
import { toBytes } from "../../runtime/base/text.ts";
import { Fifo } from "../../runtime/queues/fifo.ts";
import type { Broker, Message, MessageHeaders, Stored, StreamSize } from "../../runtime/wire/broker.ts";
import { LagCheck } from "../../runtime/wire/lag_check.ts";
import { Obstacles } from "../../runtime/wire/obstacles.ts";
import { type Matcher, matcherOf, type Subjects } from "../../runtime/wire/subjects.ts";
import type { MemoryServer } from "./memory_server.ts";

/** What a connection asks of the server and waits for. */
export type Operation = "append" | "last" | "count" | "read" | "trim" | "load" | "save";

/** How an operation can go wrong. Each ends in a timeout. A `late` one takes effect only after that. */
export type Mishap = "lost" | "unacknowledged" | "late";

/** How slow and unreliable a connection is. By default it is neither. */
export interface Faults {
  /** How long the next message takes, one way. Messages never overtake one another. */
  latencyMs?: () => number;
  /** What becomes of an operation on a subject or document. */
  mishap?: (operation: Operation, subject: string) => Mishap | undefined;
  /** Whether a new reader lands on a replica that stands still at what the stream holds now, while its heartbeats go on. */
  lagging?: (filter: string) => boolean;
  /** Whether the store is at its limit. Then every append and save is refused, while reading and trimming go on. */
  storeFull?: () => boolean;
}

const TIMEOUT_MS = 3_000;
const IDLE_MS = 1_000;
const BATCH = 2_000;
const MAX_PAYLOAD = 1024 * 1024;

/** A connection to a {@link MemoryServer}: the twin of the NATS broker. One contract test holds the two together. */
export class MemoryBroker implements Broker {
  readonly subjects: Subjects;
  readonly partitions: number;
  reconnects = 0;
  faults: Faults = {};
  readonly #server: MemoryServer;
  readonly #clock: Clock;
  readonly #obstacles: Obstacles;
  readonly #toServer: (arrive: () => void) => void;
  readonly #fromServer: (arrive: () => void) => void;
  readonly #pending = new Set<(error: BrokerError) => void>();
  readonly #subscriptions = new Set<{ readonly wanted: Matcher; readonly onNoResponders: (reply: string) => void }>();
  #connected = true;
  /** Counts disconnections. What was on its way from the server during one is lost. */
  #epoch = 0;

  /** Whatever comes from the server comes by `clock`, so that a frozen process hears nothing. */
  constructor(server: MemoryServer, clock: Clock = server.clock) {
    this.subjects = server.subjects;
    this.partitions = server.partitions;
    this.#server = server;
    this.#clock = clock;
    this.#obstacles = new Obstacles(clock, server.subjects);
    this.#toServer = this.#wire(server.clock);
    this.#fromServer = this.#wire(clock);
  }

  get syncMs(): number {
    return this.#server.syncMs;
  }

  get obstacle(): string | undefined {
    return this.#obstacles.first;
  }

  async append(subject: string, data: string | Uint8Array, expected?: number): Promise<number> {
    const message = messageWith(subject, data);
    const appended = this.#ask("append", subject, () => this.#server.append(message, expected));
    this.#obstacles.watchAppend(subject, appended);
    return await appended;
  }

  last(filter: string): Promise<Stored | undefined> {
    return this.#ask("last", filter, () => this.#server.streamOf(filter).last(matcherOf(filter)));
  }

  count(filter: string): Promise<number> {
    return this.#ask("count", filter, () => this.#server.streamOf(filter).count(matcherOf(filter)));
  }

  sizeOf(subject: string): Promise<StreamSize> {
    return this.#ask("count", subject, () => {
      const { messages, bytes } = this.#server.streamOf(subject);
      return { messages: messages.length, bytes };
    });
  }

  read(filter: string, from: number, signal: AbortSignal): AsyncIterable<readonly Stored[]> {
    return this.#obstacles.watchRead(filter, this.#read(filter, from, signal));
  }

  async *#read(filter: string, from: number, signal: AbortSignal): AsyncGenerator<readonly Stored[]> {
    const epoch = this.#epoch;
    const stream = await this.#ask("read", filter, () => this.#server.streamOf(filter));
    const wanted = matcherOf(filter);
    if (this.faults.lagging?.(filter)) {
      const lag = new LagCheck(this.#clock, async () => (await this.last(filter))?.sequence ?? 0);
      // It has fallen behind already: of what there is to read, it lacks the last.
      let messages = stream.from(wanted, from, BATCH).slice(0, -1);
      do {
        from = (messages.at(-1)?.sequence ?? from - 1) + 1;
        yield messages;
        await this.#exchange<void>((answer) => [this.#server.clock.after(IDLE_MS, answer)], signal);
        if (epoch !== this.#epoch) throw lostConnection();
        messages = [];
      } while (!signal.aborted && !lag.isBehind(from - 1));
    }
    // Silence is reported once and not every second, or a month on the virtual clock would take minutes.
    for (let idleMs = IDLE_MS; !signal.aborted;) {
      if (epoch !== this.#epoch) throw lostConnection();
      const messages = await this.#exchange<readonly Stored[]>((answer) => {
        const pull = (): void => answer(stream.from(wanted, from, BATCH));
        if (stream.from(wanted, from, 1).length > 0) {
          pull();
          return [];
        }
        const stops = [stream.onNext(wanted, pull)];
        return idleMs === Infinity ? stops : [...stops, this.#server.clock.after(idleMs, pull)];
      }, signal);
      if (signal.aborted) return;
      idleMs = messages!.length === 0 ? Infinity : IDLE_MS;
      from = (messages!.at(-1)?.sequence ?? from - 1) + 1;
      yield messages!;
    }
  }

  trim(filter: string, upTo: number): Promise<void> {
    return this.#ask("trim", filter, () => this.#server.streamOf(filter).trim(matcherOf(filter), upTo));
  }

  /** No node of the first release runs in memory. */
  raiseFormat(): Promise<void> {
    return Promise.resolve();
  }

  publish(subject: string, data: string | Uint8Array, headers?: MessageHeaders, reply?: string): void {
    const named = headers && Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value.trim()]);
    const message = { ...messageWith(subject, data), headers: named && Object.fromEntries(named), reply };
    if (!this.#connected) return;
    this.#toServer(() => {
      if (reply === undefined || this.#server.hasResponders(subject)) this.#server.publish(message);
      else this.#send(() => this.#subscriptions.values().find(({ wanted }) => wanted(reply))?.onNoResponders(reply));
    });
  }

  subscribe(
    filter: string,
    listener: (message: Message) => void,
    onNoResponders: (replySubject: string) => void = () => {},
  ): () => void {
    const subscription = { wanted: matcherOf(filter), onNoResponders };
    this.#subscriptions.add(subscription);
    let listening = true;
    let stop = (): void => {};
    this.#toServer(() => {
      if (!listening) return;
      stop = this.#server.subscribe(filter, (heard) =>
        this.#send(() => {
          if (listening) listener(heard);
        }));
    });
    return () => {
      listening = false;
      this.#subscriptions.delete(subscription);
      stop();
    };
  }

  /** A server in memory has no permissions. */
  refusals(): number {
    return 0;
  }

  replySubject(): string {
    return this.#server.replySubject();
  }

  load(name: string): Promise<{ readonly text: string; readonly revision: number } | undefined> {
    return this.#ask("load", name, () => this.#server.documents.get(name));
  }

  save(name: string, text: string, revision: number): Promise<boolean> {
    return this.#ask("save", name, () => this.#server.save(name, text, revision));
  }

  /** Cuts the connection. What has been sent still arrives, but nothing is heard of it. */
  disconnect(): void {
    this.#connected = false;
    this.#epoch++;
    for (const fail of [...this.#pending]) this.#clock.soon(() => fail(lostConnection()));
  }

  /** Restores the connection and its subscriptions. */
  reconnect(): void {
    if (!this.#connected) this.reconnects++;
    this.#connected = true;
  }

  async #ask<T>(operation: Operation, subject: string, act: () => T): Promise<T> {
    const mishap = this.faults.mishap?.(operation, subject);
    const attempt = (): () => T => {
      try {
        if ((operation === "append" || operation === "save") && this.faults.storeFull?.()) {
          throw new BrokerError("full", "the stream or its disk is full (insufficient resources)");
        }
        const value = act();
        return () => value;
      } catch (error) {
        return () => {
          throw error;
        };
      }
    };
    const outcome = await this.#exchange<() => T>((answer) => {
      const { clock } = this.#server;
      if (mishap === undefined) {
        answer(attempt());
        return [];
      }
      if (mishap === "unacknowledged") attempt();
      if (mishap === "late") clock.after(TIMEOUT_MS + 4 * (this.faults.latencyMs?.() ?? 1), attempt);
      const timeOut = (): never => {
        throw new BrokerError("unreachable", `no acknowledgement within ${TIMEOUT_MS} ms`);
      };
      return [clock.after(TIMEOUT_MS, () => answer(timeOut))];
    });
    return outcome!();
  }

  /** One round trip. `serve` runs at the server and gives what to cancel afterwards. An abort ends it with nothing. */
  #exchange<T>(serve: (answer: (value: T) => void) => (() => void)[], signal?: AbortSignal): Promise<T | undefined> {
    if (!this.#connected) return Promise.reject(lostConnection());
    const { promise, resolve, reject } = Promise.withResolvers<T | undefined>();
    const epoch = this.#epoch;
    let stops: (() => void)[] = [];
    const release = (): void => stops.forEach((stop) => stop());
    const end = <Value>(settle: (value: Value) => void) => (value: Value): void => {
      this.#pending.delete(fail);
      signal?.removeEventListener("abort", abort);
      release();
      settle(value);
    };
    const fail = end(reject);
    const abort = end<Event>(() => resolve(undefined));
    this.#pending.add(fail);
    signal?.addEventListener("abort", abort);
    this.#toServer(() => {
      stops = serve((value) => {
        release();
        if (epoch === this.#epoch) this.#send(() => end(resolve)(value));
      });
      if (!this.#pending.has(fail)) release();
    });
    return promise;
  }

  #send(arrive: () => void): void {
    const epoch = this.#epoch;
    if (!this.#connected) return;
    this.#fromServer(() => {
      if (epoch === this.#epoch) arrive();
    });
  }

  /** One direction of the connection. Each alarm delivers the oldest message, so order holds whatever the delays. */
  #wire(clock: Clock): (arrive: () => void) => void {
    const underWay = new Fifo<() => void>();
    const deliver = (): void => underWay.shift()!();
    return (arrive) => {
      underWay.push(arrive);
      clock.after(this.faults.latencyMs?.() ?? 0, deliver);
    };
  }
}

function messageWith(subject: string, body: string | Uint8Array): Message {
  const data = typeof body === "string" ? toBytes(body) : new Uint8Array(body);
  if (data.length > MAX_PAYLOAD) throw new BrokerError("too_large", "the message is over the server's max_payload");
  return { subject, data, headers: undefined };
}

function lostConnection(): BrokerError {
  return new BrokerError("unreachable", "the connection to NATS was lost");
}
