import { UsageError } from "../../../runtime/base/errors.ts";
import { HttpError } from "../http_error.ts";

/** A place among those that are open. */
export interface Slot {
  /** Aborts once the place has been given back, or the server stops. */
  readonly signal: AbortSignal;
  /** Calling it again does nothing. */
  release(): void;
}

const SOON = { "Retry-After": "1" };

/** Bounds how many requests of one kind are open. */
export class Slots {
  readonly #name: string;
  readonly #most: number;
  readonly #stopping: AbortSignal | undefined;
  readonly #open = new Set<Slot>();

  constructor(name: string, most: number, stopping: AbortSignal | undefined) {
    if (!Number.isInteger(most) || most < 1) {
      throw new UsageError(`${name} must be a whole number from 1, but is ${most}`);
    }
    this.#name = name;
    this.#most = most;
    this.#stopping = stopping;
    stopping?.addEventListener("abort", () => this.#open.forEach((slot) => slot.release()), { once: true });
  }

  /** Runs `use` with a slot, or refuses if none is free. If `use` succeeds, releasing the slot is up to it. */
  async lend(use: (slot: Slot) => Promise<Response>): Promise<Response> {
    if (this.#stopping?.aborted) throw new HttpError("unavailable", "this server is stopping: try another", SOON);
    if (this.#open.size >= this.#most) {
      const message = `${this.#most} requests like this are open already (${this.#name}), and this one did nothing`;
      throw new HttpError("unavailable", `${message}: try again`, SOON);
    }
    const released = new AbortController();
    const slot: Slot = {
      signal: released.signal,
      release: () => {
        if (this.#open.delete(slot)) released.abort();
      },
    };
    this.#open.add(slot);
    try {
      return await use(slot);
    } catch (error) {
      slot.release();
      throw error;
    }
  }
}
