import type { Clock } from "../../runtime/base/clock.ts";

/** One process's view of a shared virtual clock. Everything that wakes the process goes through it, so it can freeze. */
export class ProcessClock implements Clock {
  /** How far its wall clock is ahead. */
  skewMs = 0;
  readonly #shared: Clock;
  /** What has come due since it froze. */
  #held: (() => void)[] | undefined;

  constructor(shared: Clock) {
    this.#shared = shared;
  }

  now(): number {
    return this.#shared.now() + this.skewMs;
  }

  monotonic(): number {
    return this.#shared.monotonic();
  }

  /** In whole milliseconds, like the machine's own time. */
  after(delayMs: number, wake: () => void): () => void {
    let cancelled = false;
    const ring = (): void => {
      if (this.#held !== undefined) this.#held.push(ring);
      else if (!cancelled) wake();
    };
    const cancel = this.#shared.after(Math.ceil(delayMs), ring);
    return () => {
      cancelled = true;
      cancel();
    };
  }

  soon(wake: () => void): void {
    this.after(0, wake);
  }

  /** Wakes nothing until `thaw`, as under SIGSTOP or a blocked event loop. */
  freeze(): void {
    this.#held ??= [];
  }

  thaw(): void {
    for (const ring of this.#held ?? []) this.#shared.soon(ring);
    this.#held = undefined;
  }
}
