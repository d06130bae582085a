import type { Duration } from "../base/duration.ts";
import type { LogFields } from "../base/log.ts";
import type { SendOptions } from "../wire/options.ts";
import type { Actor, CommandOf, InputArguments } from "./signatures.ts";
import type { TimerOptions } from "./timer.ts";

/**
 * What a handler works with. Changes to state, sends and timers are committed together if the handler succeeds, and
 * are dropped if it throws.
 */
export interface Context<State = unknown> {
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
  /** Counts from 1, and from 1 again after a restart. */
  readonly attempt: number;
  /** When the command was issued, in milliseconds since the Unix epoch. */
  readonly issuedAt: number;
  /** Higher for each command that reached this actor later. A retried dead letter keeps its first position. */
  readonly position: number;
  /** The command's W3C trace context, if it has one. */
  readonly traceparent: string | undefined;
  /** Aborts when the time limit passes or the node hands the actor over. Nothing done after that is committed. */
  readonly signal: AbortSignal;

  /** The time in milliseconds since the Unix epoch. In a test it is the virtual clock's. */
  now(): number;

  /**
   * Sends a request to a device and gives its answer, parsed if it is JSON. It retries by itself, and holds no executor
   * while it waits. It throws a `RequestError` on a final error, or when its attempts run out.
   */
  request<Answer = unknown>(
    subject: string,
    body?: unknown,
    options?: { readonly timeout?: Duration },
  ): Promise<Answer>;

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
