import { advance, DORMANT, PARKED, READY, RESUMING, RUNNING, type Transition, TRANSITIONS } from "./lifecycle.ts";
import type { ItemCount, Mailbox, Prioritized } from "./mailbox.ts";
import { PriorityLevels } from "./priority.ts";

/**
 * Moves mailboxes through the lifecycle and says whose turn it is. It starts nothing and calls nobody.
 *
 * - A mailbox is in exactly one phase.
 * - It is in the ready queue, once, exactly when it is ready or resuming, in the level of its highest item.
 * - One that `add` has given an item is not dormant until it is empty again, or evicted.
 * - The pool keeps no reference to a mailbox outside the ready queue, so a dormant one costs it nothing.
 */
export class WorkPool<M extends Mailbox<Prioritized>> {
  readonly #ready = new PriorityLevels<M>();
  readonly #itemCount: ItemCount = { items: 0 };
  #running = 0;
  #parked = 0;

  /** The items in all mailboxes. */
  get items(): number {
    return this.#itemCount.items;
  }

  /** The mailboxes that wait for an executor. */
  get ready(): number {
    return this.#ready.size;
  }

  /** The mailboxes that hold an executor. */
  get running(): number {
    return this.#running;
  }

  /** The mailboxes that are in progress and want no executor for now. */
  get parked(): number {
    return this.#parked;
  }

  add(mailbox: M, item: Prioritized): void {
    if (mailbox.itemCount === undefined) {
      mailbox.itemCount = this.#itemCount;
      this.#itemCount.items += mailbox.size;
    }
    mailbox.push(item);
    this.#move(mailbox, TRANSITIONS.add);
    if (mailbox.ticket > 0) this.#ready.move(mailbox, mailbox.priority);
  }

  /** The mailbox whose turn it is, which is now running. */
  take(): M | undefined {
    const mailbox = this.#ready.shift();
    if (mailbox === undefined) return undefined;
    mailbox.blockUsed = 0;
    this.#move(mailbox, TRANSITIONS.take);
    return mailbox;
  }

  /** Counts a finished item. Returns whether the mailbox has more, has block left, and keeps nobody higher waiting. */
  mayContinue(mailbox: M, block: number): boolean {
    // One that may have gone ahead of others did so to finish an item, and queues like them for its next.
    if (mailbox.midItem && this.#ready.size > 0) return false;
    return mailbox.phase === RUNNING && mailbox.size > 0 && ++mailbox.blockUsed < block &&
      !this.#ready.outranks(mailbox.priority);
  }

  /** Ends a mailbox's turn: it goes to the back of the ready queue, or dormant. Returns whether it went dormant. */
  release(mailbox: M): boolean {
    this.#move(mailbox, mailbox.size > 0 ? TRANSITIONS.yield : TRANSITIONS.finish);
    mailbox.onExecutor = undefined;
    mailbox.midItem = false;
    return mailbox.phase === DORMANT;
  }

  hold(mailbox: M): void {
    this.#move(mailbox, TRANSITIONS.hold);
  }

  park(mailbox: M): void {
    this.#move(mailbox, TRANSITIONS.park);
  }

  resume(mailbox: M, wake: () => void, midItem = false): void {
    if (mailbox.phase === PARKED) mailbox.midItem = midItem;
    this.#move(mailbox, TRANSITIONS.resume);
    if (mailbox.phase === RESUMING) mailbox.onExecutor = wake;
  }

  /** Catches up with items that were taken out of a queued mailbox. Returns whether it went dormant. */
  review(mailbox: M): boolean {
    if (mailbox.phase === READY && mailbox.size === 0) return this.release(mailbox);
    this.#ready.move(mailbox, mailbox.priority);
    return false;
  }

  /** Forgets a mailbox. Its items stay in it, for the owner to settle. */
  evict(mailbox: M): void {
    this.#move(mailbox, TRANSITIONS.evict);
    if (mailbox.itemCount !== undefined) this.#itemCount.items -= mailbox.size;
    mailbox.itemCount = mailbox.onExecutor = undefined;
  }

  /** The only place where a phase changes, so the queue and the counts cannot disagree with it. */
  #move(mailbox: M, change: Transition): void {
    const from = mailbox.phase;
    const to = advance(from, change);
    if (to === from) return;
    mailbox.phase = to;
    if (from === RUNNING) this.#running--;
    else if (from === PARKED) this.#parked--;
    else if (mailbox.ticket > 0) this.#ready.remove(mailbox);
    if (to === RUNNING) this.#running++;
    else if (to === PARKED) this.#parked++;
    else if (to === READY) this.#ready.push(mailbox, mailbox.priority);
    else if (to === RESUMING) this.#ready.push(mailbox, mailbox.priority, mailbox.midItem);
  }
}
