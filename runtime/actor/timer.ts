import { type Duration, toMilliseconds } from "../base/duration.ts";
import { bytesIn, quote } from "../base/text.ts";
import { nextTick } from "./cron.ts";

/** When a timer fires, and the command that it then sends to its own actor. */
export type TimerOptions =
  & { readonly command: string; readonly input?: unknown }
  & (
    | { readonly after: Duration; readonly at?: never; readonly cron?: never; readonly timeZone?: never }
    | { readonly at: Date | number; readonly after?: never; readonly cron?: never; readonly timeZone?: never }
    | { readonly cron: string; readonly timeZone?: string; readonly after?: never; readonly at?: never }
  );

/** A durable timer. Times are milliseconds since the Unix epoch. */
export interface Timer {
  readonly name: string;
  readonly at: number;
  /** The time from which `at` was counted, unless it was given as a date. */
  readonly setAt: number | undefined;
  /** The position of the command that set it. */
  readonly generation: number;
  /** Its place among the timers that this command set. */
  readonly index: number;
  readonly command: string;
  readonly body: string;
  readonly cron: string | undefined;
  readonly timeZone: string | undefined;
}

/** About what a timer's times take when it is stored. */
const NUMBERS_BYTES = 32;

/** What a timer counts against its actor's limit. */
export function bytesOf({ name, command, body, cron = "" }: Timer): number {
  return NUMBERS_BYTES + bytesIn(name) + command.length + bytesIn(body) + cron.length;
}

/** When a timer with these options first fires. */
export function firstTime(timer: TimerOptions, now: number): number {
  const { after, at, cron, timeZone } = timer as Partial<{ after: number; at: number; cron: string; timeZone: string }>;
  if ([after, at, cron].filter((given) => given !== undefined).length !== 1) {
    throw new RangeError("a timer needs exactly one of after, at and cron");
  }
  const time = cron !== undefined
    ? nextTick(cron, timeZone, now)
    : at?.valueOf() ?? now + toMilliseconds(after!, "after");
  if (Number.isFinite(time)) return Math.ceil(time);
  throw new RangeError(
    `a timer's time must be a Date or milliseconds since the Unix epoch, but is ${quote(at ?? after)}`,
  );
}

/** What is left of a timer once it has fired: a cron timer moves on to its next tick from now, and any other is gone. */
export function afterFiring(fired: Timer, generation: number, now: number): Timer | undefined {
  if (fired.cron === undefined) return undefined;
  return { ...fired, at: nextTick(fired.cron, fired.timeZone, now), setAt: now, generation, index: 0 };
}
