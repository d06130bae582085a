import type { Command } from "../actor/command.ts";
import { afterFiring, type Timer } from "../actor/timer.ts";
import { TimerDraft } from "../actor/timer_draft.ts";
import type { Clock } from "../base/clock.ts";
import type { Failure } from "../base/errors.ts";
import { EFFECTS_PER_TURN } from "../base/limits.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import { Heap } from "../queues/heap.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";

/** Says when to look at a timer. It stays behind when that is cancelled or replaced, and is then skipped. */
interface Alarm {
  readonly at: number;
  /** Those that are due at the same time go in the order in which they were set. */
  readonly order: number;
  readonly type: string;
  readonly key: string;
  readonly name: string | number;
}

const NONE: readonly Timer[] = [];
/** How many fired timers may be on their way to the inbox. */
const FIRED_AT_ONCE = 1024;

/**
 * A partition's durable timers. One that is due sends its command through the inbox like any other, and stays in the
 * journal until that command ends. So it may fire twice, and its generation lets only the first command run.
 */
export class Timers {
  readonly #inbox: InboxWriter;
  readonly #limitBytes: number;
  readonly #clock: Clock;
  readonly #journal: Journal;
  readonly #signal: AbortSignal;
  readonly #tables = new Map<string, Table<string>>();
  /** Rows that wait for the next commit, unencoded: an actor with many timers may change them in every turn. */
  readonly #changed = new Map<string, { type: string; key: string; timers: readonly Timer[] }>();
  /** For each fired timer whose command is running, the actor's timers without it. */
  readonly #fired = new Map<Command, readonly Timer[]>();
  readonly #alarms = new Heap<Alarm>((a, b) => a.at - b.at || a.order - b.order);
  #order = 0;
  /** How many alarms there were when stale ones were last dropped. */
  #kept: number;
  #wakeAt = Infinity;
  #cancel: (() => void) | undefined;
  #firing = false;
  /** Halved when the inbox refuses them, since it may never have room for so many in one message. */
  #atOnce = FIRED_AT_ONCE;

  constructor(
    types: readonly string[],
    journal: Journal,
    inbox: InboxWriter,
    limitBytes: number,
    { clock, signal }: { readonly clock: Clock; readonly signal: AbortSignal },
  ) {
    this.#inbox = inbox;
    this.#limitBytes = limitBytes;
    this.#clock = clock;
    this.#journal = journal;
    this.#signal = signal;
    for (const type of types) {
      const table = journal.table<string>(`timers ${type}`);
      this.#tables.set(type, table);
      for (const key of table.committed.keys()) {
        for (const [name, at] of this.of(type, key)) this.#alarms.push({ at, order: this.#order++, type, key, name });
      }
    }
    this.#kept = this.#alarms.size;
    signal.addEventListener("abort", () => this.#cancel?.());
    this.#arm();
  }

  /** An actor's timers, the last turn's changes included. */
  of(type: string, key: string): readonly Timer[] {
    const changed = this.#changed.size === 0 ? undefined : this.#changed.get(`${type} ${key}`);
    if (changed !== undefined) return changed.timers;
    const text = this.#tables.get(type)?.get(key);
    return text === undefined ? NONE : JSON.parse(text);
  }

  /** Says whether the timer that sent a command is still set, so that the command should run. */
  fire(command: Command, now: number): boolean {
    const [name, generation] = command.options.timer!;
    const timers = this.of(command.type, command.key);
    const fired = timers.find((timer) => timer[0] === name && timer[2] === generation);
    if (fired !== undefined) this.#fired.set(command, afterFiring(timers, fired, command.position, now));
    return fired !== undefined;
  }

  /** Keeps a command that was sent for later, or says why it cannot. */
  postpone({ type, key, position, name, body, options }: Command): Failure | undefined {
    const timers = this.of(type, key);
    const length = timers.reduce((sum, each) => sum + each[4].length, body.length);
    if (timers.length >= EFFECTS_PER_TURN || length > this.#limitBytes) {
      const most = `${EFFECTS_PER_TURN} timers and commands for later, with ${this.#limitBytes} bytes of input in all`;
      return { code: "too_large", message: `an actor can have at most ${most}` };
    }
    const { at, priority, issuedAt, traceparent } = options;
    const later: Timer = [position, at!, position, name, body, { options: { priority, issuedAt, traceparent } }];
    this.#replace(type, key, [...timers, later], position);
    return undefined;
  }

  /** The timers that an attempt at a command starts from. */
  draftFor(command: Command): TimerDraft {
    return new TimerDraft(this.#fired.get(command) ?? this.of(command.type, command.key), command.position);
  }

  /** Takes in what a command has done to its actor's timers, as it ends. If a timer sent it, that one is used up. */
  apply(command: Command, draft: TimerDraft | undefined): void {
    if (draft === undefined && command.options.timer === undefined) return;
    const timers = draft?.changed ?? this.#fired.get(command);
    this.#fired.delete(command);
    if (timers !== undefined) this.#replace(command.type, command.key, timers, command.position);
  }

  /** Replaces an actor's timers. Those of this `generation` are new. */
  #replace(type: string, key: string, timers: readonly Timer[], generation: number): void {
    this.#changed.set(`${type} ${key}`, { type, key, timers });
    for (const timer of timers) {
      if (timer[2] === generation) this.#alarms.push({ at: timer[1], order: this.#order++, type, key, name: timer[0] });
    }
    if (this.#alarms.size > 2 * this.#kept + 1024) this.#dropStale();
    this.#arm();
  }

  /** Writes the rows that have changed since the last commit. */
  write(): void {
    for (const { type, key, timers } of this.#changed.values()) {
      const table = this.#tables.get(type)!;
      if (timers.length > 0) table.set(key, JSON.stringify(timers));
      else if (table.get(key) !== undefined) table.set(key, null);
    }
    this.#changed.clear();
  }

  #dropStale(): void {
    const seen = new Set<Timer>();
    const find = this.#finder();
    this.#alarms.retain((alarm) => {
      const timer = find(alarm);
      return timer !== undefined && seen.size < seen.add(timer).size;
    });
    this.#kept = this.#alarms.size;
  }

  /** Finds the timers that alarms stand for, and parses each actor's row once. Good for one synchronous pass. */
  #finder(): (alarm: Alarm) => Timer | undefined {
    const rows = new Map<string, readonly Timer[]>();
    return ({ type, key, name, at }) => {
      let timers = rows.get(`${type} ${key}`);
      if (timers === undefined) rows.set(`${type} ${key}`, timers = this.of(type, key));
      return timers.find((timer) => timer[0] === name && timer[1] === at);
    };
  }

  #arm(): void {
    const at = this.#alarms.peek()?.at ?? Infinity;
    if (at >= this.#wakeAt || this.#firing || this.#signal.aborted) return;
    const clock = this.#clock;
    this.#cancel?.();
    this.#wakeAt = at;
    // A long sleep would miss a change of the wall clock.
    this.#cancel = clock.after(
      Math.min(at - clock.now(), Math.max(60_000, (at - clock.now()) / 2)),
      () => void this.#sendDue(),
    );
  }

  async #sendDue(): Promise<void> {
    const clock = this.#clock;
    this.#firing = true;
    const due: Alarm[] = [];
    while (due.length < this.#atOnce && (this.#alarms.peek()?.at ?? Infinity) <= clock.now()) {
      due.push(this.#alarms.pop()!);
    }
    const find = this.#finder();
    const fired = due.flatMap((alarm) => {
      const timer = find(alarm);
      return timer === undefined ? [] : [{ alarm, timer }];
    });
    // A turn that is not committed may run again and set another time, under the same generation.
    if (fired.length > 0 && !await this.#journal.committed()) return;
    const stored = fired.map(({ alarm: { type, key }, timer: [name, , generation, command, body, more] }) =>
      this.#inbox.write(type, key, command, body, { ...more?.options, timer: [name, generation] })
    );
    try {
      await Promise.all(stored);
      this.#atOnce = Math.min(FIRED_AT_ONCE, 2 * this.#atOnce);
    } catch {
      this.#atOnce = Math.ceil(fired.length / 2);
      for (const { alarm } of fired) this.#alarms.push(alarm);
      await new Promise<void>((wake) => this.#cancel = clock.after(this.#signal.aborted ? 0 : 1_000, wake));
    }
    this.#firing = false;
    this.#wakeAt = Infinity;
    this.#arm();
  }
}
