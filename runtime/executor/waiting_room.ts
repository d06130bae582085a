import { DORMANT } from "../scheduling/lifecycle.ts";
import { Mailbox } from "../scheduling/mailbox.ts";
import { PriorityLevels } from "../scheduling/priority.ts";
import type { Task, TaskMailbox } from "./task.ts";

/** What the waiting room asks of its pool. */
export interface Entrance {
  poolHasRoom(newKey: boolean): boolean;
  keyHasRoom(mailbox: TaskMailbox): boolean;
  accept(task: Task): void;
}

/** One key's blocked tasks. It can stand in two lines at once, and so has a second ticket. */
class Party extends Mailbox<Task> {
  readonly stub = { ticket: 0, party: this as Party };
}

/**
 * The calls of `submit` that wait for room. Keys take turns by priority, and each keeps its own order. A key that is
 * at its own bound steps out of line, so it holds up no other. Bound: one task for each pending promise of a caller.
 */
export class WaitingRoom {
  /** How many tasks are here. */
  size = 0;
  readonly #parties = new Map<TaskMailbox, Party>();
  readonly #line = new PriorityLevels<Party>();
  /** The keys in line that have no other work. An idle executor can take one of them even while the pool is full. */
  readonly #startable = new PriorityLevels<Party["stub"]>();
  readonly #entrance: Entrance;

  constructor(entrance: Entrance) {
    this.#entrance = entrance;
  }

  has(mailbox: TaskMailbox): boolean {
    return this.size > 0 && this.#parties.has(mailbox);
  }

  holds(task: Task): boolean {
    for (const blocked of this.tasksOf(task.mailbox)) if (blocked === task) return true;
    return false;
  }

  tasksOf(mailbox: TaskMailbox): Iterable<Task> {
    return this.#parties.get(mailbox) ?? [];
  }

  add(task: Task): void {
    const party = this.#parties.get(task.mailbox) ?? new Party();
    this.#parties.set(task.mailbox, party);
    party.push(task);
    this.size++;
    this.review(task.mailbox);
  }

  /** Returns whether the task was here. */
  remove(task: Task): boolean {
    if (!this.#parties.get(task.mailbox)?.remove(task)) return false;
    this.size--;
    this.review(task.mailbox);
    return true;
  }

  /** Puts a key in the lines where it now belongs. Call it when its mailbox has changed. */
  review(mailbox: TaskMailbox): void {
    const party = this.#parties.get(mailbox);
    if (party === undefined) return;
    if (party.size === 0) this.#parties.delete(mailbox);
    const inLine = party.size > 0 && this.#entrance.keyHasRoom(mailbox);
    this.#place(this.#line, party, party, inLine);
    this.#place(this.#startable, party.stub, party, inLine && mailbox.phase === DORMANT);
  }

  /** Lets tasks in for as long as there is room. */
  admit(): void {
    const entrance = this.#entrance;
    while (this.size > 0 && entrance.poolHasRoom(true)) {
      const party = entrance.poolHasRoom(false) ? this.#line.shift() : this.#startable.shift()?.party;
      if (party === undefined) return;
      const task = party.shift()!;
      this.size--;
      this.#line.remove(party);
      entrance.accept(task);
      this.review(task.mailbox);
    }
  }

  #place<T extends { ticket: number }>(line: PriorityLevels<T>, entry: T, party: Party, belongs: boolean): void {
    if (!belongs) line.remove(entry);
    else if (entry.ticket === 0) line.push(entry, party.priority);
    else line.move(entry, party.priority);
  }
}
