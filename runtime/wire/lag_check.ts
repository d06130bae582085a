import type { Clock } from "../base/clock.ts";

/** A short read is over before the leader is asked at all. */
const FIRST_LOOK_MS = 1_000;
/** How long a replica has to catch up with what the leader had. */
const GRACE_MS = 3_000;

/**
 * Compares a reader with its stream's leader. A replica that lags says that it has nothing more, and its heartbeats go
 * on, so the reader alone cannot tell it from a quiet stream.
 */
export class LagCheck {
  readonly #clock: Clock;
  readonly #askLeader: () => Promise<number>;
  #leaderHad = 0;
  #nextLookAt: number;

  /** `askLeader` gives the sequence of the last message that the reader should get. */
  constructor(clock: Clock, askLeader: () => Promise<number>) {
    this.#clock = clock;
    this.#askLeader = askLeader;
    this.#nextLookAt = clock.monotonic() + FIRST_LOOK_MS;
  }

  /** Call it whenever the replica has nothing more to give. It never waits, so it does not hold reading up. */
  isBehind(reached: number): boolean {
    if (this.#clock.monotonic() < this.#nextLookAt) return false;
    if (reached < this.#leaderHad) return true;
    this.#nextLookAt = Infinity;
    // A leader that does not answer is no evidence against the replica.
    void this.#askLeader().catch(() => 0).then((sequence) => {
      this.#leaderHad = sequence;
      this.#nextLookAt = this.#clock.monotonic() + GRACE_MS;
    });
    return false;
  }
}
