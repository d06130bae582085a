import type { Command } from "../actor/command.ts";
import type { Journal } from "../journal/journal.ts";

/** Tells whoever follows an actor when one of its endings has been committed. A state changes at no other time. */
export class Watchers {
  readonly #journal: Pick<Journal, "afterCommit" | "commitSoon">;
  readonly #listeners = new Map<string, Set<() => void>>();
  /** The actors whose listeners wait for the next commit. */
  #touched = new Set<string>();

  constructor(journal: Pick<Journal, "afterCommit" | "commitSoon">) {
    this.#journal = journal;
  }

  /** Calls `look` after each commit that may have changed the actor, until the returned function is called. */
  listen(type: string, key: string, look: () => void): () => void {
    const name = `${type} ${key}`;
    const listeners = this.#listeners.get(name) ?? new Set();
    this.#listeners.set(name, listeners.add(look));
    // An ending may be on its way to the journal already.
    this.#journal.afterCommit(() => {
      if (listeners.has(look)) look();
    });
    return () => {
      if (listeners.delete(look) && listeners.size === 0) this.#listeners.delete(name);
    };
  }

  /** Notes an ending. */
  ended({ type, key }: Command): void {
    if (this.#listeners.size === 0) return;
    const name = `${type} ${key}`;
    if (!this.#listeners.has(name)) return;
    this.#touched.add(name);
    this.#journal.commitSoon();
  }

  /** Has the commit that is being made tell the listeners of its endings. */
  write(): void {
    const touched = this.#touched;
    if (touched.size === 0) return;
    this.#touched = new Set();
    this.#journal.afterCommit(() => {
      for (const name of touched) for (const look of this.#listeners.get(name) ?? []) look();
    });
  }
}
