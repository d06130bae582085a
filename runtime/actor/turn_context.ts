import type { Clock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { isTerminal, messageOf, TerminalError } from "../base/errors.ts";
import { checkSize, toJson } from "../base/json.ts";
import { EFFECTS_PER_TURN, INPUT_BYTES, type Limits, NAME_LENGTH } from "../base/limits.ts";
import type { Log, LogFields } from "../base/log.ts";
import { quote } from "../base/text.ts";
import { checkAddress } from "../wire/keys.ts";
import { type Options, optionsFromSender, type SendOptions } from "../wire/options.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { ActorType } from "./actor_type.ts";
import type { Command } from "./command.ts";
import type { Context, TimerOptions } from "./context.ts";
import type { Actor } from "./definition.ts";
import { firstTime, type Timer } from "./timer.ts";

/** A command for another actor, before it has its number. */
export type Send = readonly [type: string, key: string, command: string, body: string, options: Options];

/** What a turn wants committed. Whatever is `undefined` stays as it is, and a `null` state is deleted. */
export interface Changes {
  readonly state?: string | null | undefined;
  readonly timers?: readonly Timer[] | undefined;
  readonly sends?: readonly Send[] | undefined;
}

/** What a context reads from the turn that it belongs to. */
export interface Scope {
  readonly node: { readonly clock: Clock; readonly log: Log; readonly limits: Limits; readonly subjects: Subjects };
  readonly type: ActorType;
  readonly command: Command;
  readonly partition: number;
  readonly attempt: number;
  readonly signal: AbortSignal;
  storedState(): string | undefined;
  storedTimers(): readonly Timer[];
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
  readonly #scope: Scope;
  #state: unknown = UNREAD;
  #cleared = false;
  #timers: readonly Timer[] | undefined = undefined;
  #sends: Send[] | undefined = undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** What the handler has asked for. Throws a `CommandError` if that cannot be stored. */
  static changesOf(ctx: TurnContext): Changes {
    const { type, node: { limits } } = ctx.#scope;
    const unread = ctx.#cleared ? null : undefined;
    const state = ctx.#state === UNREAD ? unread : type.encodeState(ctx.#state, limits.stateBytes);
    if (ctx.#timers !== undefined) checkSize(JSON.stringify(ctx.#timers), "the actor's timers", limits.stateBytes);
    return { state, timers: ctx.#timers, sends: ctx.#sends };
  }

  get state(): unknown {
    if (this.#state === UNREAD) {
      this.#state = this.#scope.type.decodeState(this.#cleared ? undefined : this.#scope.storedState());
    }
    return this.#state;
  }

  set state(state: unknown) {
    if (this.#state === UNREAD) this.#refuseNewerState();
    this.#state = state;
  }

  get type(): string {
    return this.#scope.command.type;
  }

  get key(): string {
    return this.#scope.command.key;
  }

  get command(): string {
    return this.#scope.command.name;
  }

  get id(): string {
    return `${this.#scope.partition}-${this.position}`;
  }

  get attempt(): number {
    return this.#scope.attempt;
  }

  get issuedAt(): number {
    return this.#scope.command.issuedAt;
  }

  get position(): number {
    return this.#scope.command.origin;
  }

  get traceparent(): string | undefined {
    return this.#scope.command.options.traceparent;
  }

  get signal(): AbortSignal {
    return this.#scope.signal;
  }

  now(): number {
    return this.#scope.node.clock.now();
  }

  request<Answer>(subject: string, body?: unknown, options?: { readonly timeout?: Duration }): Promise<Answer> {
    try {
      if (typeof subject !== "string" || !this.#scope.node.subjects.isOutside(subject)) {
        throw new Error(`${quote(subject)} must be a subject outside the namespace, with no wildcard or space`);
      }
      const timeoutMs = options?.timeout === undefined ? undefined : toMilliseconds(options.timeout, "timeout");
      return this.#scope.request(subject, toJson(body, "the body", INPUT_BYTES), timeoutMs) as Promise<Answer>;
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
      if (typeof name !== "string" || name === "" || name.length > NAME_LENGTH) {
        throw new Error(`a timer's name must be text of 1 to ${NAME_LENGTH} characters, but is ${quote(name)}`);
      }
      this.#scope.type.action(timer.command);
      const at = firstTime(timer, this.now());
      const once = [
        name,
        at,
        this.#scope.command.position,
        timer.command,
        toJson(timer.input, "input", INPUT_BYTES),
      ] as const;
      const others = this.#allTimers().filter((other) => other[0] !== name);
      if (others.length >= EFFECTS_PER_TURN) throw new Error(`an actor can have at most ${EFFECTS_PER_TURN} timers`);
      this.#timers = [...others, "cron" in timer ? [...once, { cron: timer.cron, timeZone: timer.timeZone }] : once];
      return at;
    } catch (error) {
      throw misuse("schedule", error);
    }
  }

  cancel(name: string): void {
    if (this.firesAt(name) !== undefined) this.#timers = this.#allTimers().filter((timer) => timer[0] !== name);
  }

  firesAt(name: string): number | undefined {
    return this.#allTimers().find((timer) => timer[0] === name)?.[1];
  }

  clear(): void {
    if (this.#state === UNREAD) this.#refuseNewerState();
    this.#state = UNREAD;
    this.#cleared = true;
    // A command that was sent for later has been accepted, so it stays.
    this.#timers = this.#allTimers().filter(([name]) => typeof name === "number");
  }

  supersede(reason: string): never {
    throw new Superseded(reason);
  }

  log(message: string, fields?: LogFields): void {
    const { type, key, command, id, traceparent } = this;
    this.#scope.node.log("info", message, { ...fields, type, key, command, id, traceparent });
  }

  /** State of a newer version must not be replaced unread. State that cannot be migrated may: that is how to mend it. */
  #refuseNewerState(): void {
    const stored = this.#cleared ? undefined : this.#scope.storedState();
    try {
      if (stored !== undefined) this.#scope.type.decodeState(stored);
    } catch (error) {
      if (isTerminal(error)) throw error;
    }
  }

  #allTimers(): readonly Timer[] {
    return this.#timers ?? this.#scope.storedTimers();
  }
}

/** Wrong arguments would be wrong on every attempt, so they are not retried. */
function misuse(method: string, cause: unknown): TerminalError {
  return new TerminalError(`ctx.${method}: ${messageOf(cause)}`, { cause });
}
