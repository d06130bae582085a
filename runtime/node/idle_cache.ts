import type { Clock } from "../base/clock.ts";

/** The bounds of an {@link IdleCache}. */
export interface IdleCacheOptions {
  readonly clock: Clock;
  /** Everything is dropped when it aborts. */
  readonly signal: AbortSignal;
  /** How long a value is kept after its last use. */
  readonly idleMs: number;
  /** The most that the values may weigh together. The latest one is kept whatever it weighs. */
  readonly most: number;
}

interface Kept<Value> {
  readonly value: Value;
  readonly weight: number;
  usedAt: number;
}

/** What a node keeps between a client's queries. The client may never come back, so all of it is bounded. */
export class IdleCache<Value> {
  readonly #options: IdleCacheOptions;
  readonly #onDrop: (value: Value) => void;
  /** The one that was used longest ago comes first. */
  readonly #kept = new Map<string, Kept<Value>>();
  #weight = 0;
  #cancelSweep: (() => void) | undefined;

  constructor(options: IdleCacheOptions, onDrop: (value: Value) => void = () => {}) {
    this.#options = options;
    this.#onDrop = onDrop;
    options.signal.addEventListener("abort", () => {
      this.#cancelSweep?.();
      for (const name of this.#kept.keys()) this.drop(name);
    });
  }

  /** The value with this name, which counts as a use of it. */
  get(name: string): Value | undefined {
    const kept = this.#kept.get(name);
    if (kept === undefined) return undefined;
    kept.usedAt = this.#options.clock.monotonic();
    this.#kept.delete(name);
    this.#kept.set(name, kept);
    return kept.value;
  }

  /** Keeps a value in place of any other with its name, or gives a kept one a new weight. */
  set(name: string, value: Value, weight: number): void {
    const { clock, signal, idleMs, most } = this.#options;
    if (signal.aborted) return this.#onDrop(value);
    if (this.#kept.get(name)?.value === value) this.#remove(name);
    else this.drop(name);
    for (const oldest of this.#kept.keys()) {
      if (this.#weight + weight <= most) break;
      this.drop(oldest);
    }
    this.#kept.set(name, { value, weight, usedAt: clock.monotonic() });
    this.#weight += weight;
    this.#cancelSweep ??= clock.after(idleMs, () => this.#sweep());
  }

  drop(name: string): void {
    const kept = this.#remove(name);
    if (kept !== undefined) this.#onDrop(kept.value);
  }

  #remove(name: string): Kept<Value> | undefined {
    const kept = this.#kept.get(name);
    this.#kept.delete(name);
    this.#weight -= kept?.weight ?? 0;
    return kept;
  }

  #sweep(): void {
    const { clock, idleMs } = this.#options;
    for (const [name, { usedAt }] of this.#kept) {
      if (usedAt > clock.monotonic() - idleMs) break;
      this.drop(name);
    }
    this.#cancelSweep = this.#kept.size === 0 ? undefined : clock.after(idleMs / 2, () => this.#sweep());
  }
}
