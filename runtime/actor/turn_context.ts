import type { Clock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { messageOf, TerminalError } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { EFFECTS_PER_TURN, INPUT_BYTES, type Limits } from "../base/limits.ts";
import type { Log, LogFields } from "../base/log.ts";
import { quote } from "../base/text.ts";
import { checkAddress } from "../wire/keys.ts";
import { type Options, optionsFromSender, type SendOptions } from "../wire/options.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { ActorType } from "./actor_type.ts";
import type { Command } from "./command.ts";
import type { Context } from "./context.ts";
import type { Actor } from "./signatures.ts";
import type { TimerOptions } from "./timer.ts";
import type { TimerDraft } from "./timer_draft.ts";

/** A command for another actor, before it has its number. */
export type Send = readonly [type: string, key: string, command: string, body: string, options: Options];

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
  request(subject: string, body: string, timeoutMs: number | undefined): Promise<unknown>;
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
  #cleared = false;
  #timers: TimerDraft | undefined = undefined;
  #sends: Send[] | undefined = undefined;

  constructor(turn: Attempt) {
    this.#turn = turn;
  }

  /** What the handler has asked for. Throws a `CommandError` if that cannot be stored. */
  static changesOf(ctx: TurnContext): Changes {
    const { type, limits } = ctx.#turn.setting;
    const unread = ctx.#cleared ? null : undefined;
    const state = ctx.#state === UNREAD ? unread : type.encodeState(ctx.#state, limits.stateBytes);
    ctx.#timers?.checkSize(limits.stateBytes);
    return { state, timers: ctx.#timers, sends: ctx.#sends };
  }

  get state(): unknown {
    if (this.#state === UNREAD) {
      this.#state = this.#turn.setting.type.decodeState(this.#cleared ? undefined : this.#turn.storedState());
    }
    return this.#state;
  }

  set state(state: unknown) {
    if (this.#state === UNREAD) this.#refuseNewerState();
    this.#state = state;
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
    return `${this.#turn.setting.partition}-${this.position}`;
  }

  get attempt(): number {
    return this.#turn.attempt;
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

  request<Answer>(subject: string, body?: unknown, options?: { readonly timeout?: Duration }): Promise<Answer> {
    try {
      if (typeof subject !== "string" || !this.#turn.setting.subjects.isOutside(subject)) {
        throw new Error(`${quote(subject)} must be a subject outside the namespace, with no wildcard or space`);
      }
      const timeoutMs = options?.timeout === undefined ? undefined : toMilliseconds(options.timeout, "timeout");
      return this.#turn.request(subject, toJson(body, "the body", INPUT_BYTES), timeoutMs) as Promise<Answer>;
    } catch (error) {
      throw misuse("request", error);
    }
  }

  send(actor: Actor | string, key: string, command: string, ...rest: unknown[]): void {
    try {
      const type = typeof actor === "string" ? actor : actor.type;
      checkAddress(type, key, command);
      const options = optionsFromSender({ traceparent: this.traceparent, ...rest[1] as SendOptions }, this.now());
      const sends = this.#sends ??= [];
      if (sends.length === EFFECTS_PER_TURN) throw new Error(`a turn can send at most ${EFFECTS_PER_TURN} commands`);
      sends.push([type, key, command, toJson(rest[0], "input", INPUT_BYTES), options]);
    } catch (error) {
      throw misuse("send", error);
    }
  }

  schedule(name: string, timer: TimerOptions): number {
    try {
      this.#turn.setting.type.action(timer.command);
      return this.#timerDraft.schedule(name, timer, this.now());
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
    this.#cleared = true;
    this.#timerDraft.clear();
  }

  supersede(reason: string): never {
    throw new Superseded(reason);
  }

  log(message: string, fields?: LogFields): void {
    const { type, key, command, id, traceparent } = this;
    this.#turn.setting.log("info", message, { ...fields, type, key, command, id, traceparent });
  }

  /** State of a newer version must not be replaced unread. State that cannot be migrated may: that is how to mend it. */
  #refuseNewerState(): void {
    const stored = this.#cleared ? undefined : this.#turn.storedState();
    if (stored !== undefined) this.#turn.setting.type.checkVersion(stored);
  }

  get #timerDraft(): TimerDraft {
    return this.#timers ??= this.#turn.draftTimers();
  }
}

/** Wrong arguments would be wrong on every attempt, so they are not retried. */
function misuse(method: string, cause: unknown): TerminalError {
  return new TerminalError(`ctx.${method}: ${messageOf(cause)}`, { cause });
}
