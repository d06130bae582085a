import { Fifo } from "../../runtime/queues/fifo.ts";

/** A server drops a connection that has 64 MiB pending. These two parts leave room for all else that it is sent. */
const ORDINARY_BYTES = 24 * 2 ** 20;
const LARGE_BYTES = 16 * 2 ** 20;
/** Holds the largest message that the runtime writes, with its headers. */
const MOST_PULL_BYTES = 2 ** 20 + 16_384;

/**
 * Keeps what one connection's open pulls can bring below the server's pending limit. Every reader has an ordinary pull
 * open. A message too large for that is fetched by itself, and only a few readers may do so at once.
 */
export class PullBudget {
  /** The bytes of an ordinary pull. */
  readonly pullBytes: number;
  readonly #waiting = new Fifo<() => void>();
  #free: number;

  constructor(partitions: number, maxPayload: number) {
    this.pullBytes = Math.min(MOST_PULL_BYTES, Math.floor(ORDINARY_BYTES / partitions));
    this.#free = Math.max(1, Math.floor(LARGE_BYTES / maxPayload));
  }

  /** Calls `pull` when a large message may be fetched. `release` must follow. */
  acquire(pull: () => void): void {
    if (this.#free === 0) {
      this.#waiting.push(pull);
    } else {
      this.#free--;
      pull();
    }
  }

  /** Runs a request whose answer may be a message of any size. */
  async fetchLarge<T>(request: () => Promise<T>): Promise<T> {
    await new Promise<void>((go) => this.acquire(go));
    try {
      return await request();
    } finally {
      this.release();
    }
  }

  release(): void {
    const next = this.#waiting.shift();
    if (next === undefined) this.#free++;
    else next();
  }
}
