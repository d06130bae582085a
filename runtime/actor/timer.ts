import { type Duration, toMilliseconds } from "../base/duration.ts";
import { quote } from "../base/text.ts";
import type { Options } from "../wire/options.ts";
import { nextTick } from "./cron.ts";

/** When a timer fires, and the command that it then sends to its own actor. */
export type TimerOptions =
  & { readonly command: string; readonly input?: unknown }
  & (
    | { readonly after: Duration; readonly at?: never; readonly cron?: never; readonly timeZone?: never }
    | { readonly at: Date | number; readonly after?: never; readonly cron?: never; readonly timeZone?: never }
    | { readonly cron: string; readonly timeZone?: string; readonly after?: never; readonly at?: never }
  );

/**
 * A durable timer, in the form in which it is stored. A handler's timers have names; a command that was sent for later
 * has its position instead. The generation is the position of the command that set it.
 */
export type Timer = readonly [
  name: string | number,
  at: number,
  generation: number,
  command: string,
  body: string,
  more?: { readonly cron?: string; readonly timeZone?: string | undefined; readonly options?: Options },
];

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

/** The timers once one has fired: a cron timer moves on to its next tick from now, and any other is gone. */
export function afterFiring(timers: readonly Timer[], fired: Timer, generation: number, now: number): Timer[] {
  const [name, at, , command, body, more] = fired;
  const rest = timers.filter((timer) => timer !== fired);
  if (more?.cron === undefined) return rest;
  return [...rest, [name, nextTick(more.cron, more.timeZone, Math.max(at, now)), generation, command, body, more]];
}
