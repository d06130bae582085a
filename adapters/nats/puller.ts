import { createInbox, type Msg, type NatsConnection, type Subscription } from "@nats-io/transport-node";
import { BrokerError } from "../../runtime/base/errors.ts";
import type { Stored } from "../../runtime/wire/broker.ts";
import { headersOf, statusLineOf } from "./headers.ts";
import type { PullBudget } from "./pull_budget.ts";

/** What the server counts against a pull's bytes. The client's messages have this, though their type does not say so. */
type Sized = Msg & { size(): number };

/** The consumer to pull from. */
export interface PullSource {
  /** Where pulls are sent. */
  readonly subject: string;
  readonly consumer: string;
  /** The server's `max_request_batch`, if it has one. */
  readonly maxBatch: number | undefined;
}

const BATCH = 2_000;
const HEARTBEAT_MS = 1_000;
const MISSED_HEARTBEATS = 3;
/** In a cluster, word of a new consumer can reach our server after the first pull has. */
const FIRST_PULL_TRIES = 40;
const FIRST_PULL_EVERY_MS = 25;
const DOT = 46;
const ZERO = 48;

/**
 * Pulls from one consumer, a bounded batch at a time. The client's ordered consumer resumes by sequence after a fault,
 * which skips messages if the stream has been renumbered, and takes 30 seconds to notice one. This fails quickly instead,
 * and its reader starts over.
 */
export class Puller {
  readonly #connection: NatsConnection;
  readonly #subject: string;
  readonly #budget: PullBudget;
  readonly #batch: number;
  readonly #consumer: string;
  readonly #inbox: string;
  readonly #subscription: Subscription;
  readonly #silenceTimer: ReturnType<typeof setInterval>;
  #buffer: Stored[] = [];
  /** How many messages, and how many bytes, the open pull may still bring. */
  #expected = 0;
  #bytesLeft = 0;
  #request = "";
  /** Where it is with a message that no ordinary pull can hold. */
  #large: "none" | "awaiting its turn" | "asked for" = "none";
  #drained = false;
  #delivered = 0;
  #silentFor = 0;
  #idle = false;
  #triesLeft = FIRST_PULL_TRIES;
  #nextTry: ReturnType<typeof setTimeout> | undefined;
  #failure: BrokerError | undefined;
  #wake: (() => void) | undefined;
  /** Where the numbers start in an acknowledgement subject. */
  #numbersAt = 0;

  constructor(connection: NatsConnection, budget: PullBudget, { subject, consumer, maxBatch }: PullSource) {
    this.#connection = connection;
    this.#budget = budget;
    this.#subject = subject;
    this.#consumer = consumer;
    this.#batch = Math.min(BATCH, maxBatch || BATCH);
    const inbox = this.#inbox = createInbox();
    this.#subscription = connection.subscribe(inbox, {
      callback: (error, message) => error ? this.fail(error.message) : this.#hear(message),
    });
    // Counted in ticks and not in time, so that a stall of this process is not taken for one of the server.
    this.#silenceTimer = setInterval(() => {
      if (this.#expected > 0 && ++this.#silentFor > MISSED_HEARTBEATS) this.fail("the consumer has gone silent");
    }, HEARTBEAT_MS);
  }

  /** Whether everything that the consumer's replica had has been handed out. */
  get drained(): boolean {
    return this.#drained && this.#buffer.length === 0;
  }

  /** The messages that have come, or none if the server says that it is idle. */
  async next(): Promise<Stored[]> {
    while (this.#buffer.length === 0 && !this.#idle) {
      if (this.#failure !== undefined) throw this.#failure;
      this.#pull();
      await new Promise<void>((wake) => this.#wake = wake);
    }
    const messages = this.#buffer;
    this.#buffer = [];
    this.#idle = false;
    this.#pull();
    return messages;
  }

  /** Ends it. Messages that have come are still handed out. */
  fail(reason: string): void {
    this.#failure ??= new BrokerError("unreachable", reason);
    clearInterval(this.#silenceTimer);
    clearTimeout(this.#nextTry);
    this.#subscription.unsubscribe();
    this.#endLargePull();
    this.#wake?.();
  }

  #pull(): void {
    if (this.#expected > 0 || this.#large !== "none" || this.#failure !== undefined) return;
    this.#ask(this.#batch, this.#budget.pullBytes);
  }

  #pullLarge(): void {
    this.#large = "awaiting its turn";
    this.#budget.acquire(() => {
      this.#large = "asked for";
      if (this.#failure === undefined) this.#ask(1, undefined);
      else this.#endLargePull();
    });
  }

  #endLargePull(): void {
    if (this.#large !== "asked for") return;
    this.#large = "none";
    this.#budget.release();
  }

  #ask(batch: number, max_bytes: number | undefined): void {
    this.#expected = batch;
    this.#bytesLeft = max_bytes ?? Infinity;
    this.#silentFor = 0;
    this.#request = JSON.stringify({ batch, max_bytes, expires: 30e9, idle_heartbeat: HEARTBEAT_MS * 1e6 });
    this.#send();
  }

  readonly #send = (): void => {
    if (!this.#connection.isClosed()) this.#connection.publish(this.#subject, this.#request, { reply: this.#inbox });
  };

  #hear(message: Msg): void {
    this.#silentFor = 0;
    const { subject } = message;
    if (subject === this.#inbox) this.#hearStatus(message);
    else this.#hearStored(subject, message);
    this.#wake?.();
    this.#wake = undefined;
  }

  #hearStatus({ headers }: Msg): void {
    const { code, description = "" } = headers ?? {};
    if (code === 503 && this.#delivered === 0 && --this.#triesLeft > 0) {
      this.#nextTry = setTimeout(this.#send, FIRST_PULL_EVERY_MS);
    } else if (code === 100) {
      this.#idle = this.#drained = true;
      // The large message has been deleted meanwhile.
      this.#endLargePull();
    } else if (/exceeds maxbytes/i.test(description)) {
      this.#expected = 0;
      if (this.#bytesLeft === this.#budget.pullBytes) this.#pullLarge();
    } else if (code === 408) {
      this.#expected = 0;
      this.#endLargePull();
    } else if (!/batch completed/i.test(description)) {
      // That one follows a pull's last message, so the next pull may be open by now.
      this.fail(`the consumer has ended: ${code} ${description}`);
    }
  }

  /** The reply subject goes on from the consumer's name with `.<deliveries>.<sequence>.<delivery>.<nanoseconds>.<pending>`. */
  #hearStored(subject: string, message: Msg): void {
    const reply = message.reply!;
    this.#numbersAt ||= reply.indexOf(this.#consumer) + this.#consumer.length + 1;
    const sequenceAt = reply.indexOf(".", this.#numbersAt) + 1;
    const deliveryAt = reply.indexOf(".", sequenceAt) + 1;
    const timeAt = reply.indexOf(".", deliveryAt) + 1;
    this.#delivered++;
    if (numberAt(reply, deliveryAt, timeAt) !== this.#delivered) {
      this.fail("a message was lost on its way");
      return;
    }
    const sequence = numberAt(reply, sequenceAt, deliveryAt);
    const pendingAt = reply.indexOf(".", timeAt) + 1;
    const storedAt = numberAt(reply, timeAt, pendingAt - 4);
    this.#drained = reply.charCodeAt(pendingAt) === ZERO;
    const headers = headersOf(message);
    this.#buffer.push({
      subject,
      data: message.data,
      headers,
      status: statusLineOf(message, headers),
      sequence,
      storedAt,
    });
    // A pull whose bytes run out exactly ends with no word from the server.
    this.#bytesLeft -= (message as Sized).size();
    this.#expected = this.#bytesLeft > 0 ? this.#expected - 1 : 0;
    this.#endLargePull();
  }
}

function numberAt(text: string, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end && text.charCodeAt(at) !== DOT; at++) value = value * 10 + (text.charCodeAt(at) - ZERO);
  return value;
}
