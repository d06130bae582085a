import type { Answer } from "../actor/command.ts";
import type { Pauses } from "../actor/pauses.ts";
import { backOffMs, type RetryPolicy } from "../actor/retry.ts";
import type { OpenStep, Step } from "../actor/step.ts";
import type { Clock } from "../base/clock.ts";
import type { Deadlines, Expiring } from "../base/deadlines.ts";
import { RequestError } from "../base/errors.ts";
import type { Random } from "../base/random.ts";
import type { Priority } from "../scheduling/priority.ts";
import type { AttemptResult, Switch, Waiter } from "../switches/switch.ts";
import type { Switches } from "../switches/switches.ts";
import type { Broker } from "../wire/broker.ts";
import type { Lease } from "../wire/lease.ts";

/** What all the requests of a partition share. */
export interface RequestServices {
  readonly broker: Broker;
  readonly clock: Clock;
  readonly random: Random;
  readonly lease: Lease;
  readonly switches: Switches;
  readonly pauses: Pauses;
  readonly deadlines: Deadlines;
  readonly partition: number;
  /** The start of every reply subject. */
  readonly prefix: string;
  /** The open requests, by token. */
  readonly open: Map<string, RequestStep>;
}

const BUSY = [408, 429, 503];

/** Whether an answer with this error code, or 0 for none, ends a request. */
export function isFinal(status: number): boolean {
  return status === 0 || (status >= 400 && status < 500 && !BUSY.includes(status));
}

/** Tells a turn how its request ended. */
export function settle(step: Step, [, status, text]: Answer): void {
  if (status === 0) return step.settle(undefined, parse(text));
  step.settle(new RequestError("rejected", status, `${step.subject} answered ${status}: ${text}`));
}

/** One request to a device, through all of its attempts. */
export class RequestStep implements OpenStep, Waiter, Expiring {
  readonly step: Step;
  priority: Priority;
  ticket = 0;
  deadline = 0;
  watchedAt = 0;
  stage: OpenStep["stage"] = "held";
  /** When it was last sent. */
  sentAt = 0;
  readonly #services: RequestServices;
  readonly #token: string;
  readonly #retry: RetryPolicy;
  #switch: Switch | undefined = undefined;
  #sends = 0;
  #failures = 0;
  #cancelRest: (() => void) | undefined = undefined;

  constructor(services: RequestServices, token: string, step: Step, priority: Priority, retry: RetryPolicy) {
    this.#services = services;
    this.#token = token;
    this.step = step;
    this.priority = priority;
    this.#retry = retry;
    services.open.set(token, this);
  }

  /** Joins the queue for its switch. */
  enqueue(): void {
    if (this.stage === "over") return;
    if (this.#paused) {
      this.stage = "paused";
      return;
    }
    this.stage = "queued";
    this.#switch = this.#services.switches.of(this.step.subject);
    this.#switch.enqueue(this);
  }

  /** Leaves the switch's queue if its actor has been paused, and joins it again once it is not. */
  reviewPause(): void {
    if (this.stage === "queued" && this.#paused) this.#switch!.cancel(this);
    else if (this.stage !== "paused") return;
    this.enqueue();
  }

  admit(): void {
    const { broker, clock, deadlines, lease, partition, prefix } = this.#services;
    const { command, name, subject, body, timeoutMs = this.#switch!.timeoutMs } = this.step;
    this.stage = "sent";
    this.sentAt = clock.monotonic();
    deadlines.watch(this, this.sentAt + timeoutMs);
    // Without a lease another node may have moved on to the key's next command.
    if (!lease.held) return;
    const sequence = this.#token.slice(0, -name.length - 1);
    const headers: Record<string, string> = {
      "Lf-Request-Id": `${partition}-${command.options.origin ?? sequence}-${name}`,
      "Lf-Sequence": sequence,
    };
    if (command.options.traceparent !== undefined) headers.traceparent = command.options.traceparent;
    broker.publish(subject, body, headers, `${prefix}${this.#token}-${++this.#sends}`);
  }

  /** A final answer ends the request whichever attempt it answers. Any other counts only for its own attempt. */
  hear(answer: Answer, attempt: number): void {
    const [, status, text] = answer;
    if (isFinal(status)) {
      this.#end("answered");
      settle(this.step, answer);
    } else if (this.stage === "sent" && attempt === this.#sends) {
      this.#failed(BUSY.includes(status) ? "busy" : "answered", status, `answered ${status}: ${text}`);
    }
  }

  expire(): void {
    // Silence says nothing about the switch if this node was cut off from NATS meanwhile.
    const connected = this.#services.lease.heldSince(this.sentAt);
    this.#failed(
      connected ? "silent" : "abandoned",
      undefined,
      `did not answer in ${Math.round(this.deadline - this.sentAt)} ms`,
    );
  }

  promote(priority: Priority): void {
    if (this.#switch !== undefined) this.#switch.promote(this, priority);
    else if (priority < this.priority) this.priority = priority;
  }

  abandon(): void {
    this.#end("abandoned");
  }

  get #paused(): boolean {
    const { type, key } = this.step.command;
    return this.#services.pauses.covers(type, key);
  }

  #failed(result: AttemptResult, status: number | undefined, what: string): void {
    const { clock, random } = this.#services;
    if (this.#release(result)) this.#failures++;
    if (this.#failures < this.#retry.attempts) {
      this.stage = "resting";
      this.#switch!.meter.retries++;
      this.#cancelRest = clock.after(backOffMs(this.#retry, this.#failures, random), () => this.enqueue());
    } else {
      this.#end("abandoned");
      const attempts = `${this.#failures} attempt${this.#failures === 1 ? "" : "s"}`;
      this.step.settle(
        new RequestError("failed", status, `gave up after ${attempts}: ${this.step.subject} ${what}`),
      );
    }
  }

  /** Frees its slot at the switch, and says whether a failure uses up an attempt. */
  #release(result: AttemptResult): boolean {
    const { clock, deadlines } = this.#services;
    const elapsedMs = clock.monotonic() - this.sentAt;
    this.stage = "over";
    deadlines.forget(this);
    if (result === "silent") this.#switch!.meter.timeouts++;
    else if (result !== "abandoned") this.#switch!.meter.answerMs.observe(elapsedMs);
    return this.#switch!.release(this, result, elapsedMs);
  }

  #end(result: AttemptResult): void {
    if (this.stage === "sent") this.#release(result);
    else if (this.stage === "queued") this.#switch!.cancel(this);
    this.#cancelRest?.();
    this.stage = "over";
    this.#services.open.delete(this.#token);
  }
}

function parse(text: string): unknown {
  try {
    return text === "" ? undefined : JSON.parse(text);
  } catch {
    return text;
  }
}
