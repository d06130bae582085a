import type { Timer } from "../actor/timer.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import type { Host } from "../node/host.ts";
import { Heap } from "../queues/heap.ts";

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
  readonly #host: Host;
  readonly #journal: Journal;
  readonly #signal: AbortSignal;
  readonly #tables = new Map<string, Table<string>>();
  /** Rows that wait for the next commit, unencoded: an actor with many timers may change them in every turn. */
  readonly #changed = new Map<string, { type: string; key: string; timers: readonly Timer[] }>();
  readonly #alarms = new Heap<Alarm>((a, b) => a.at - b.at || a.order - b.order);
  #order = 0;
  /** How many alarms there were when stale ones were last dropped. */
  #kept: number;
  #wakeAt = Infinity;
  #cancel: (() => void) | undefined;
  #firing = false;

  constructor(host: Host, journal: Journal, signal: AbortSignal) {
    this.#host = host;
    this.#journal = journal;
    this.#signal = signal;
    for (const type of host.types.keys()) {
      const table = journal.table<string>(`timers ${type}`);
      this.#tables.set(type, table);
      for (const key of table.committed.keys()) {
        for (const [name, at] of this.of(type, key)) this.#alarms.push({ at, order: this.#order++, type, key, name });
      }
    }
    this.#kept = this.#alarms.size;
    journal.beforeCommit(() => this.#store());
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

  /** Replaces an actor's timers. Those of this `generation` are new. */
  write(type: string, key: string, timers: readonly Timer[], generation: number): void {
    this.#changed.set(`${type} ${key}`, { type, key, timers });
    for (const timer of timers) {
      if (timer[2] === generation) this.#alarms.push({ at: timer[1], order: this.#order++, type, key, name: timer[0] });
    }
    if (this.#alarms.size > 2 * this.#kept + 1024) this.#dropStale();
    this.#arm();
  }

  #store(): void {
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
    const { clock } = this.#host;
    this.#cancel?.();
    this.#wakeAt = at;
    // A long sleep would miss a change of the wall clock.
    this.#cancel = clock.after(
      Math.min(at - clock.now(), Math.max(60_000, (at - clock.now()) / 2)),
      () => void this.#fire(),
    );
  }

  async #fire(): Promise<void> {
    const { clock } = this.#host;
    this.#firing = true;
    const due: Alarm[] = [];
    while (due.length < FIRED_AT_ONCE && (this.#alarms.peek()?.at ?? Infinity) <= clock.now()) {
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
      this.#host.enter(type, key, command, body, { ...more?.options, timer: [name, generation] })
    );
    try {
      await Promise.all(stored);
    } catch {
      for (const { alarm } of fired) this.#alarms.push(alarm);
      await new Promise<void>((wake) => this.#cancel = clock.after(this.#signal.aborted ? 0 : 1_000, wake));
    }
    this.#firing = false;
    this.#wakeAt = Infinity;
    this.#arm();
  }
}
