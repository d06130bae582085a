import { TaskMailbox } from "./task.ts";

/** The most empty mailboxes that are kept in case their keys come back. */
const MOST_KEPT = 16_384;

/** A mailbox that has held more tasks than this has grown too large to keep. */
const LARGEST_KEPT = 16;

/**
 * The mailbox of every key that has a task, be it blocked, waiting or running.
 *
 * Filing a new mailbox and deleting it again costs as much as running several tasks, so a bounded number of small,
 * empty ones stay. Only those of strings and numbers do: an object used as a key is let go at once.
 */
export class KeyTable {
  /** A mailbox with no key is filed under itself. */
  #mailboxes = new Map<unknown, TaskMailbox>();
  #inUse = 0;
  #idle: PromiseWithResolvers<void> | undefined = undefined;

  /** The key's mailbox. A new one is not filed until `use` is called. */
  get(key: unknown): TaskMailbox {
    return this.#mailboxes.get(key) ?? new TaskMailbox(key ?? undefined);
  }

  inUse(): TaskMailbox[] {
    return [...this.#mailboxes.values()].filter(({ filing }) => filing === "in use");
  }

  /** Call this whenever a mailbox is given a task. */
  use(mailbox: TaskMailbox): void {
    if (mailbox.filing === "in use") {
      mailbox.grown ||= mailbox.size >= LARGEST_KEPT;
      return;
    }
    if (mailbox.filing === "none") this.#mailboxes.set(mailbox.key ?? mailbox, mailbox);
    mailbox.filing = "in use";
    this.#inUse++;
  }

  /** Call this when a mailbox has no task left. */
  release(mailbox: TaskMailbox): void {
    const { key } = mailbox;
    const kept = this.#mailboxes.size - this.#inUse--;
    if (kept < MOST_KEPT && !mailbox.grown && (typeof key === "string" || typeof key === "number")) {
      mailbox.filing = "kept";
    } else {
      mailbox.filing = "none";
      this.#mailboxes.delete(key ?? mailbox);
      if (kept >= MOST_KEPT && this.#inUse <= kept) this.#dropKept();
    }
    if (this.#inUse > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  /** Resolves once no mailbox is in use. */
  idle(): Promise<void> {
    if (this.#inUse === 0) return Promise.resolve();
    this.#idle ??= Promise.withResolvers();
    return this.#idle.promise;
  }

  /** Makes way for the keys that are common now. */
  #dropKept(): void {
    this.#mailboxes = new Map(this.inUse().map((mailbox) => [mailbox.key ?? mailbox, mailbox]));
  }
}
