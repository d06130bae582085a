import { sleep } from "../base/clock.ts";
import { BrokerError } from "../base/errors.ts";
import type { Random } from "../base/random.ts";
import type { Lifetime } from "../base/retrying.ts";
import type { Lease } from "../wire/lease.ts";

/** How often a busy partition is tidied. Each answer has its own subject, which costs the server memory until then. */
const BUSY_MS = 1_000;

/** What there is to do to keep a partition tidy. */
export interface Chores {
  /** Forgets the rows that have expired. */
  expire(): void;
  /** Deletes from the streams what the journal has made needless. */
  trim(): Promise<unknown>;
  /** Whether nothing is under way that will leave something to trim. */
  isIdle(): boolean;
}

/** Does a partition's chores: about every second while it is busy, and rarely while it is not. */
export class Housekeeping {
  readonly #lease: Lease;
  readonly #random: Random;
  readonly #idleMs: number;
  #nudged = new AbortController();

  constructor(lease: Lease, random: Random, idleMs: number) {
    this.#lease = lease;
    this.#random = random;
    this.#idleMs = idleMs;
  }

  /** Says that there may be something to tidy again. */
  readonly nudge = (): void => {
    if (!this.#nudged.signal.aborted) this.#nudged.abort(true);
  };

  /** Runs until the signal aborts. */
  async run(chores: Chores, { clock, signal, log }: Lifetime): Promise<void> {
    signal.addEventListener("abort", this.nudge);
    while (!signal.aborted) {
      // Uneven, so that the partitions do not all trim at the same moment.
      await sleep(clock, BUSY_MS * (0.5 + this.#random()), signal);
      if (!this.#lease.held || signal.aborted) continue;
      this.#nudged = new AbortController();
      chores.expire();
      const idle = chores.isIdle();
      try {
        await chores.trim();
      } catch (error) {
        if (!(error instanceof BrokerError)) throw error;
        log("debug", "cannot trim yet", { cause: error.message });
        continue;
      }
      if (idle) await sleep(clock, this.#idleMs, this.#nudged.signal);
    }
  }
}
