/** Timers fire late. The bucket holds this much time's worth of tokens, so that lateness does not lower the rate. */
const SLACK_MS = 20;

/** Spreads events evenly: any span of time holds at most its share of the rate, plus `SLACK_MS` worth, plus one. */
export class TokenBucket {
  /** `Infinity` for no limit. */
  perSecond = Infinity;
  #tokens = 1;
  #filledAt: number | undefined = undefined;

  /** How long from `now` until there is a token; 0 if there is one. */
  waitMs(now: number): number {
    if (this.perSecond === Infinity) return 0;
    const perMs = this.perSecond / 1000;
    const elapsedMs = now - (this.#filledAt ?? now);
    this.#tokens = Math.min(1 + perMs * SLACK_MS, this.#tokens + elapsedMs * perMs);
    this.#filledAt = now;
    return this.#tokens >= 1 - 1e-9 ? 0 : Math.ceil((1 - this.#tokens) / perMs - 1e-9);
  }

  /** Uses the token that `waitMs` has just found. */
  take(): void {
    if (this.perSecond !== Infinity) this.#tokens--;
  }
}
