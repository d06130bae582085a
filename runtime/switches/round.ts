import type { Clock } from "../base/clock.ts";

/** What a request's end says of the device's load. It is `overloaded` if the request was refused or timed out. */
export type LoadSign = "answered" | "overloaded" | "unknown";

/** What a round's requests met. */
export interface RoundResult {
  /** The mean number of requests in flight as they left. */
  readonly inFlight: number;
  readonly answers: number;
  readonly meanMs: number;
  /** The geometric mean of the answer times, which a few very slow ones hardly move. */
  readonly typicalMs: number;
  /** The variance of their logarithms. */
  readonly spread: number;
  /** The share that were refused or timed out. */
  readonly failedShare: number;
}

/** A round ends without this share of its requests, so that a lost answer does not hold it up for a whole timeout. */
const STRAGGLERS = 0.02;
/** Shorter answer times count as this, so that one can always be divided by another. */
const SHORTEST_MS = 0.1;

/**
 * Measures a run of consecutive sends. It waits for those very requests to end, because the first answers to arrive
 * are the fast ones and would flatter the device.
 */
export class Round {
  readonly #firstSend: number;
  readonly #leastSends: number;
  readonly #openUntil: number;
  readonly #clock: Clock;
  #lastSend = Infinity;
  #sends = 0;
  #inFlightSum = 0;
  #ends = 0;
  #failures = 0;
  #answers = 0;
  #sumMs = 0;
  #sumOfLogs = 0;
  #sumOfSquaredLogs = 0;

  /** It takes sends from number `firstSend` on, until it has `leastSends` and `leastMs` have passed. */
  constructor(firstSend: number, leastSends: number, leastMs: number, clock: Clock) {
    this.#firstSend = firstSend;
    this.#leastSends = leastSends;
    this.#clock = clock;
    this.#openUntil = clock.monotonic() + leastMs;
  }

  sent(send: number, inFlight: number): void {
    if (send > this.#lastSend) return;
    this.#sends++;
    this.#inFlightSum += inFlight;
    if (this.#sends >= this.#leastSends && this.#clock.monotonic() >= this.#openUntil) this.#lastSend = send;
  }

  /** Gives the result if this completes the round. */
  ended(send: number, sign: LoadSign, elapsedMs: number): RoundResult | undefined {
    if (send < this.#firstSend || send > this.#lastSend) return undefined;
    this.#ends++;
    if (sign === "overloaded") {
      this.#failures++;
    } else if (sign === "answered") {
      const ms = Math.max(SHORTEST_MS, elapsedMs);
      this.#answers++;
      this.#sumMs += ms;
      this.#sumOfLogs += Math.log(ms);
      this.#sumOfSquaredLogs += Math.log(ms) ** 2;
    }
    if (this.#lastSend === Infinity || this.#ends < this.#sends * (1 - STRAGGLERS)) return undefined;
    const meanLog = this.#sumOfLogs / this.#answers;
    return {
      inFlight: this.#inFlightSum / this.#sends,
      answers: this.#answers,
      meanMs: this.#sumMs / this.#answers,
      typicalMs: Math.exp(meanLog),
      spread: Math.max(0, this.#sumOfSquaredLogs / this.#answers - meanLog ** 2),
      failedShare: this.#failures / this.#sends,
    };
  }
}
