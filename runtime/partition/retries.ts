import { backOffMs, type RetryPolicy } from "../actor/retry.ts";
import type { Clock } from "../base/clock.ts";
import type { Failure } from "../base/errors.ts";
import type { Random } from "../base/random.ts";

/** The failed attempts at a command, while it waits for the next. */
export interface Retry {
  readonly attempts: number;
  readonly error: Failure;
  readonly cancel: () => void;
}

/** Times the next attempt at a command whose handler has failed. */
export class Retries {
  readonly #clock: Clock;
  readonly #random: Random;

  constructor(clock: Clock, random: Random) {
    this.#clock = clock;
    this.#random = random;
  }

  /** Calls `wake` when the attempt after this many is due. */
  schedule(policy: RetryPolicy, attempts: number, error: Failure, wake: () => void): Retry {
    return { attempts, error, cancel: this.#clock.after(backOffMs(policy, attempts, this.#random), wake) };
  }
}
