import { Fifo } from "../queues/fifo.ts";
import { DORMANT, READY } from "../scheduling/lifecycle.ts";
import type { Supervisor } from "../scheduling/supervisor.ts";
import type { KeyTable } from "./key_table.ts";
import type { Task, TaskMailbox } from "./task.ts";
import { WaitingRoom } from "./waiting_room.ts";

/** The tasks of a `KeyedExecutor` that have not started: where each one is, and whether there is room for another. */
export class Backlog {
  #keyCapacity = Infinity;
  readonly #keys: KeyTable;
  readonly #supervisor: Supervisor<TaskMailbox>;
  readonly #room: WaitingRoom;
  /** Tasks in arrival order across keys, kept only for `oldestFor`. Those that have left are swept out in bulk. */
  readonly #arrivals: Fifo<Task> | undefined;
  #sweepAt = 0;

  constructor(keys: KeyTable, supervisor: Supervisor<TaskMailbox>, needsOldest: boolean) {
    this.#keys = keys;
    this.#supervisor = supervisor;
    this.#arrivals = needsOldest ? new Fifo() : undefined;
    this.#room = new WaitingRoom({
      poolHasRoom: (newKey) => supervisor.hasRoom(newKey),
      keyHasRoom: (mailbox) => this.keyHasRoom(mailbox),
      accept: (task) => this.accept(task),
    });
  }

  /** The most tasks that may wait for one key. Call `admit` after setting it. */
  get keyCapacity(): number {
    return this.#keyCapacity;
  }

  set keyCapacity(keyCapacity: number) {
    if (keyCapacity === this.#keyCapacity) return;
    this.#keyCapacity = keyCapacity;
    for (const mailbox of this.#keys.inUse()) this.#room.review(mailbox);
  }

  get blocked(): number {
    return this.#room.size;
  }

  isBlocked(task: Task): boolean {
    return task.work !== undefined && this.#room.holds(task);
  }

  /** A key's tasks that have not started, in order. */
  tasksOf(mailbox: TaskMailbox): Task[] {
    return [...mailbox, ...this.#room.tasksOf(mailbox)];
  }

  /** Whether a key has no task at all. */
  isFree(mailbox: TaskMailbox): boolean {
    return mailbox.phase === DORMANT && !this.#room.has(mailbox);
  }

  hasRoom(mailbox: TaskMailbox): boolean {
    return this.#supervisor.hasRoom(mailbox.phase === DORMANT) && this.keyHasRoom(mailbox) && !this.#room.has(mailbox);
  }

  keyHasRoom(mailbox: TaskMailbox): boolean {
    return mailbox.size < this.#keyCapacity || (mailbox.size === this.#keyCapacity && this.#aboutToStart(mailbox));
  }

  accept(task: Task): void {
    this.#keys.use(task.mailbox);
    this.#supervisor.add(task.mailbox, task);
    if (this.#arrivals !== undefined) this.#noteArrival(this.#arrivals, task);
  }

  /** Keeps a task outside until there is room for it. */
  block(task: Task): void {
    this.#keys.use(task.mailbox);
    this.#room.add(task);
  }

  /** Makes a free key's later tasks wait for one that runs outside the pool. */
  hold(mailbox: TaskMailbox): void {
    this.#keys.use(mailbox);
    this.#supervisor.hold(mailbox);
  }

  /** The longest-waiting task whose going would make room in `mailbox`, leaving out those that are about to start. */
  oldestFor(mailbox: TaskMailbox): Task | undefined {
    if (!this.keyHasRoom(mailbox)) return mailbox.at(this.#aboutToStart(mailbox) ? 1 : 0);
    const arrivals = this.#arrivals!;
    const { active, max, paused } = this.#supervisor.stats;
    let spare = paused ? 0 : max - active;
    const starting: Task[] = [];
    for (let task; (task = arrivals.peek()) !== undefined; arrivals.shift()) {
      if (task.work === undefined) continue;
      if (task.mailbox.phase !== READY || task.mailbox.peek() !== task || spare-- <= 0) break;
      starting.push(task);
    }
    const oldest = arrivals.peek();
    while (starting.length > 0) arrivals.unshift(starting.pop()!);
    return oldest;
  }

  /** Takes out a task that has not started. Call `admit` afterwards. */
  remove(task: Task): void {
    const { mailbox } = task;
    if (mailbox.remove(task)) this.#supervisor.review(mailbox);
    else if (this.#room.remove(task) && mailbox.phase === DORMANT) this.onDormant(mailbox);
  }

  /** Lets blocked tasks in, now that there may be room in the pool or in `changed`. */
  admit(changed?: TaskMailbox): void {
    if (this.#room.size === 0) return;
    if (changed !== undefined) this.#room.review(changed);
    this.#room.admit();
  }

  /** Forgets a key that has nothing left. */
  onDormant(mailbox: TaskMailbox): void {
    if (!this.#room.has(mailbox)) this.#keys.release(mailbox);
  }

  /** Whether its first task starts as soon as the caller yields, and so does not count as waiting. */
  #aboutToStart(mailbox: TaskMailbox): boolean {
    if (mailbox.phase !== READY) return false;
    const { ready, active, core, paused } = this.#supervisor.stats;
    return !paused && ready + active <= core;
  }

  #noteArrival(arrivals: Fifo<Task>, task: Task): void {
    arrivals.push(task);
    if (arrivals.size < this.#sweepAt) return;
    arrivals.retain(({ work }) => work !== undefined);
    this.#sweepAt = 2 * arrivals.size + 64;
  }
}
