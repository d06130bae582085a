import { headers, type Msg, type NatsConnection } from "@nats-io/transport-node";
import { systemClock } from "../../runtime/base/clock.ts";
import { Deadlines, type Expiring } from "../../runtime/base/deadlines.ts";
import { deferred } from "../../runtime/base/deferred.ts";
import { BrokerError } from "../../runtime/base/errors.ts";
import { exceeds } from "../../runtime/base/text.ts";
import { refusalOf } from "./write_errors.ts";

interface Pending extends Expiring, PromiseWithResolvers<number> {}

interface Acknowledgement {
  readonly stream?: string;
  readonly seq?: number;
  readonly error?: { readonly err_code: number; readonly description: string };
}

const TIMEOUT_MS = 3_000;
const NOBODY: Acknowledgement = { error: { err_code: 0, description: "its stream is missing or has no leader" } };

/** Publishes to streams and waits for their acknowledgements, without the timer and errors of a client request. */
export class Appender {
  readonly #connection: NatsConnection;
  readonly #inbox: string;
  readonly #pending = new Map<number, Pending>();
  readonly #deadlines = new Deadlines(systemClock);
  #count = 0;

  constructor(connection: NatsConnection, inbox: string) {
    this.#connection = connection;
    this.#inbox = `${inbox}.`;
    connection.subscribe(`${inbox}.*`, {
      callback: (error, message) => {
        if (!error) this.#hear(message);
      },
    });
  }

  append(subject: string, data: string | Uint8Array, expected: number | undefined): Promise<number> {
    if (isOver(data, this.#connection.info?.max_payload ?? Infinity)) {
      return Promise.reject(new BrokerError("too_large", "the message is over the server's max_payload"));
    }
    const id = ++this.#count;
    const expire = (): void => this.#fail(id, `no acknowledgement within ${TIMEOUT_MS} ms`);
    const pending: Pending = { ...deferred<number>(), deadline: 0, watchedAt: 0, expire };
    const fence = expected === undefined ? undefined : headers();
    fence?.set("Nats-Expected-Last-Subject-Sequence", String(expected));
    this.#connection.publish(subject, data, { reply: this.#inbox + id, headers: fence });
    this.#pending.set(id, pending);
    this.#deadlines.watch(pending, systemClock.monotonic() + TIMEOUT_MS);
    return pending.promise;
  }

  /** Gives up on everything in flight. The client drops what is published while it is disconnected. */
  interrupt(reason: string): void {
    for (const id of this.#pending.keys()) this.#fail(id, reason);
    this.#deadlines.close();
  }

  #hear(message: Msg): void {
    const id = Number(message.subject.slice(this.#inbox.length));
    const { stream, seq, error } = acknowledgementIn(message);
    // Any subscriber may answer, and only the stream's word counts.
    if (error?.err_code !== undefined) this.#take(id)?.reject(refusalOf(error.err_code, error.description));
    else if (stream && seq) this.#take(id)?.resolve(seq);
  }

  #fail(id: number, reason: string): void {
    this.#take(id)?.reject(new BrokerError("unreachable", reason));
  }

  #take(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    if (pending !== undefined && this.#pending.delete(id)) this.#deadlines.forget(pending);
    return pending;
  }
}

function isOver(data: string | Uint8Array, limitBytes: number): boolean {
  return typeof data === "string" ? exceeds(data, limitBytes) : data.length > limitBytes;
}

function acknowledgementIn(message: Msg): Acknowledgement {
  try {
    return message.data.length === 0 && message.headers?.code === 503 ? NOBODY : message.json() ?? {};
  } catch {
    return {};
  }
}
