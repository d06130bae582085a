import type { AttemptFailure } from "../actor/attempt_failure.ts";
import type { Command } from "../actor/command.ts";
import { type Due, dueAfter, findRecord, msLeft, type StepError } from "../actor/progress.ts";
import type { RequestStep } from "../actor/step.ts";
import type { Switch } from "../switches/switch.ts";
import type { Broker } from "../wire/broker.ts";
import { type Answer, isAcknowledgement, refusalIn } from "./answer.ts";
import { Attempts, type AttemptServices } from "./attempts.ts";

/** What the requests of a partition share. */
export interface RequestServices extends AttemptServices {
  readonly broker: Pick<Broker, "publish">;
  /** The start of every reply subject. */
  readonly prefix: string;
}

/** The switches of which it has been said that a stream covers their subject. */
const warnedOf = new WeakSet<Switch>();

/**
 * The attempts at a request to a device. One that the device has accepted outlives its turn, and even its node, since
 * it holds a slot at the switch for as long as the device works on it.
 */
export class RequestAttempts extends Attempts {
  /** What is sent. An accepted request has none until its handler has come to it again. */
  step: RequestStep | undefined = undefined;
  declare protected readonly services: RequestServices;
  #sends: number;

  constructor(services: RequestServices, command: Command, name: string, subject: string) {
    super(services, command, name, subject);
    this.#sends = findRecord(command.steps, name)?.lastRefused ?? 0;
  }

  get canBeDropped(): boolean {
    return false;
  }

  /** Takes up a request that a device accepted under an earlier owner. */
  adopt(due: Due): void {
    this.#holdSlot(msLeft(due, this.services.clock.now()));
  }

  /** A final answer ends the request whichever attempt it answers. A failure counts only for its own attempt. */
  hear(answer: Answer, send: number): void {
    if (answer.kind === "accepted") return this.#accept(answer.withinMs);
    if (answer.kind === "failed") return this.#hearFailure(answer.failure, send, answer.byStatusLine);
    if (!isAcknowledgement(answer.text)) return this.finish(answer.text, answer.error);
    const from = this.step === undefined ? "device" : this.step.from;
    if (from !== "stream") this.#warnOfStream(from);
    const refusal = from === "stream" ? refusalIn(answer.text) : undefined;
    if (refusal !== undefined) this.#hearFailure(refusal, send, false);
    else if (from !== "device") this.finish(answer.text);
  }

  /** NATS says that nobody listens. The next attempt comes no sooner than after a timeout, so a device has as long. */
  hearNoResponders(send: number): void {
    if (this.stage !== "sent" || send !== this.#sends) return;
    this.fail({ result: "absent", message: "has no responders", restMs: this.timeoutMs });
  }

  override expire(): void {
    if (this.stage !== "accepted") return super.expire();
    // The device was alive when it accepted, so this is no sign of an outage.
    this.#failAccepted({ result: "answered", message: "accepted the request, and did not complete it in time" });
  }

  override abandon(): undefined {
    if (this.stage === "accepted") this.step = undefined;
    else this.close();
  }

  /** Ends it even if it has been accepted, because its command has ended or moves to another node. */
  close(): void {
    this.end("abandoned");
  }

  protected get timeoutMs(): number {
    return this.step!.timeoutMs ?? this.switch!.timeoutMs;
  }

  protected send(): void {
    const { broker, partition, prefix } = this.services;
    const { command: { position, options, trace }, name } = this;
    const sequence = String(position);
    const headers: Record<string, string> = {
      "Lf-Request-Id": `${partition}-${options.origin ?? sequence}-${name}`,
      "Lf-Sequence": sequence,
    };
    const traceparent = trace?.step(name)?.traceparent ?? options.traceparent;
    if (traceparent !== undefined) headers.traceparent = traceparent;
    broker.publish(this.switchName!, this.step!.body, headers, `${prefix}${sequence}-${name}-${++this.#sends}`);
  }

  protected errorFor({ status, message }: AttemptFailure): StepError {
    return { kind: "request", code: "failed", status, message: `${this.switchName} ${message}` };
  }

  protected describeTimeout(ms: number): string {
    return `did not answer in ${ms} ms`;
  }

  #hearFailure(failure: AttemptFailure, send: number, byStatusLine: boolean): void {
    const { command, name, services: { store } } = this;
    if (byStatusLine) {
      const record = store.recordOf(command, name);
      record.lastRefused = Math.max(record.lastRefused, send);
      store.save(command, record);
    }
    // `client.complete` knows no send, and nor does a node that has adopted the request.
    const current = send === this.#sends || send === 0;
    if (this.stage === "accepted" && (current || send > this.#sends)) this.#failAccepted(failure);
    else if (this.stage === "sent" && current) this.fail(failure);
  }

  #accept(withinMs: number): void {
    const { command, name, services: { store, clock } } = this;
    const record = store.recordOf(command, name);
    record.acceptedBy = this.switchName;
    record.due = dueAfter(withinMs, clock.now());
    store.save(command, record);
    this.#holdSlot(withinMs);
    this.switch!.accepted(this);
  }

  #holdSlot(forMs: number): void {
    const { switches, deadlines, clock } = this.services;
    if (this.stage !== "sent" && this.stage !== "accepted") {
      this.leave("abandoned");
      this.sentAt = clock.monotonic();
      this.switch = switches.of(this.switchName!);
      this.switch.adopt(this);
    }
    this.stage = "accepted";
    this.uncertain = true;
    deadlines.watch(this, clock.monotonic() + forMs);
  }

  #failAccepted(failure: AttemptFailure): void {
    const { command, name, services: { store } } = this;
    const record = store.recordOf(command, name);
    record.acceptedBy = record.due = undefined;
    store.save(command, record);
    if (this.step === undefined) this.close();
    else this.fail(failure);
  }

  #warnOfStream(from: "device" | undefined): void {
    if (this.switch === undefined || warnedOf.has(this.switch)) return;
    warnedOf.add(this.switch);
    const message = from === "device"
      ? "a stream covers the subject of a switch; its acknowledgements are not taken for answers"
      : 'a stream\'s acknowledgement is taken for the answer to a request; give ctx.request { from: "device" } or { from: "stream" }';
    this.services.log("warn", message, { subject: this.switchName });
  }
}
