import { Fifo } from "../queues/fifo.ts";
import { DORMANT, type Phase } from "./lifecycle.ts";
import { HIGH, LOW, NORMAL, type Priority } from "./priority.ts";

/** What a mailbox holds. An item's priority must not change while it is in one. */
export interface Prioritized {
  readonly priority: Priority;
}

/** A count of the items in many mailboxes. */
export interface ItemCount {
  items: number;
}

/**
 * One key's waiting items, in arrival order. Its owner extends it, keeps it under its key, and takes items out.
 * Items go in through a `Supervisor`, and the fields belong to that supervisor's work pool.
 */
export class Mailbox<T extends Prioritized> {
  /** Where the key is in its lifecycle. `phaseName` names it. */
  phase: Phase = DORMANT;
  /** Its place in the ready queue. */
  ticket = 0;
  /** The items it has finished since it last got an executor. */
  blockUsed = 0;
  /** What to call when it gets an executor, if it is resuming. */
  onExecutor: (() => void) | undefined = undefined;
  /** Whether it was last queued in the middle of an item. */
  midItem = false;
  /** The pool's count, which stays right when the owner takes items out. */
  itemCount: ItemCount | undefined = undefined;
  readonly #items = new Fifo<T>();
  #high = 0;
  #low = 0;

  get size(): number {
    return this.#items.size;
  }

  /** The highest priority among its items, and normal when it has none. */
  get priority(): Priority {
    if (this.#high > 0) return HIGH;
    return this.#low > 0 && this.#low === this.#items.size ? LOW : NORMAL;
  }

  peek(): T | undefined {
    return this.#items.peek();
  }

  at(index: number): T | undefined {
    return this.#items.at(index);
  }

  /** For the work pool alone: an item pushed by anyone else would not make the mailbox ready. */
  push(item: T): void {
    this.#items.push(item);
    this.#count(item, 1);
  }

  shift(): T | undefined {
    const item = this.#items.shift();
    if (item !== undefined) this.#count(item, -1);
    return item;
  }

  /** Takes out one item, in time proportional to its place. Returns whether it was there. See also `retain`. */
  remove(item: T): boolean {
    const items = this.#items;
    let index = 0;
    while (index < items.size && items.at(index) !== item) index++;
    if (index === items.size) return false;
    for (; index > 0; index--) items.set(index, items.at(index - 1)!);
    items.shift();
    this.#count(item, -1);
    return true;
  }

  /** Drops the items that fail `keep`. If the mailbox waits for an executor, call `Supervisor.review` afterwards. */
  retain(keep: (item: T) => boolean): void {
    this.#items.retain((item) => {
      if (keep(item)) return true;
      this.#count(item, -1);
      return false;
    });
  }

  [Symbol.iterator](): IterableIterator<T> {
    return this.#items[Symbol.iterator]();
  }

  #count(item: T, change: number): void {
    if (item.priority === HIGH) this.#high += change;
    else if (item.priority === LOW) this.#low += change;
    if (this.itemCount !== undefined) this.itemCount.items += change;
  }
}

/** The type of the items in a type of mailbox. */
export type ItemOf<M extends Mailbox<Prioritized>> = NonNullable<ReturnType<M["peek"]>>;
