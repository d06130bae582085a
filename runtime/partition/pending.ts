import { nextTick } from "../actor/cron.ts";
import { bytesOf, type Timer } from "../actor/timer.ts";
import type { Clock } from "../base/clock.ts";
import { STEP_MS } from "../base/steady_clock.ts";
import { bytesIn } from "../base/text.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import type { Alarm } from "./alarms.ts";
import type { DelayedCommand } from "./timer_rows.ts";

/** What all the alarms of one type share. */
export interface AlarmSetting {
  readonly type: string;
  readonly clock: Clock;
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
  /** By when, on the monotonic clock, the whole wait that it was set for must have passed. */
  readonly #latest: number;

  constructor(setting: AlarmSetting, key: string, timer: Timer) {
    this.timer = timer;
    this.#setting = setting;
    this.#key = key;
    this.#latest = timer.setAt === undefined ? Infinity : setting.clock.monotonic() + timer.at - timer.setAt;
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

  /**
   * A timer that was set by a clock that was ahead is dated too late, so it never waits longer than it was set for.
   * Its row keeps the date: the clock that is wrong may be today's, and a correction made by that would last.
   */
  review(): void {
    const { clock } = this.#setting;
    const { at, cron, timeZone } = this.timer;
    const latest = Math.ceil(clock.now() + this.#latest - clock.monotonic());
    if (latest > at - STEP_MS) this.due = at;
    else this.due = cron === undefined ? latest : nextTick(cron, timeZone, latest - 1);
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
  cancelled = false;
  /** Whether it has come to the front of its mailbox. */
  started = false;
  readonly #setting: AlarmSetting;
  readonly #key: string;

  constructor(setting: AlarmSetting, key: string, delayed: DelayedCommand) {
    this.delayed = delayed;
    this.#setting = setting;
    this.#key = key;
  }

  get due(): number {
    return this.delayed.at;
  }

  get generation(): number {
    return this.delayed.position;
  }

  get bytes(): number {
    return bytesIn(this.delayed.body);
  }

  /** Its sender has fixed the date. */
  review(): void {}

  ring(): Promise<void> {
    const { position, command, body, options } = this.delayed;
    const { inbox, type } = this.#setting;
    return inbox.write(type, this.#key, command, body, { ...options, timer: [position, position] });
  }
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
    if (actor === undefined) this.#actors.set(key, actor = { byName: new Map(), bytes: 0 });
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
