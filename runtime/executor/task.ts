import { Mailbox } from "../scheduling/mailbox.ts";
import type { Priority } from "../scheduling/priority.ts";
import type { TaskContext } from "./executor_options.ts";

/** A user's function, as the executor calls it. */
export type Work<T = unknown> = (context: TaskContext) => T;

/** What only some tasks need. It is apart from `Task` so that the usual task is small. */
class TaskExtras {
  timeoutMs: number | undefined = undefined;
  controller: AbortController | undefined = undefined;
  /** Set once the task has been cancelled while it ran. */
  aborted: { readonly reason: unknown } | undefined = undefined;
  /** Removes its timers and listeners. */
  readonly cleanups: (() => void)[] = [];
}

/** One call of `submit` or `execute`. */
export class Task implements TaskContext {
  /** Cleared when the task starts or is dropped, so it is set exactly while the task waits. */
  work: Work | undefined;
  readonly priority: Priority;
  readonly mailbox: TaskMailbox;
  resolve: ((result: never) => void) | undefined = undefined;
  reject: ((error: unknown) => void) | undefined = undefined;
  extras: TaskExtras | undefined = undefined;

  constructor(work: Work, priority: Priority, mailbox: TaskMailbox) {
    this.work = work;
    this.priority = priority;
    this.mailbox = mailbox;
  }

  /** Made on first use: a controller costs more than all the rest of a task. */
  get signal(): AbortSignal {
    const extras = this.extend();
    extras.controller ??= new AbortController();
    return extras.controller.signal;
  }

  /** Whether it has started and not ended. */
  get running(): boolean {
    return this.mailbox.running === this;
  }

  extend(): TaskExtras {
    this.extras ??= new TaskExtras();
    return this.extras;
  }

  /** Tells a running task to stop, and its caller that it has failed. Only the first reason counts. */
  abort(reason: unknown): void {
    const extras = this.extend();
    if (extras.aborted !== undefined) return;
    extras.aborted = { reason };
    this.reject?.(reason);
    extras.controller ??= new AbortController();
    extras.controller.abort(reason);
  }

  cleanUp(): void {
    if (this.extras === undefined) return;
    for (const cleanup of this.extras.cleanups.splice(0)) cleanup();
  }
}

/** A key's tasks. */
export class TaskMailbox extends Mailbox<Task> {
  /** `undefined` for a task with no key, which has a mailbox to itself. */
  readonly key: unknown;
  /** Its task that has started and not ended. */
  running: Task | undefined = undefined;
  /** For the `KeyTable`: whether it is filed there, and whether it has ever held many tasks. */
  filing: "none" | "in use" | "kept" = "none";
  grown = false;

  constructor(key: unknown) {
    super();
    this.key = key;
  }
}
