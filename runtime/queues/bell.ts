import { nextRound, systemClock } from "../base/clock.ts";

/** What a thread does while it waits: keep its core, give it up for a moment at a time, or sleep until woken. */
export type WaitStrategy = "spin" | "yield" | "block";

/** Waking a thread takes microseconds, so it pays to look this often first. */
const SPINS = 2;
/** Each look pulls memory away from the other side's core. A gap lets that side get ahead, and both then run freely. */
const PAUSES_PER_SPIN = 256;
/** JavaScript cannot yield a thread, so the nearest thing is a very short sleep. */
const YIELD_MS = 0.02;

/**
 * A shared word on which threads wait for `ready` to hold. Its lowest bit says that someone may be asleep and the rest
 * counts the rings, so ringing costs one read when nobody is, and a sleeper that dies leaves nothing to clean up.
 *
 * A sleeper sets the bit and then checks `ready`; a ringer makes `ready` hold and then checks the bit. One of them
 * must see the other. Both waits may end early, so callers loop. Time is the machine's, as threads share no other.
 */
export class Bell {
  readonly #words: Int32Array;
  readonly #index: number;
  readonly #strategy: WaitStrategy;
  readonly #ready: () => boolean;

  constructor(words: Int32Array, index: number, strategy: WaitStrategy, ready: () => boolean) {
    this.#words = words;
    this.#index = index;
    this.#strategy = strategy;
    this.#ready = ready;
  }

  /** Wakes every sleeper. */
  ring(): void {
    const word = Atomics.load(this.#words, this.#index);
    if ((word & 1) === 0) return;
    Atomics.compareExchange(this.#words, this.#index, word, word + 1);
    Atomics.notify(this.#words, this.#index);
  }

  /** Holds this thread for at most `limitMs`. */
  waitSync(limitMs: number): void {
    for (let spin = 0; spin < SPINS; spin++) {
      for (let pause = 0; pause < PAUSES_PER_SPIN; pause++) Atomics.pause();
      if (this.#ready()) return;
    }
    if (this.#strategy === "spin") return;
    const blocks = this.#strategy === "block";
    const word = blocks ? this.#announce() : Atomics.load(this.#words, this.#index);
    if (!this.#ready()) Atomics.wait(this.#words, this.#index, word, blocks ? limitMs : Math.min(limitMs, YIELD_MS));
  }

  /** Waits for at most `limitMs` and leaves the event loop free, so here spinning is the same as yielding. */
  async wait(limitMs: number, signal?: AbortSignal): Promise<void> {
    if (this.#strategy !== "block") return await nextRound(systemClock);
    const word = this.#announce();
    if (this.#ready()) return;
    const { promise: gaveUp, resolve } = Promise.withResolvers<void>();
    const giveUp = (): void => {
      // Ringing is the only way to withdraw a `waitAsync`.
      this.ring();
      resolve();
    };
    // Even an endless wait has a timer, because `waitAsync` does not keep the process alive.
    const cancel = systemClock.after(limitMs, giveUp);
    signal?.addEventListener("abort", giveUp);
    await Promise.race([Atomics.waitAsync(this.#words, this.#index, word).value, gaveUp]);
    signal?.removeEventListener("abort", giveUp);
    cancel();
  }

  #announce(): number {
    return Atomics.or(this.#words, this.#index, 1) | 1;
  }
}
