import { Fifo } from "../queues/fifo.ts";

/** A priority as users write it. */
export type PriorityName = "high" | "normal" | "low";

/** A priority as the scheduler holds it. The smaller number goes first. */
export type Priority = 0 | 1 | 2;

export const HIGH = 0;
export const NORMAL = 1;
export const LOW = 2;

/** The name of each `Priority`. */
export const PRIORITY_NAMES: readonly ["high", "normal", "low"] = ["high", "normal", "low"];

/** The first in a level is passed over at most this many times before it is served. */
export const STARVATION_BOUND = 32;

/** Within a level, at most this many in a row go ahead of one that came before them. */
export const OVERTAKING_BOUND = 8;

/** The `Priority` for a name that came from a user. */
export function toPriority(name: PriorityName): Priority {
  const priority = PRIORITY_NAMES.indexOf(name);
  if (priority >= 0) return priority as Priority;
  throw new RangeError(`priority must be "high", "normal" or "low", but is ${JSON.stringify(name)}`);
}

/** What can stand in a level. `ticket` is positive while it does, and says where, so that leaving needs no search. */
export interface Ticketed {
  ticket: number;
}

/** Places are numbered modulo 2^27, which keeps a ticket a small integer and is more than a level can hold. */
const PLACE_MASK = 2 ** 27 - 1;

/** A ticket's two lowest bits are its priority plus one. This bit follows, and then its place. */
const AHEAD = 4;

/** Items in arrival order, any of which can leave early. */
class Line<T extends Ticketed> {
  size = 0;
  /** An item that left early leaves a hole. Bound: `remove` lets the holes outnumber the items by at most 16. */
  readonly #places = new Fifo<T | undefined>();
  /** The low bits of its tickets. */
  readonly #mark: number;
  #firstPlace = 0;

  constructor(mark: number) {
    this.#mark = mark;
  }

  push(item: T): void {
    item.ticket = (((this.#firstPlace + this.#places.size) & PLACE_MASK) << 3) | this.#mark;
    this.#places.push(item);
    this.size++;
  }

  shift(): T {
    let item: T | undefined;
    do {
      item = this.#places.shift();
      this.#firstPlace = (this.#firstPlace + 1) & PLACE_MASK;
    } while (item === undefined);
    item.ticket = 0;
    this.size--;
    return item;
  }

  findFromBack(depth: number, wanted: (item: T) => boolean): T | undefined {
    const count = this.#places.size;
    const skipped = Math.floor(depth * count);
    for (let step = 0; step < count; step++) {
      const item = this.#places.at(count - 1 - (skipped + step) % count);
      if (item !== undefined && wanted(item)) return item;
    }
    return undefined;
  }

  remove(item: T): void {
    this.#places.set(((item.ticket >> 3) - this.#firstPlace) & PLACE_MASK, undefined);
    item.ticket = 0;
    this.size--;
    if (this.#places.size <= 2 * this.size + 16) return;
    const places = [...this.#places];
    this.#places.clear();
    this.size = 0;
    for (const kept of places) if (kept !== undefined) this.push(kept);
  }
}

/** The items of one priority. */
class Level<T extends Ticketed> {
  size = 0;
  /** How often another level was served while this one's first item waited. */
  passed = 0;
  readonly #ahead: Line<T>;
  readonly #behind: Line<T>;
  #overtaken = 0;

  constructor(priority: Priority) {
    this.#ahead = new Line(AHEAD | (priority + 1));
    this.#behind = new Line(priority + 1);
  }

  push(item: T, ahead: boolean): void {
    (ahead ? this.#ahead : this.#behind).push(item);
    this.size++;
  }

  shift(): T {
    this.size--;
    this.passed = 0;
    if (this.#ahead.size > 0 && (this.#behind.size === 0 || this.#overtaken++ < OVERTAKING_BOUND)) {
      return this.#ahead.shift();
    }
    this.#overtaken = 0;
    return this.#behind.shift();
  }

  findFromBack(depth: number, wanted: (item: T) => boolean): T | undefined {
    return this.#behind.findFromBack(depth, wanted) ?? this.#ahead.findFromBack(depth, wanted);
  }

  remove(item: T): void {
    (item.ticket & AHEAD ? this.#ahead : this.#behind).remove(item);
    if (--this.size === 0) this.passed = 0;
  }
}

/**
 * A queue with one level for each priority. Higher goes first and equals go in arrival order, except that the first in
 * a level is passed over at most `STARVATION_BOUND` times. All but a search takes constant time, amortised.
 */
export class PriorityLevels<T extends Ticketed> {
  readonly #levels = [new Level<T>(HIGH), new Level<T>(NORMAL), new Level<T>(LOW)] as const;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** How many wait at exactly this priority. */
  sizeOf(priority: Priority): number {
    return this.#levels[priority].size;
  }

  /** Whether anything waits at a higher priority than this. */
  outranks(priority: Priority): boolean {
    return (priority > HIGH && this.#levels[HIGH].size > 0) || (priority > NORMAL && this.#levels[NORMAL].size > 0);
  }

  /** The level that `item` stands in, if any. */
  levelOf(item: T): Priority | undefined {
    return item.ticket > 0 ? ((item.ticket & 3) - 1) as Priority : undefined;
  }

  /** One that is `ahead` goes before those in its level that are not, within `OVERTAKING_BOUND`. */
  push(item: T, priority: Priority, ahead = false): void {
    this.#levels[priority].push(item, ahead);
    this.#size++;
  }

  /** Takes `item` out. Returns whether it was there. */
  remove(item: T): boolean {
    const priority = this.levelOf(item);
    if (priority === undefined) return false;
    this.#levels[priority].remove(item);
    this.#size--;
    return true;
  }

  /** Sends `item` to the back of another level, if it is queued and not in that level already. */
  move(item: T, priority: Priority): void {
    const ahead = (item.ticket & AHEAD) !== 0;
    if (this.levelOf(item) !== priority && this.remove(item)) this.push(item, priority, ahead);
  }

  /** Takes the item whose turn it is. With `skipLow`, the low level is treated as empty. */
  shift(skipLow = false): T | undefined {
    const high = this.#levels[HIGH], normal = this.#levels[NORMAL], low = this.#levels[LOW];
    const lowWaits = low.size > 0 && !skipLow;
    // Both levels can fall due at once, so they fall due one turn before the bound.
    const due = STARVATION_BOUND - 1;
    let priority: Priority;
    if (normal.passed >= due) priority = NORMAL;
    else if (lowWaits && low.passed >= due) priority = LOW;
    else if (high.size > 0) priority = HIGH;
    else if (normal.size > 0) priority = NORMAL;
    else if (lowWaits) priority = LOW;
    else return undefined;
    if (normal.size > 0) normal.passed++;
    if (lowWaits) low.passed++;
    return this.shiftFrom(priority);
  }

  /**
   * Takes a `wanted` item from the highest level that has one. The search starts at `depth`, where 0 is the back of
   * the level and 1 its front, and may pass every item.
   */
  takeFromBack(depth: number, wanted: (item: T) => boolean): T | undefined {
    for (const level of this.#levels) {
      const item = level.findFromBack(depth, wanted);
      if (item === undefined) continue;
      this.remove(item);
      return item;
    }
    return undefined;
  }

  /** Takes the first item of one level, out of turn. */
  shiftFrom(priority: Priority): T | undefined {
    const level = this.#levels[priority];
    if (level.size === 0) return undefined;
    this.#size--;
    return level.shift();
  }
}
