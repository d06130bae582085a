import type { Clock } from "../base/clock.ts";
import { BrokerError, messageOf } from "../base/errors.ts";
import type { Stored } from "./broker.ts";
import type { Subjects } from "./subjects.ts";

/** Whatever is held up is tried again sooner than this. A failure that is not repeated has been given up on. */
const STALE_MS = 5_000;

/** Watches a broker's reads and writes for what keeps a node from taking commands in. */
export class Obstacles {
  readonly #clock: Clock;
  readonly #inbox: string;
  readonly #journal: string;
  readonly #subjects: Subjects;
  readonly #failures = new Map<string, { readonly cause: string; readonly at: number }>();

  constructor(clock: Clock, subjects: Subjects) {
    this.#clock = clock;
    this.#subjects = subjects;
    this.#inbox = subjects.of("in", "");
    this.#journal = subjects.of("journal", "");
  }

  /** One of the present obstacles, in words. */
  get first(): string | undefined {
    for (const [what, { cause, at }] of this.#failures) {
      if (this.#clock.monotonic() - at < STALE_MS) return `cannot ${what}: ${cause}`;
      this.#failures.delete(what);
    }
    return undefined;
  }

  /** Notes how an append ends. A full inbox is no obstacle: that is what a node is there to drain. */
  watchAppend(subject: string, appended: Promise<unknown>): void {
    if (subject.startsWith(this.#inbox)) return;
    const isCommit = subject.startsWith(this.#journal);
    const what = (): string => `write to ${isCommit ? subject : this.#subjects.of(subject.split(".", 2)[1]!, ">")}`;
    appended.then(() => this.#failures.size > 0 && this.#failures.delete(what()), (error) => {
      const kind = error instanceof BrokerError ? error.kind : undefined;
      if (kind === "full" || (isCommit && kind === "unreachable")) this.#note(what(), messageOf(error));
    });
  }

  /** Passes a reader's batches on. A reader of the inbox that fails is an obstacle until its successor gives one. */
  async *watchRead(filter: string, batches: AsyncIterable<readonly Stored[]>): AsyncGenerator<readonly Stored[]> {
    try {
      for await (const batch of batches) {
        if (this.#failures.size > 0) this.#failures.delete(`read ${filter}`);
        yield batch;
      }
    } catch (error) {
      if (filter.startsWith(this.#inbox)) this.#note(`read ${filter}`, messageOf(error));
      throw error;
    }
  }

  #note(what: string, cause: string): void {
    this.#failures.set(what, { cause, at: this.#clock.monotonic() });
  }
}
