import type { Clock } from "../../runtime/base/clock.ts";
import { type Duration, toMilliseconds } from "../../runtime/base/duration.ts";
import { messageOf } from "../../runtime/base/errors.ts";
import { toText } from "../../runtime/base/text.ts";
import type { Broker, Message, MessageHeaders } from "../../runtime/wire/broker.ts";
import { errorHeaders } from "../../runtime/wire/replies.ts";
import { matches } from "../../runtime/wire/subjects.ts";

/** One attempt at a request, as a device sees it. */
export interface DeviceRequest<Body = unknown> {
  /** The subject that the handler gave to `ctx.request`. */
  readonly subject: string;
  /** What the handler sent, after its trip through JSON. */
  readonly body: Body;
  /** `Lf-Request-Id`: the same on every resend. */
  readonly id: string;
  /** `Lf-Sequence`: higher for each later command of the key. */
  readonly sequence: number;
  /** When it arrived, on the test's clock. */
  readonly at: number;
}

/** Gives a device's answer. To answer with an error, throw one: its `status` is the code, which is otherwise 500. */
export type Responder<Body = unknown> = (request: DeviceRequest<Body>) => unknown;

/** A scripted device. Failures and silences are used up in the order in which they were given. */
export interface Device {
  /** Answers the next requests with an error code. One of 4xx is final, except 408 and 429; others are retried. */
  fail(status: number, times?: number, options?: { readonly retryAfter?: Duration }): Device;
  /** Answers the next requests with `Lf-Accepted`. Give each its final answer with `client.complete(request.id)`. */
  accept(within: Duration, times?: number): Device;
  /** Leaves the next requests unanswered. With `Infinity` the device is down. */
  ignore(times?: number): Device;
  /** Has each later answer take this long. */
  delay(duration: Duration): Device;
  /** Forgets the failures and silences that are left. */
  recover(): Device;
}

/** Plays every device of a test, and keeps what they were asked. */
export class Devices {
  readonly requests: DeviceRequest[] = [];
  /** The responders that are at work. */
  readonly answering: Set<Promise<unknown>> = new Set();
  readonly #broker: Broker;
  readonly #clock: Clock;
  readonly #devices: ScriptedDevice[] = [];
  readonly #delays: () => number[];

  /** `delays` says how much later than it should each copy of an answer is sent. */
  constructor(broker: Broker, clock: Clock, delays: () => number[] = () => [0]) {
    this.#delays = delays;
    this.#broker = broker;
    this.#clock = clock;
    broker.subscribe(">", (message) => this.#hear(message));
  }

  add(filter: string, responder: Responder): Device {
    this.#devices.push(new ScriptedDevice(filter, responder));
    return this.#devices.at(-1)!;
  }

  #hear({ subject, data, headers, reply }: Message): void {
    const id = headers?.["lf-request-id"];
    if (id === undefined || reply === undefined) return;
    const body: unknown = data.length === 0 ? undefined : JSON.parse(toText(data));
    const request = { subject, body, id, sequence: Number(headers!["lf-sequence"]), at: this.#clock.now() };
    this.requests.push(request);
    const device = this.#devices.findLast(({ filter }) => matches(filter, subject));
    const responder = device?.next();
    if (responder !== undefined) this.#clock.after(device!.delayMs, () => this.#answer(responder, request, reply));
  }

  #answer(responder: Responder, request: DeviceRequest, reply: string): void {
    const delays = this.#delays();
    const send = (body: string, headers?: MessageHeaders): void => {
      for (const delayMs of delays) {
        if (delayMs === 0) this.#broker.publish(reply, body, headers);
        else this.#clock.after(delayMs, () => this.#broker.publish(reply, body, headers));
      }
    };
    const answered: Promise<unknown> = Promise.try(responder, request)
      .then((answer) => answer instanceof BareAnswer ? send("", answer.headers) : send(JSON.stringify(answer) ?? ""))
      .catch((error) => send("", errorHeaders(Number(error?.status) || 500, messageOf(error))))
      .finally(() => this.answering.delete(answered));
    this.answering.add(answered);
  }
}

class ScriptedDevice implements Device {
  readonly filter: string;
  delayMs = 0;
  readonly #responder: Responder;
  #script: { readonly responder: Responder | undefined; times: number }[] = [];

  constructor(filter: string, responder: Responder) {
    this.filter = filter;
    this.#responder = responder;
  }

  fail(status: number, times = 1, { retryAfter }: { readonly retryAfter?: Duration } = {}): Device {
    if (!(status >= 400 && status < 600)) throw new RangeError(`status must be from 400 to 599, but is ${status}`);
    const wait = retryAfter === undefined ? undefined : { "Retry-After": toSeconds(retryAfter, "retryAfter") };
    return this.#then(() => new BareAnswer({ ...errorHeaders(status, "scripted failure"), ...wait }), times);
  }

  accept(within: Duration, times = 1): Device {
    const headers = { "Lf-Accepted": toSeconds(within, "the time to complete a request") };
    return this.#then(() => new BareAnswer(headers), times);
  }

  ignore(times = 1): Device {
    return this.#then(undefined, times);
  }

  delay(duration: Duration): Device {
    this.delayMs = Math.ceil(toMilliseconds(duration, "a device's delay"));
    return this;
  }

  recover(): Device {
    this.#script = [];
    return this;
  }

  /** Who answers the next request, if anyone does. */
  next(): Responder | undefined {
    const [scripted] = this.#script;
    if (scripted === undefined) return this.#responder;
    scripted.times--;
    if (scripted.times <= 0) this.#script.shift();
    return scripted.responder;
  }

  #then(responder: Responder | undefined, times: number): Device {
    if (times > 0) this.#script.push({ responder, times });
    return this;
  }
}

/** An answer that has only headers. */
class BareAnswer {
  readonly headers: MessageHeaders;

  constructor(headers: MessageHeaders) {
    this.headers = headers;
  }
}

function toSeconds(duration: Duration, name: string): string {
  return String(toMilliseconds(duration, name) / 1000);
}
