import type { Clock } from "../base/clock.ts";
import { type LoadSign, Round, type RoundResult } from "./round.ts";

const FIRST_LIMIT = 2;
/** How much slower than with no queue the answers may be. It keeps a short queue at the device, which is never idle. */
const TOLERANCE = 1.4;
/** A drain lowers the limit to this part of it, which is a little less than the device works on at once. */
const DRAIN_TO = 0.55;
/** Up to this share of refusals and timeouts is put down to loss or to sick keys, and not to overload. */
const TOLERATED_FAILURES = 0.1;
/** Beyond that, a round lowers the limit to no less than this part. Refusals are quick, so they are counted too often. */
const BACK_OFF_TO = 0.8;
/** After some rounds in a row that call for this much growth, the queue is gone and the limit doubles again. */
const CALM = 1.25;
const CALM_ROUNDS = 3;
/** A round's length, and the least time between regular drains, in answer times. */
const ROUND_LENGTH = 3;
const DRAIN_EVERY = 48;
/** Answer times count as at least this in those lengths, so that the drains of nodes whose clocks differ overlap. */
const SHORTEST_BEAT_MS = 30;
const LEAST_SENDS = 12;
/** The unqueued time rests on at most this many answers, so that new ones always move it. */
const REMEMBERED_ANSWERS = 400;

/**
 * Finds how many requests a device can bear, by the gradient method of Netflix's concurrency-limits and of Envoy's
 * adaptive concurrency filter: `limit = inFlight × tolerance × unqueued time / current time + headroom`.
 *
 * Both times are means over a round of requests, because the fastest answer says nothing where answer times vary. The
 * unqueued time is measured afresh in drains, as in BBR: rounds at a limit so low that the device's queue empties.
 */
export class AdaptiveLimit {
  /** The most that the limit may be. */
  ceiling = Infinity;
  /** Whether other nodes send to the device too. */
  shared = false;
  readonly #clock: Clock;
  #limit = FIRST_LIMIT;
  /** Whether a drain has shown a queue. Until then the limit doubles with each round that shows none. */
  #foundQueue = false;
  /** While the limit is lowered for a drain: the round before it. */
  #beforeDrain: RoundResult | undefined = undefined;
  #round: Round | undefined = undefined;
  #last: RoundResult | undefined = undefined;
  #mostSinceDrain = 0;
  #calmRounds = 0;
  /** The typical answer time with no queue, and how many answers that rests on. */
  #unqueuedMs = 1;
  #unqueuedAnswers = 0;
  /** The `spread` of recent rounds. It rises faster than it falls, since a short round can miss the slow answers. */
  #spread = 0.5;
  #checkedAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** How many requests may be in flight. */
  get limit(): number {
    return Math.max(1, Math.min(this.ceiling, Math.round(this.#limit)));
  }

  /** A request has left, and with it `inFlight` await an answer. */
  sent(send: number, inFlight: number): void {
    if (this.#drainIsDue()) {
      this.#drain(this.#last!);
      return;
    }
    if (this.#round === undefined) {
      const doubling = !this.#foundQueue && this.#beforeDrain === undefined;
      const leastMs = doubling ? 0 : ROUND_LENGTH * this.#beatMs();
      this.#round = new Round(send, Math.max(LEAST_SENDS, 2 * this.limit), leastMs, this.#clock);
    }
    this.#round.sent(send, inFlight);
  }

  /** Drops the round in progress, because requests that it has not seen leave would end in it. */
  restartRound(): void {
    this.#round = undefined;
  }

  /** A request has ended. */
  ended(send: number, sign: LoadSign, elapsedMs: number): void {
    const result = this.#round?.ended(send, sign, elapsedMs);
    if (result === undefined) return;
    const beforeDrain = this.#beforeDrain;
    this.#round = this.#beforeDrain = undefined;
    if (result.failedShare > TOLERATED_FAILURES) {
      const borne = result.inFlight * Math.max(BACK_OFF_TO, 1 - result.failedShare);
      this.#limit = Math.min(this.limit, borne + headroom(borne));
      this.#foundQueue = true;
    } else if (result.answers > 0) {
      this.#last = result;
      this.#spread += (result.spread - this.#spread) / (result.spread > this.#spread ? 2 : 8);
      if (this.#unqueuedAnswers === 0) this.#noteUnqueued(result);
      if (beforeDrain !== undefined) this.#afterDrain(beforeDrain, result);
      else if (this.#foundQueue) this.#follow(result);
      else this.#double(result);
    }
  }

  #double(result: RoundResult): void {
    const slowdown = result.typicalMs / this.#unqueuedMs;
    const noise = this.#noise(result.answers, this.#unqueuedAnswers);
    // One node cannot empty a queue that others fill too, so a drain of its own would mislead it.
    if (this.shared && slowdown > 1.1 + noise) {
      this.#foundQueue = true;
      this.#follow(result);
      return;
    }
    if (slowdown > 1.25 + 1.5 * noise) {
      this.#drain(result);
      return;
    }
    if (slowdown < 1.15) this.#noteUnqueued(result);
    this.#limit = Math.max(this.limit, 2 * result.inFlight);
  }

  #follow(result: RoundResult): void {
    const noise = this.#noise(result.answers, this.#unqueuedAnswers);
    const target = this.#targetFor(result);
    this.#mostSinceDrain = Math.max(this.#mostSinceDrain, result.inFlight);
    // Either the device has shrunk or each request takes it longer, and only a drain tells which.
    if (!this.shared && target < result.inFlight && this.#mostSinceDrain / target > 1.4 + 2 * noise) {
      this.#drain(result);
      return;
    }
    if (result.typicalMs < this.#unqueuedMs) this.#noteUnqueued(result);
    this.#calmRounds = target > CALM * result.inFlight ? this.#calmRounds + 1 : 0;
    if (this.#calmRounds >= CALM_ROUNDS) this.#foundQueue = false;
    // With too little work to fill the slots, answers that come in good time are no reason to lower the limit.
    if (target > result.inFlight && target < this.limit) return;
    this.#limit = Math.min(this.ceiling, this.#limit);
    this.#limit += (target - this.#limit) / (1 + 4 * noise);
  }

  #afterDrain(before: RoundResult, drained: RoundResult): void {
    const fell = before.typicalMs / drained.typicalMs > 1.15 + this.#noise(before.answers, drained.answers);
    const change = Math.log(drained.typicalMs / this.#unqueuedMs);
    const surprising = Math.abs(change) > 0.1 + 2 * this.#noise(drained.answers, this.#unqueuedAnswers);
    const deeper = surprising && fell && this.limit > 1;
    // While answer times still fall with the load, a slow one is no evidence that the device itself is slower.
    if (!deeper || change < 0) {
      if (surprising) this.#unqueuedAnswers = 0;
      this.#noteUnqueued(drained);
    }
    if (deeper) {
      this.#drain(drained);
      return;
    }
    this.#foundQueue ||= fell;
    this.#limit = Math.max(this.limit, this.#targetFor(before));
  }

  #drain(before: RoundResult): void {
    this.#beforeDrain = before;
    this.#mostSinceDrain = 0;
    this.#calmRounds = 0;
    this.#round = undefined;
    this.#limit = Math.min(this.limit, before.inFlight) * DRAIN_TO;
  }

  /**
   * The device's queue empties only if all nodes drain together, so drains start at round times of the wall clock,
   * which is all that nodes share. The interval is a power of two, so that nodes which disagree on it still meet.
   */
  #drainIsDue(): boolean {
    const now = this.#clock.now();
    if (now === this.#checkedAt) return false;
    const everyMs = 2 ** Math.ceil(Math.log2(DRAIN_EVERY * this.#beatMs()));
    const passed = Math.floor(now / everyMs) !== Math.floor(this.#checkedAt / everyMs);
    this.#checkedAt = now;
    if (!passed || this.#last === undefined) return false;
    // A drain costs throughput, so there is none while the limit holds nothing back and the device shows no queue.
    const holdsBack = this.#foundQueue && this.limit < this.ceiling && this.#last.inFlight > this.limit / 3;
    return holdsBack || this.#last.typicalMs > 1.2 * this.#unqueuedMs;
  }

  #targetFor({ inFlight, meanMs, typicalMs }: RoundResult): number {
    const queuedMs = Math.max(0, typicalMs - this.#unqueuedMs);
    const atWork = inFlight * (1 - queuedMs / meanMs);
    return TOLERANCE * atWork + headroom(atWork);
  }

  #noteUnqueued({ typicalMs, answers }: RoundResult): void {
    const weight = answers / (this.#unqueuedAnswers + answers);
    this.#unqueuedMs *= (typicalMs / this.#unqueuedMs) ** weight;
    this.#unqueuedAnswers = Math.min(REMEMBERED_ANSWERS, this.#unqueuedAnswers + answers);
  }

  /** The standard error of the ratio between the means of two samples of these sizes. */
  #noise(answers: number, otherAnswers: number): number {
    return Math.sqrt(this.#spread * (1 / answers + 1 / otherAnswers));
  }

  #beatMs(): number {
    return Math.max(SHORTEST_BEAT_MS, this.#last?.meanMs ?? 0);
  }
}

/** It counts for more in a small limit, so the limits of nodes that share a device tend to even out. */
function headroom(atWork: number): number {
  return Math.sqrt(atWork) / 2;
}
