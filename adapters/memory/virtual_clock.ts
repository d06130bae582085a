import { setImmediate } from "node:timers";
import type { Clock } from "../../runtime/base/clock.ts";
import { Heap } from "../../runtime/queues/heap.ts";

interface Alarm {
  readonly at: number;
  readonly order: number;
  wake: (() => void) | undefined;
}

/** A clock that moves only when told to, so that a test of a 30-day wait takes no time. */
export class VirtualClock implements Clock {
  #now: number;
  #order = 0;
  #pending = 0;
  readonly #alarms = new Heap<Alarm>((a, b) => a.at - b.at || a.order - b.order);

  constructor(now: number = Date.UTC(2030, 0, 1)) {
    this.#now = now;
  }

  /** How many alarms are set. */
  get pending(): number {
    return this.#pending;
  }

  /** When the next alarm is due, or `Infinity`. */
  get nextAt(): number {
    while (this.#alarms.size > 0 && this.#alarms.peek()!.wake === undefined) this.#alarms.pop();
    return this.#alarms.peek()?.at ?? Infinity;
  }

  now(): number {
    return this.#now;
  }

  monotonic(): number {
    return this.#now;
  }

  after(delayMs: number, wake: () => void): () => void {
    const alarm: Alarm = { at: this.#now + Math.max(0, delayMs), order: this.#order++, wake };
    this.#alarms.push(alarm);
    this.#pending++;
    return () => void this.#clear(alarm);
  }

  soon(wake: () => void): void {
    this.after(0, wake);
  }

  /** Moves time on by `ms`, firing each alarm at its own time and letting promises settle in between. */
  async advance(ms: number): Promise<void> {
    const end = this.#now + ms;
    await this.until(() => false, ms);
    this.#now = end;
  }

  /** Fires alarms until `done` holds or none is due within `limitMs`. Returns whether `done` held. */
  async until(done: () => boolean, limitMs: number): Promise<boolean> {
    const end = this.#now + limitMs;
    while (true) {
      await new Promise((settled) => setImmediate(settled));
      if (done()) return true;
      if (this.nextAt > end || this.nextAt === Infinity) return false;
      this.tick();
    }
  }

  /** Moves to the next alarm, if there is one, and fires those that are set for that time. */
  tick(): void {
    if (this.nextAt === Infinity) return;
    this.#now = this.nextAt;
    const order = this.#order;
    while (this.#alarms.peek()?.at === this.#now && this.#alarms.peek()!.order < order) {
      this.#clear(this.#alarms.pop()!)?.();
    }
  }

  #clear(alarm: Alarm): (() => void) | undefined {
    const { wake } = alarm;
    if (wake !== undefined) this.#pending--;
    alarm.wake = undefined;
    return wake;
  }
}
