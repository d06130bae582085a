import { nextTick } from "../actor/cron.ts";
import { bytesOf, type Timer } from "../actor/timer.ts";
import { JUMP_MS, type SteadyClock } from "../base/steady_clock.ts";
import { bytesIn } from "../base/text.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import type { Alarm } from "./alarms.ts";
import type { DelayedCommand } from "./timer_rows.ts";

/** Less than the shortest time between two ticks. */
const TICK_SLACK_MS = 500;

/** What alarms use of a node's clock. */
export type AlarmClock = Pick<SteadyClock, "now" | "monotonic" | "doubtMs">;

/** What all the alarms of one type share. */
export interface AlarmSetting {
  readonly type: string;
  readonly clock: AlarmClock;
  readonly inbox: Pick<InboxWriter, "write">;
}

/** A timer that is set, or whose command has not ended. */
export class PendingTimer implements Alarm {
  readonly timer: Timer;
  due = 0;
  cancelled = false;
  /** When its command came to the front of the mailbox. */
  startedAt: number | undefined = undefined;
  readonly #setting: AlarmSetting;
  readonly #key: string;
  readonly #latest: number;

  constructor(setting: AlarmSetting, key: string, timer: Timer) {
    this.timer = timer;
    this.#setting = setting;
    this.#key = key;
    this.#latest = latestFor(timer, setting.clock);
    this.review();
  }

  get generation(): number {
    return this.timer.generation;
  }

  get index(): number {
    return this.timer.index;
  }

  get bytes(): number {
    return bytesOf(this.timer);
  }

  review(): void {
    const { clock } = this.#setting;
    const { at, cron, timeZone } = this.timer;
    const end = sooner(at, this.#latest, clock);
    if (end === undefined) this.due = at + clock.doubtMs;
    // The moments between its setting and its commit must not cost a tick.
    else this.due = cron === undefined ? end : nextTick(cron, timeZone, end - TICK_SLACK_MS);
  }

  ring(): Promise<void> {
    const { name, generation, command, body } = this.timer;
    return this.#setting.inbox.write(this.#setting.type, this.#key, command, body, { timer: [name, generation] });
  }
}

/** A delayed command that has not ended. */
export class PendingCommand implements Alarm {
  readonly delayed: DelayedCommand;
  readonly index = 0;
  due = 0;
  cancelled = false;
  /** Whether it has come to the front of its mailbox. */
  started = false;
  readonly #setting: AlarmSetting;
  readonly #key: string;
  readonly #latest: number;

  constructor(setting: AlarmSetting, key: string, delayed: DelayedCommand) {
    this.delayed = delayed;
    this.#setting = setting;
    this.#key = key;
    this.#latest = latestFor(delayed, setting.clock);
    this.review();
  }

  get generation(): number {
    return this.delayed.position;
  }

  get bytes(): number {
    return bytesIn(this.delayed.body);
  }

  review(): void {
    const { clock } = this.#setting;
    this.due = sooner(this.delayed.at, this.#latest, clock) ?? this.delayed.at + clock.doubtMs;
  }

  ring(): Promise<void> {
    const { position, command, body, options } = this.delayed;
    const { inbox, type } = this.#setting;
    return inbox.write(type, this.#key, command, body, { ...options, timer: [position, position] });
  }
}

/** By when, on the monotonic clock, the whole wait that something was set for must have passed. */
function latestFor({ at, setAt }: Pick<Timer, "at" | "setAt">, clock: AlarmClock): number {
  return setAt === undefined ? Infinity : clock.monotonic() + at - setAt;
}

/**
 * What was set by a clock that was ahead is dated too late, so nothing waits longer than it was set for. This gives the
 * end of that wait, if it comes before the date. The row keeps the date: the clock that is wrong may be today's, and a
 * correction made by that would last.
 */
function sooner(at: number, latest: number, clock: AlarmClock): number | undefined {
  const end = Math.ceil(clock.now() + latest - clock.monotonic());
  return end < at + clock.doubtMs - JUMP_MS ? end : undefined;
}

/** What one actor has pending of one kind, and the size of it. */
export interface ActorPending<Name, Item> {
  readonly byName: ReadonlyMap<Name, Item>;
  readonly bytes: number;
}

const NOTHING: ActorPending<never, never> = { byName: new Map<never, never>(), bytes: 0 };

/** What the actors of one type have pending of one kind. */
export class PendingByActor<Name, Item extends { readonly bytes: number; cancelled: boolean }> {
  readonly #actors = new Map<string, { readonly byName: Map<Name, Item>; bytes: number }>();

  of(key: string): ActorPending<Name, Item> {
    return this.#actors.get(key) ?? NOTHING;
  }

  set(key: string, name: Name, item: Item): void {
    this.delete(key, name);
    let actor = this.#actors.get(key);
    if (actor === undefined) {
      actor = { byName: new Map(), bytes: 0 };
      this.#actors.set(key, actor);
    }
    actor.byName.set(name, item);
    actor.bytes += item.bytes;
  }

  /** Says whether there was one. */
  delete(key: string, name: Name): boolean {
    const actor = this.#actors.get(key);
    const item = actor?.byName.get(name);
    if (actor === undefined || item === undefined) return false;
    item.cancelled = true;
    actor.byName.delete(name);
    actor.bytes -= item.bytes;
    if (actor.byName.size === 0) this.#actors.delete(key);
    return true;
  }
}
