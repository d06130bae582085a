import type { Clock } from "../base/clock.ts";

/** How long a pool may keep the event loop to itself. */
const SLICE_MS = 10;
const ITEMS_PER_CHECK = 32;
/** Ends a slice even on a clock that stands still. */
const MOST_CHECKS = 2_048;

/**
 * Promises alone never let a socket or a timer run. This notices when items have followed one another for too long
 * with no turn of the event loop in between. It goes by time, because an item can take a microsecond or a millisecond.
 */
export class TimeSlice {
  /** While this is true, start nothing. `onRenewed` is called when that ends. */
  spent = false;
  #untilCheck = ITEMS_PER_CHECK;
  #checks = 0;
  #began = 0;
  readonly #clock: Clock;
  readonly #onRenewed: () => void;

  constructor(clock: Clock, onRenewed: () => void) {
    this.#clock = clock;
    this.#onRenewed = onRenewed;
  }

  /** Counts one item. */
  use(): void {
    if (--this.#untilCheck === 0) this.#check();
  }

  #check(): void {
    this.#untilCheck = ITEMS_PER_CHECK;
    const now = this.#clock.monotonic();
    if (this.#checks++ === 0) {
      this.#began = now;
      this.#clock.soon(this.#renew);
    }
    this.spent ||= now - this.#began >= SLICE_MS || this.#checks >= MOST_CHECKS;
  }

  readonly #renew = (): void => {
    this.#checks = 0;
    if (!this.spent) return;
    this.spent = false;
    this.#onRenewed();
  };
}
