import type { Duration } from "../base/duration.ts";
import type { LogFields } from "../base/log.ts";
import type { SendOptions } from "../wire/options.ts";
import type { RetryOptions } from "./retry.ts";
import type { Actor, CommandOf, InputArguments, Received, ResultOf, Settled, SignalsIn } from "./signatures.ts";
import type { StepAttempt } from "./step.ts";
import type { TimerOptions } from "./timer.ts";

/** How `ctx.request` sends. */
export interface RequestOptions {
  /** How long each attempt waits for its answer. The default is the switch's `timeout`. */
  readonly timeout?: Duration;
  /**
   * Whose answer counts, should a JetStream stream cover the subject: the device's, or the stream's acknowledgement.
   * Without this, whichever comes first does, with a warning if that is an acknowledgement.
   */
  readonly from?: "device" | "stream";
}

/** How `ctx.run` and `ctx.fetch` make their attempts. */
export interface StepOptions {
  /** The step queues under the limits, breaker, priority and pause of the switch with this name. */
  readonly switch?: string | undefined;
  /** How long each attempt may take. The default is the switch's `timeout`, or with no switch the type's. */
  readonly timeout?: Duration | undefined;
  /** What is left out comes from the type's `retry`. */
  readonly retry?: RetryOptions | undefined;
}

/** What `ctx.fetch` takes. Its switch is the URL's host name, unless this names another. */
export interface FetchOptions extends RequestInit, StepOptions {
  /** Names the step in place of the URL, no part of which but its host is then stored or shown. */
  readonly name?: string | undefined;
}

/** How `ctx.call` sends. The priority is the caller's, unless this gives another. */
export interface StepCallOptions extends Omit<SendOptions, "after" | "at"> {
  /** How long to wait before a `TimeoutError` is thrown. The command still runs. The default is for ever. */
  readonly timeout?: Duration;
}

/** How `ctx.waitFor` waits. */
export interface WaitOptions {
  /** How long to wait before a `TimeoutError` is thrown. The default is for ever. */
  readonly timeout?: Duration;
}

/**
 * What a handler works with. Changes to state, sends and timers are committed together if the handler succeeds, and
 * are dropped if it throws.
 */
export interface Context<State = unknown, Signals = unknown> {
  /** The actor's state. Change it in place or assign to it. */
  state: State;
  /** The actor's type. */
  readonly type: string;
  /** The actor's key. */
  readonly key: string;
  /** The name of the command that is running. */
  readonly command: string;
  /** The same for every attempt at this command, and after a restart: use it as an idempotency key. */
  readonly id: string;
  /** Counts from 1, and rises with each attempt that fails. */
  readonly attempt: number;
  /** When the command was issued, in milliseconds since the Unix epoch. */
  readonly issuedAt: number;
  /** When NATS stored the command. That is its `issuedAt` too, unless the sender gave one. */
  readonly storedAt: number;
  /** Higher for each command that reached this actor later. A retried dead letter keeps its first position. */
  readonly position: number;
  /** The command's W3C trace context, if it has one. */
  readonly traceparent: string | undefined;
  /** Aborts when the time limit passes, the command is cancelled, or this run of the handler is given up. */
  readonly signal: AbortSignal;

  /** The time in milliseconds since the Unix epoch. In a test it is the virtual clock's. */
  now(): number;

  /**
   * Sends a request to a device and gives its answer, parsed if it is JSON. It retries by itself, and holds no executor
   * while it waits. It throws a `RequestError` on a final error, or when its attempts run out.
   */
  request<Answer = unknown>(subject: string, body?: unknown, options?: RequestOptions): Promise<Answer>;

  /**
   * Runs a function and records its result, which must be JSON, so that a rerun of the handler gets that result back
   * and does not run it again. Errors are retried. A `TerminalError`, or the last error, is recorded and thrown.
   */
  run<Result>(
    name: string,
    run: (attempt: StepAttempt) => Result,
    options?: StepOptions,
  ): Promise<Received<Settled<Result>>>;

  /**
   * `fetch` as a step. It adds an `Idempotency-Key`, and retries network errors, 408, 429 and 5xx. It throws a
   * `RequestError` when its attempts run out, and gives any other answer as a `Response`.
   */
  fetch(url: string | URL, init?: FetchOptions): Promise<Response>;

  /** Waits. The time of waking is recorded, so it may be months away. */
  sleep(duration: Duration): Promise<void>;

  /** Sends a command to an actor, once, and gives its result or throws its `CommandError`. */
  call<Target extends Actor | string, Command extends CommandOf<Target>>(
    actor: Target,
    key: string,
    command: Command,
    ...rest: InputArguments<Target, Command, StepCallOptions>
  ): Promise<ResultOf<Target, Command>>;

  /** Gives the value of this key's next signal of that name. It throws a `TimeoutError` if `timeout` passes first. */
  waitFor<Name extends keyof Signals & string>(name: Name, options?: WaitOptions): Promise<Received<Signals[Name]>>;
  /** For a type that does not declare its `signals`. */
  waitFor<Value = unknown>(name: keyof SignalsIn<Signals> & string, options?: WaitOptions): Promise<Value>;

  /** Sends a command to an actor: once, in order, and only if this turn is committed. It never waits for a result. */
  send<Target extends Actor | string, Command extends CommandOf<Target>>(
    actor: Target,
    key: string,
    command: Command,
    ...rest: InputArguments<Target, Command, SendOptions>
  ): void;

  /** Sets a durable timer, in place of any with that name. Gives the time at which it fires first. */
  schedule(name: string, timer: TimerOptions): number;
  /** Cancels a timer. That holds even if it has fired and its command is waiting. */
  cancel(name: string): void;
  /** When a timer fires next, or `undefined` if none has that name. */
  firesAt(name: string): number | undefined;

  /** Deletes the actor's state and cancels its timers. */
  clear(): void;
  /** Ends the command as superseded: nothing changes, and it is not a dead letter. */
  supersede(reason: string): never;
  /** Writes a log line that names this actor, command and trace. */
  log(message: string, fields?: LogFields): void;
}
