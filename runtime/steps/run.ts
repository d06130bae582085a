import { type AttemptFailure, FailedAttempt } from "../actor/attempt_failure.ts";
import type { Command } from "../actor/command.ts";
import type { StepError } from "../actor/progress.ts";
import { isInstance } from "../base/gate.ts";
import { OVERRUN_MS } from "../actor/retry.ts";
import type { RunStep, StepAttempt } from "../actor/step.ts";
import { UnstorableResult } from "../actor/step_arguments.ts";
import { toStepError } from "../actor/step_result.ts";
import { CommandError, isTerminal, retryDelayOf } from "../base/errors.ts";
import { atMost } from "../base/retrying.ts";
import { quote } from "../base/text.ts";
import { hash } from "../wire/keys.ts";
import { Attempts, type AttemptServices } from "./attempts.ts";

/** The attempts at the function of `ctx.run` or `ctx.fetch`. */
export class RunAttempts extends Attempts {
  /** The attempt that has not returned yet, even if its time is up. */
  running: Promise<unknown> | undefined = undefined;
  readonly #step: RunStep;
  readonly #typeTimeoutMs: number;
  #abort: AbortController | undefined = undefined;
  #thrown: StepError | undefined = undefined;

  constructor(services: AttemptServices, command: Command, name: string, step: RunStep, typeTimeoutMs: number) {
    super(services, command, name, step.switch);
    this.#step = step;
    this.#typeTimeoutMs = typeTimeoutMs;
  }

  get canBeDropped(): boolean {
    return this.stage === "resting" && this.running === undefined && this.restIsRecorded;
  }

  /** An attempt that ignores its signal could write after the next one, so that waits for it. */
  override enqueue(): void {
    const { running } = this;
    if (running === undefined) return super.enqueue();
    this.running = undefined;
    void atMost(this.services.clock, OVERRUN_MS, running).then(() => super.enqueue());
  }

  /** It keeps its slot at the switch while it waits for the guard, but its time starts only after that. */
  override admit(): void {
    const { guard, clock } = this.services;
    if (!guard.watch.on || this.#step.kind === "fetch") return super.admit();
    this.stage = "sent";
    this.sentAt = clock.monotonic();
    const isOut = (): boolean => this.stage === "sent";
    const start = (): void => {
      if (isOut()) super.admit();
    };
    guard.runFunction(this.command, start, isOut);
  }

  override expire(): void {
    this.#thrown = undefined;
    this.#stop(new Error(this.describeTimeout(this.timeoutMs)));
    super.expire();
  }

  override abandon(): Promise<unknown> | undefined {
    this.end("abandoned");
    this.#stop(new Error("the step's command has ended, has been cancelled or is moving to another node"));
    return this.running;
  }

  protected get timeoutMs(): number {
    return this.#step.timeoutMs ?? this.switch?.timeoutMs ?? this.#typeTimeoutMs;
  }

  protected send(): void {
    const { command, name } = this;
    const abort = this.#abort = new AbortController();
    // Two hashes, since a receiver would drop one of two steps that had the same id.
    const id = `${this.services.partition}-${command.origin}-${hash(name).toString(36)}${hash(name, 1).toString(36)}`;
    const attempt = {
      id,
      attempt: this.failures + 1,
      get signal(): AbortSignal {
        return abort.signal;
      },
    };
    const settle = <T>(hear: (outcome: T) => void) => (outcome: T): void => {
      if (this.running === running) this.running = undefined;
      if (this.#abort !== abort) return;
      this.#abort = undefined;
      hear(outcome);
    };
    const span = command.trace?.step(name);
    const work = (): Promise<string> => span?.within(() => this.#call(attempt)) ?? this.#call(attempt);
    // Not at once: this may be the middle of a commit's callbacks, or of the switch's loop.
    const running: Promise<void> = this.running = Promise.resolve().then(work).then(
      settle((json) => this.finish(json)),
      settle((error) => this.#hearError(error)),
    );
  }

  protected errorFor({ status, message }: AttemptFailure): StepError {
    if (this.#step.kind === "fetch") return { kind: "request", code: "failed", status, message };
    return { kind: "terminal", ...this.#thrown, code: "failed", message };
  }

  protected describeTimeout(ms: number): string {
    const { kind, label } = this.#step;
    return `${kind === "fetch" ? label : `the step ${quote(label)}`} did not end in ${ms} ms`;
  }

  #call(attempt: StepAttempt): Promise<string> {
    const { observer } = this.services.guard.watch;
    observer?.enter(this.command, this.timeoutMs);
    const result = this.#step.run(attempt);
    observer?.leave();
    return result;
  }

  #hearError(error: unknown): void {
    if (isInstance(error, FailedAttempt)) return this.fail(error.failure);
    if (isInstance(error, UnstorableResult)) {
      const code = error.cause instanceof CommandError ? error.cause.code : "rejected";
      return this.finish("", { ...toStepError(error.cause), code });
    }
    const thrown = this.#thrown = toStepError(error);
    if (isTerminal(error)) return this.finish("", thrown);
    // Nothing tells a sick key from a sick switch here, so the breaker must.
    this.fail({ result: "busy", message: thrown.message, retryAfterMs: retryDelayOf(error) });
  }

  #stop(reason: Error): void {
    const abort = this.#abort;
    this.#abort = undefined;
    abort?.abort(reason);
  }
}
