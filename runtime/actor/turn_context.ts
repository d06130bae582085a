import type { Clock } from "../base/clock.ts";
import type { Duration } from "../base/duration.ts";
import { failsAs, messageOf, TerminalError } from "../base/errors.ts";
import { addToTurn, isInstance, limitFor, toLogFields, toSafeText, TurnTooLarge } from "../base/gate.ts";
import { toJson } from "../base/json.ts";
import { EFFECTS_PER_TURN, INPUT_BYTES, type Limits, TURN_BYTES } from "../base/limits.ts";
import type { Log, LogFields } from "../base/log.ts";
import type { Tracer } from "../base/tracer.ts";
import { idAt } from "../wire/command_id.ts";
import { checkAddress } from "../wire/keys.ts";
import { optionsFromSender, type SendOptions } from "../wire/options.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { ActorType } from "./actor_type.ts";
import type { Command } from "./command.ts";
import type { Context, FetchOptions, RequestOptions, StepCallOptions, StepOptions } from "./context.ts";
import { type Fetch, fetchStep } from "./fetch_step.ts";
import { REPLAYED_NOW } from "./replay_clock.ts";
import type { Actor } from "./signatures.ts";
import type { Send, Step, StepAttempt } from "./step.ts";
import { callStep, requestStep, runStep, signalStep, sleepStep } from "./step_arguments.ts";
import type { TimerOptions } from "./timer.ts";
import type { TimerDraft } from "./timer_draft.ts";

/** What a turn wants committed. Whatever is `undefined` stays as it is, and a `null` state is deleted. */
export interface Changes {
  readonly state?: string | null | undefined;
  readonly timers?: TimerDraft | undefined;
  readonly sends?: readonly Send[] | undefined;
}

/** What is the same for every turn of one type in one partition. */
export interface Setting {
  readonly type: ActorType;
  readonly partition: number;
  readonly clock: Clock;
  readonly log: Log;
  /** For lines that commands can bring on in any number. */
  readonly limitedLog: Log;
  readonly fetch: Fetch;
  readonly tracer: Tracer | undefined;
  readonly limits: Limits;
  readonly subjects: Subjects;
}

/** What a context reads from the attempt that it belongs to. */
export interface Attempt {
  readonly setting: Setting;
  readonly command: Command;
  readonly attempt: number;
  readonly signal: AbortSignal;
  storedState(): string | undefined;
  draftTimers(): TimerDraft;
  /** The input as the handler got it, for `onFailure`. */
  freshInput(): unknown;
  step(step: Step): Promise<unknown>;
  /** The time as it was when the first run of the handler came to this point. */
  replayedNow(): number;
}

/** What `ctx.supersede` throws. It is no `Error`, since a stale list throws millions and needs no stack traces. */
export class Superseded {
  readonly message: string;

  constructor(message: string) {
    this.message = message;
  }
}

const UNREAD = Symbol("unread");

/** The context of one attempt. It changes nothing: it collects what the handler wants, for the turn to commit. */
export class TurnContext implements Context {
  readonly #turn: Attempt;
  #state: unknown = UNREAD;
  /** The stored text that the state was read from, or that it replaces. */
  #stored: string | undefined = undefined;
  #assigned = false;
  #cleared = false;
  #timers: TimerDraft | undefined = undefined;
  #sends: Send[] | undefined = undefined;
  /** The size of its sends, calls and requests. */
  #bytes = 0;
  /** Whether the function of a step is running, up to its first `await`. */
  #inStep = false;

  constructor(turn: Attempt) {
    this.#turn = turn;
  }

  /** What the handler has asked for. Throws a `CommandError` if that cannot be stored. */
  static changesOf(ctx: TurnContext): Changes {
    const state = ctx.#stateToStore();
    ctx.#timers?.checkSize(ctx.#turn.setting.limits.stateBytes);
    return { state, timers: ctx.#timers, sends: ctx.#sends };
  }

  get state(): unknown {
    if (this.#state === UNREAD) {
      this.#state = this.#turn.setting.type.decodeState(this.#readStored());
    }
    return this.#state;
  }

  set state(state: unknown) {
    if (this.#state === UNREAD) this.#refuseNewerState();
    this.#state = state;
    this.#assigned = true;
  }

  get type(): string {
    return this.#turn.command.type;
  }

  get key(): string {
    return this.#turn.command.key;
  }

  get command(): string {
    return this.#turn.command.name;
  }

  get id(): string {
    return idAt(this.#turn.setting.partition, this.position);
  }

  get attempt(): number {
    return this.#turn.attempt;
  }

  get storedAt(): number {
    return this.#turn.command.storedAt;
  }

  get issuedAt(): number {
    return this.#turn.command.issuedAt;
  }

  get position(): number {
    return this.#turn.command.origin;
  }

  get traceparent(): string | undefined {
    return this.#turn.command.options.traceparent;
  }

  get signal(): AbortSignal {
    return this.#turn.signal;
  }

  now(): number {
    return this.#turn.setting.clock.now();
  }

  [REPLAYED_NOW](): number {
    return this.#turn.replayedNow();
  }

  request<Answer>(subject: string, body?: unknown, options?: RequestOptions): Promise<Answer> {
    try {
      this.#refuseInStep();
      const step = requestStep(this.#turn.setting.subjects, subject, body, options);
      this.#bytes = addToTurn(this.#bytes, step.body);
      return this.#turn.step(step) as Promise<Answer>;
    } catch (error) {
      throw misuse("request", error);
    }
  }

  run<Result>(name: string, run: (attempt: StepAttempt) => unknown, options?: StepOptions): Promise<Result> {
    const { type } = this.#turn.setting;
    return this.#step("run", () => {
      if (typeof run !== "function") throw new Error("after its name comes the function to run");
      const settled = (attempt: StepAttempt): unknown => type.effects.settle(this.#asStep(run, attempt), attempt);
      return runStep(name, settled, options, type.retry);
    });
  }

  fetch(url: string | URL, init?: FetchOptions): Promise<Response> {
    const { fetch, type, tracer } = this.#turn.setting;
    // An attempt runs within its step's span, where the application has a context manager.
    const traceparent = (): string | undefined => tracer?.current() ?? this.#outgoingTraceparent;
    return this.#step("fetch", () => fetchStep(fetch, url, init, type.retry, { traceparent, now: () => this.now() }));
  }

  sleep(duration: Duration): Promise<void> {
    return this.#step("sleep", () => sleepStep(duration));
  }

  call<Result>(actor: Actor | string, key: string, command: string, ...rest: unknown[]): Promise<Result> {
    const options = rest[1] as StepCallOptions | undefined;
    return this.#step("call", () => callStep(this.#toSend(actor, key, command, rest[0], options), options));
  }

  waitFor<Value>(name: string, options?: { readonly timeout?: Duration }): Promise<Value> {
    const waiting = this.#step<Value>("waitFor", () => signalStep(name, options));
    if (this.#sends !== undefined) {
      const { type, key, command } = this;
      const message =
        "a handler waits for a signal, but its sends leave only when it ends; to ask and wait, use ctx.call";
      this.#turn.setting.limitedLog("warn", message, { type, key, command });
    }
    return waiting;
  }

  send(actor: Actor | string, key: string, command: string, ...rest: unknown[]): void {
    try {
      this.#refuseInStep();
      const send = this.#toSend(actor, key, command, rest[0], rest[1] as SendOptions | undefined);
      const sends = this.#sends ??= [];
      if (sends.length === EFFECTS_PER_TURN) throw new Error(`a turn can send at most ${EFFECTS_PER_TURN} commands`);
      sends.push(send);
    } catch (error) {
      throw misuse("send", error);
    }
  }

  schedule(name: string, timer: TimerOptions): number {
    try {
      this.#refuseInStep();
      const { type, limits } = this.#turn.setting;
      // Each field is read once, so that what is checked is what is stored.
      const { command, input, after, at, cron, timeZone } = timer;
      type.action(command);
      if (cron !== undefined && (typeof cron !== "string" || typeof (timeZone ?? "") !== "string")) {
        throw new Error("cron and timeZone must be text");
      }
      const draft = this.#timerDraft;
      const time = draft.schedule(name, { command, input, after, at, cron, timeZone } as TimerOptions, this.now());
      if (draft.addedBytes > Math.max(TURN_BYTES, limits.stateBytes)) throw new TurnTooLarge();
      return time;
    } catch (error) {
      throw misuse("schedule", error);
    }
  }

  cancel(name: string): void {
    this.#timerDraft.cancel(name);
  }

  firesAt(name: string): number | undefined {
    return this.#timerDraft.firesAt(name);
  }

  clear(): void {
    if (this.#state === UNREAD) this.#refuseNewerState();
    this.#state = UNREAD;
    this.#stored = undefined;
    this.#assigned = false;
    this.#cleared = true;
    this.#timerDraft.clear();
  }

  supersede(reason: string): never {
    if (this.#inStep) throw misuse("supersede", "it cannot end the command from the function of ctx.run");
    throw new Superseded(toSafeText(reason));
  }

  log(message: string, fields?: LogFields): void {
    const { type, key, command, id, traceparent } = this;
    this.#turn.setting.log("info", toSafeText(message), {
      ...toLogFields(fields),
      type,
      key,
      command,
      id,
      traceparent,
    });
  }

  /** `traceparent` itself stays what the sender gave, so that it is the same on every run of the handler. */
  get #outgoingTraceparent(): string | undefined {
    return this.#turn.command.trace?.span.traceparent ?? this.traceparent;
  }

  #step<Result>(method: string, make: () => Step): Promise<Result> {
    try {
      this.#refuseInStep();
      return this.#turn.step(make()) as Promise<Result>;
    } catch (error) {
      throw misuse(method, error);
    }
  }

  #asStep(run: (attempt: StepAttempt) => unknown, attempt: StepAttempt): unknown {
    this.#inStep = true;
    try {
      return run(attempt);
    } finally {
      this.#inStep = false;
    }
  }

  #refuseInStep(): void {
    if (this.#inStep) throw new Error("a rerun skips the function of ctx.run, so use this in the handler itself");
  }

  #toSend(actor: Actor | string, key: string, command: string, input: unknown, given: SendOptions | undefined): Send {
    const type = typeof actor === "string" ? actor : actor.type;
    checkAddress(type, key, command ?? "");
    const options = optionsFromSender({ traceparent: this.#outgoingTraceparent, ...given }, this.now());
    const body = toJson(input, "input", INPUT_BYTES);
    this.#bytes = addToTurn(this.#bytes, body);
    return [type, key, command, body, options];
  }

  /** A state that is over a lowered limit may stay as it is or shrink, or nobody could ever mend it. */
  #encodeState(limitBytes: number): string {
    const { type } = this.#turn.setting;
    try {
      return type.encodeState(this.#state, limitBytes);
    } catch (error) {
      const allowed = limitFor(this.#turn.storedState(), limitBytes);
      if (allowed === limitBytes) throw error;
      return type.encodeState(this.#state, allowed);
    }
  }

  /** State of a newer version must not be replaced unread. State that cannot be migrated may: that is how to mend it. */
  #refuseNewerState(): void {
    const stored = this.#readStored();
    if (stored !== undefined) this.#turn.setting.type.checkVersion(stored);
  }

  #readStored(): string | undefined {
    this.#stored = this.#cleared ? undefined : this.#turn.storedState();
    return this.#stored;
  }

  /** A state that is as it was is not written again, and a new key's is not stored for having been looked at. */
  #stateToStore(): Changes["state"] {
    const { type, limits } = this.#turn.setting;
    const untouched = this.#cleared ? null : undefined;
    if (this.#state === UNREAD) return untouched;
    const text = this.#encodeState(limits.stateBytes);
    const same = this.#stored === undefined ? !this.#assigned && type.isInitial(text) : text === this.#stored;
    return same ? untouched : text;
  }

  get #timerDraft(): TimerDraft {
    this.#timers ??= this.#turn.draftTimers();
    return this.#timers;
  }
}

/** Wrong arguments would be wrong on every attempt, so they are not retried. */
function misuse(method: string, cause: unknown): TerminalError {
  const error = new TerminalError(`ctx.${method}: ${toSafeText(messageOf(cause))}`, { cause });
  return isInstance(cause, TurnTooLarge) ? failsAs(error, "too_large") : error;
}
