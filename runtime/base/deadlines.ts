import type { Clock } from "./clock.ts";

/** Something with a time limit. */
export interface Expiring {
  /** On the monotonic clock. */
  deadline: number;
  /** Its place among those that are watched, from 1; or 0. Start it at 0, and leave it to `Deadlines`. */
  watchedAt: number;
  expire(): void;
}

/**
 * Time limits that are nearly always met. They share one timer, so that setting and clearing one costs only a few
 * stores. Expiry is never early, and late by at most a millisecond for every 200 limits that are being watched.
 */
export class Deadlines {
  readonly #clock: Clock;
  readonly #watched: Expiring[] = [];
  #wakeAt = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  watch(item: Expiring, deadline: number): void {
    item.deadline = deadline;
    item.watchedAt ||= this.#watched.push(item);
    if (deadline < this.#wakeAt) this.#wakeBy(deadline);
  }

  forget(item: Expiring): void {
    if (item.watchedAt === 0) return;
    const last = this.#watched.pop()!;
    if (last !== item) {
      last.watchedAt = item.watchedAt;
      this.#watched[item.watchedAt - 1] = last;
    }
    item.watchedAt = 0;
  }

  /** Stops the timer, which would otherwise keep the process alive. */
  close(): void {
    for (const item of this.#watched.splice(0)) item.watchedAt = 0;
    this.#wakeBy(Infinity);
  }

  #wakeBy(time: number): void {
    this.#cancel?.();
    this.#wakeAt = time;
    this.#cancel = time === Infinity
      ? undefined
      : this.#clock.after(time - this.#clock.monotonic(), () => this.#sweep());
  }

  #sweep(): void {
    const now = this.#clock.monotonic();
    const due: Expiring[] = [];
    let next = Infinity;
    for (const item of this.#watched) {
      if (item.deadline <= now) due.push(item);
      else if (item.deadline < next) next = item.deadline;
    }
    this.#wakeBy(Math.max(next, now + Math.floor(this.#watched.length / 200)));
    for (const item of due.sort((a, b) => a.deadline - b.deadline)) {
      // An earlier expiry may have cleared or moved this one.
      if (item.watchedAt === 0 || item.deadline > now) continue;
      this.forget(item);
      item.expire();
    }
  }
}
