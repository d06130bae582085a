import type { Clock } from "../base/clock.ts";
import { type CheckedSizes, Executors, type PoolSizes } from "./executors.ts";
import type { ItemOf, Mailbox, Prioritized } from "./mailbox.ts";
import { TimeSlice } from "./time_slice.ts";
import { WorkPool } from "./work_pool.ts";

export type { PoolSizes };

/** A pool's sizes, and how it reaches the owner of its mailboxes. */
export interface SupervisorOptions<M> extends PoolSizes {
  readonly clock: Clock;
  /** The mailbox holds an executor and has an item. Call `next` after each item, or `park` to wait for something. */
  run(mailbox: M): void;
  /** The mailbox is empty and the pool has forgotten it. */
  onDormant(mailbox: M): void;
}

/** A pool at one moment. */
export interface SupervisorStats extends CheckedSizes {
  /** Items in mailboxes. That includes a running item which its owner has left at the head. */
  readonly waiting: number;
  /** Keys that wait for an executor. */
  readonly ready: number;
  /** Keys that hold an executor. */
  readonly active: number;
  /** Keys that are in progress without an executor. */
  readonly parked: number;
  /** Executors, busy or idle. */
  readonly size: number;
  readonly largestSize: number;
  readonly paused: boolean;
}

const RESOLVED = Promise.resolve();

/**
 * Runs ready mailboxes on a bounded set of executors. `run` and `wake` are called only from one loop that starts on an
 * empty stack, never from inside a method, so owners need not be re-entrant and no chain of work can recurse.
 */
export class Supervisor<M extends Mailbox<Prioritized>> {
  readonly #pool = new WorkPool<M>();
  readonly #executors: Executors;
  readonly #owner: SupervisorOptions<M>;
  readonly #slice: TimeSlice;
  #paused = false;
  /** Whether the loop is running or about to. */
  #dispatching = false;

  constructor(options: SupervisorOptions<M>) {
    this.#executors = new Executors(options, options.clock);
    this.#owner = options;
    this.#slice = new TimeSlice(options.clock, () => this.#dispatchSoon());
  }

  get stats(): SupervisorStats {
    const { items: waiting, ready, running: active, parked } = this.#pool;
    const size = Math.max(active, this.#executors.settle(active));
    const { sizes, largest: largestSize } = this.#executors;
    return { waiting, ready, active, parked, size, largestSize, paused: this.#paused, ...sizes };
  }

  /**
   * Whether one more item would leave at most `capacity` waiting, once every executor up to `max` is in use.
   * `newKey` says that its mailbox is dormant, so that it could have an executor to itself.
   */
  hasRoom(newKey: boolean): boolean {
    const { capacity, max } = this.#executors.sizes;
    const pool = this.#pool;
    if (pool.items < capacity) return true;
    const starting = this.#paused ? 0 : Math.min(pool.ready + (newKey ? 1 : 0), Math.max(0, max - pool.running));
    return pool.items - starting < capacity;
  }

  /** Appends an item and makes the mailbox ready, at the priority of its highest item. It never refuses. */
  add(mailbox: M, item: ItemOf<M>): void {
    this.#pool.add(mailbox, item);
    this.#dispatchSoon();
  }

  /**
   * Reports a finished item. True: go on with the next, on the same executor. False: the executor was given back, and
   * the mailbox is ready or dormant. A parked mailbox may end its item this way too, without resuming first.
   */
  next(mailbox: M): boolean {
    this.#slice.use();
    const { sizes, allowed } = this.#executors;
    const pool = this.#pool;
    const mayKeep = !this.#paused && !this.#slice.spent && pool.running <= allowed;
    if (mayKeep && pool.mayContinue(mailbox, sizes.block)) return true;
    const dormant = pool.release(mailbox);
    this.#dispatchSoon();
    if (dormant) this.#owner.onDormant(mailbox);
    return false;
  }

  /** Parks a dormant mailbox while work for its key runs outside the pool. `next` ends that. */
  hold(mailbox: M): void {
    this.#pool.hold(mailbox);
  }

  /** Gives the executor back while the mailbox stays in progress, so that its later items still wait. */
  park(mailbox: M): void {
    this.#slice.use();
    this.#pool.park(mailbox);
    this.#dispatchSoon();
  }

  /**
   * Queues a parked mailbox for an executor. Once it holds one, `wake` is called in place of `run`. With `midItem` it
   * goes ahead of its equals that would start an item, so that a backlog consists of items that cost little to keep.
   */
  resume(mailbox: M, wake: () => void, midItem = false): void {
    this.#pool.resume(mailbox, wake, midItem);
    this.#dispatchSoon();
  }

  /** Call this after taking items out of a mailbox that waits for an executor: it may be lower now, or dormant. */
  review(mailbox: M): void {
    if (this.#pool.review(mailbox)) this.#owner.onDormant(mailbox);
  }

  /** Forgets a mailbox and frees its executor. Its items stay in it. `next`, `park` and `resume` then ignore it. */
  evict(mailbox: M): void {
    this.#pool.evict(mailbox);
    this.#dispatchSoon();
  }

  /** Changes sizes. Nothing is interrupted: executors beyond a lowered size go as their items end. */
  configure(sizes: Partial<PoolSizes>): void {
    this.#executors.settle(this.#pool.running);
    this.#executors.configure(sizes);
    this.#dispatchSoon();
  }

  /** Hands out no more executors, not even to resume. Items that are running go on to their end. */
  pause(): void {
    this.#paused = true;
  }

  unpause(): void {
    this.#paused = false;
    this.#dispatchSoon();
  }

  #dispatchSoon(): void {
    if (this.#dispatching) return;
    this.#dispatching = true;
    RESOLVED.then(this.#dispatch);
  }

  readonly #dispatch = (): void => {
    const pool = this.#pool;
    const executors = this.#executors;
    executors.settle(pool.running);
    try {
      while (pool.ready > 0 && !this.#paused && !this.#slice.spent && executors.acquire(pool.running, pool.items)) {
        this.#start(pool.take()!);
      }
    } catch (error) {
      // An owner's bug is left to surface as an unhandled rejection, but must not strand the other keys.
      RESOLVED.then(this.#dispatch);
      throw error;
    }
    this.#dispatching = false;
    executors.settle(pool.running);
  };

  #start(mailbox: M): void {
    const wake = mailbox.onExecutor;
    if (wake !== undefined) {
      mailbox.onExecutor = undefined;
      wake();
    } else if (mailbox.size > 0) {
      this.#owner.run(mailbox);
    } else {
      this.next(mailbox);
    }
  }
}
