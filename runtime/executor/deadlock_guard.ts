import type { Clock } from "../base/clock.ts";
import type { ExecutorStats } from "./executor_options.ts";
import type { Task } from "./task.ts";

/** What the guard asks of its pool. */
export interface Guarded {
  stats(): ExecutorStats;
  idle(): Promise<void>;
  /** Fails the task if it is still waiting for room. */
  refuseIfBlocked(task: Task): void;
  report(error: Error, key: unknown): void;
}

const CHECK_EVERY_MS = 1_000;
const CHECKS_BEFORE_WARNING = 5;

/**
 * Watches the tasks that a pool's own tasks submit. A task that awaits one holds an executor and a key which that one
 * may need. Nobody can see whether a promise is awaited, so the guard acts only when the whole pool stands still.
 */
export class DeadlockGuard {
  /** Those that have started are swept out at each check, and whenever the list has doubled. */
  #nested: Task[] = [];
  #sweepAt = 64;
  #ended = 0;
  #stillChecks = 0;
  #cancel: (() => void) | undefined = undefined;
  readonly #name: string;
  readonly #clock: Clock;
  readonly #pool: Guarded;

  constructor(name: string, clock: Clock, pool: Guarded) {
    this.#name = name;
    this.#clock = clock;
    this.#pool = pool;
  }

  watch(task: Task): void {
    this.#nested.push(task);
    if (this.#nested.length >= this.#sweepAt) this.#sweep();
    if (this.#cancel !== undefined) return;
    this.#stillChecks = 0;
    this.#arm();
    // Stops the timer from keeping a finished program alive.
    this.#pool.idle().then(() => this.#stop());
  }

  #stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#sweep();
    // One that was submitted since the pool fell idle found the timer still set, so its watch starts now.
    const latest = this.#nested.pop();
    if (latest !== undefined) this.watch(latest);
  }

  #arm(): void {
    const { completed, failed } = this.#pool.stats();
    this.#ended = completed + failed;
    this.#cancel = this.#clock.after(CHECK_EVERY_MS, () => this.#check());
  }

  #check(): void {
    this.#sweep();
    const { completed, failed, active, paused } = this.#pool.stats();
    const still = this.#nested.length > 0 && !paused && completed + failed === this.#ended;
    this.#stillChecks = still ? this.#stillChecks + 1 : 0;
    this.#arm();
    // With fewer of them than running tasks, some executor is waiting for something else and will come free.
    if (still && this.#nested.length >= active) this.#nested.forEach((task) => this.#pool.refuseIfBlocked(task));
    if (this.#stillChecks !== CHECKS_BEFORE_WARNING) return;
    const message = `possible deadlock in ${this.#name}: no task has ended for ${CHECKS_BEFORE_WARNING} seconds, and ` +
      "one that was submitted by another cannot start. If a task awaits it, submit it to a second executor";
    this.#pool.report(new Error(message), this.#nested[0]!.mailbox.key);
  }

  #sweep(): void {
    this.#nested = this.#nested.filter(({ work }) => work !== undefined);
    this.#sweepAt = 2 * this.#nested.length + 64;
  }
}
