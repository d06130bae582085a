import type { Clock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { Fifo } from "../../runtime/queues/fifo.ts";
import { SubscriberTable } from "./subscriber_table.ts";
import { type Accept, type Answer, MSISDN, type Refusal, staleRefusal, type SwitchRequest } from "./switch_request.ts";

/** How slow and unreliable a simulated switch is. By default it is neither. */
export interface SwitchFaults {
  /** A request takes effect, and is answered, between this many milliseconds after it arrives. */
  readonly latency?: readonly [min: number, max: number];
  /** The share of requests that change nothing and get a 500. */
  readonly failRate?: number;
  /** The share of requests whose answer is lost. */
  readonly dropRate?: number;
  /** The share of answers that are sent a second time, after another delay. */
  readonly duplicateRate?: number;
  readonly seed?: number;
  /** How many requests it works on at a time. The rest wait in a queue, and their latency starts after that. */
  readonly capacity?: number;
  /** Whether it accepts each request at once, and answers a second time when the work is done. */
  readonly twoPhase?: boolean;
}

/**
 * Running totals. Each request ends as applied, repeated, stale or failed; its answer may be dropped or duplicated.
 * `resent` counts those with the id and sequence of their number's previous request. `mostQueued` is the longest queue.
 */
export type SwitchStats = Record<
  "requests" | "applied" | "repeated" | "stale" | "failed" | "dropped" | "duplicated" | "resent" | "mostQueued",
  number
>;

const MAX_SUBSCRIBERS = 50_000_000;
const MAX_WAITING = 1_000_000;
/** A wide range of latencies is cut into about this many ticks. Answers that share a tick share a write to NATS. */
const TICKS = 250;
/** What a two-phase switch adds to the longest that the work can take, for timers and networks that run late. */
const ACCEPT_SLACK_SECONDS = 10;

/** Byte offsets in a subscriber's row. Each action has a hash of its last applied id, and a count of its requests. */
const ROW = {
  sequence: 0,
  lastId: { suspend: 8, resume: 12 },
  seen: { suspend: 16, resume: 18 },
  status: 20,
  lastArrival: 21,
  bytes: 25,
};
const STATUSES = [undefined, "active", "suspended"] as const;

const FAILURE: Refusal = { status: 500, code: "failed", message: "simulated failure" };
const FULL: Refusal = { status: 503, code: "unavailable", message: "the simulated switch is full" };

/**
 * A switch with no transport. A request's fate follows from the seed, its number, its action and how often those two
 * were seen, so a run repeats itself however the requests of different subscribers interleave.
 */
export class SimulatedSwitch {
  readonly stats: SwitchStats = {
    requests: 0,
    applied: 0,
    repeated: 0,
    stale: 0,
    failed: 0,
    dropped: 0,
    duplicated: 0,
    resent: 0,
    mostQueued: 0,
  };
  readonly #clock: Clock;
  readonly #faults: Required<SwitchFaults>;
  readonly #table = new SubscriberTable(ROW.bytes, MAX_SUBSCRIBERS);
  readonly #tickMs: number;
  /** What is due, by tick. A timer for each request would cost more than all the rest of it. */
  readonly #due = new Map<number, { readonly wakes: (() => void)[]; readonly cancel: () => void }>();
  #waiting = 0;
  /** The requests beyond its capacity, each as the function that starts work on it. */
  readonly #queue = new Fifo<() => void>();
  #working = 0;

  constructor(clock: Clock, faults: SwitchFaults = {}) {
    this.#clock = clock;
    this.#faults = checked(faults);
    const [min, max] = this.#faults.latency;
    this.#tickMs = Math.max(1, Math.floor((max - min) / TICKS));
  }

  /** What the last applied request left, or `undefined` if there was none. */
  statusOf(msisdn: string): "active" | "suspended" | undefined {
    const row = MSISDN.test(msisdn) ? this.#table.find(msisdn) : undefined;
    return row === undefined ? undefined : STATUSES[this.#table.rows.getUint8(row + ROW.status)];
  }

  /**
   * Takes a request. `answer` is called never, once or twice; with no latency, before this returns. A two-phase switch
   * calls `accept` first.
   */
  handle(request: SwitchRequest, answer: Answer, accept?: Accept): void {
    this.stats.requests++;
    const row = this.#waiting + this.#queue.size < MAX_WAITING ? this.#table.add(request.msisdn) : undefined;
    if (row === undefined) {
      this.stats.failed++;
      answer(FULL);
      return;
    }
    const idHash = request.id === undefined ? 0 : hash(request.id, 0x811c9dc5) || 1;
    this.#noteArrival(idHash, request.sequence, row);
    const seed = this.#seedFor(request, row);
    if (this.#faults.twoPhase) accept?.(this.#secondsToPromise());
    if (this.#working < this.#faults.capacity) {
      this.#work(request, idHash, row, seed, answer);
    } else {
      this.#queue.push(() => this.#work(request, idHash, row, seed, answer));
      this.stats.mostQueued = Math.max(this.stats.mostQueued, this.#queue.size);
    }
  }

  /** Forgets the requests and answers that are still waiting. */
  stop(): void {
    for (const { cancel } of this.#due.values()) cancel();
    this.#due.clear();
    this.#queue.clear();
    this.#waiting = this.#working = 0;
  }

  #noteArrival(idHash: number, sequence: number | undefined, row: number): void {
    if (idHash === 0) return;
    const arrival = (idHash ^ Math.imul(sequence ?? 0, 0x9e3779b1)) || 1;
    if (arrival === this.#table.rows.getInt32(row + ROW.lastArrival)) this.stats.resent++;
    this.#table.rows.setInt32(row + ROW.lastArrival, arrival);
  }

  #work(request: SwitchRequest, idHash: number, row: number, seed: number, answer: Answer): void {
    const { failRate, dropRate, duplicateRate } = this.#faults;
    const random = seededRandom(seed);
    this.#working++;
    this.#after(this.#latencyMs(random()), () => {
      this.#working--;
      const fails = random() < failRate;
      if (fails) this.stats.failed++;
      const refusal = fails ? FAILURE : this.#apply(request, idHash, row);
      this.#queue.shift()?.();
      if (random() < dropRate) {
        this.stats.dropped++;
        return;
      }
      answer(refusal);
      if (random() >= duplicateRate) return;
      this.stats.duplicated++;
      this.#after(this.#latencyMs(random()), () => answer(refusal));
    });
  }

  /** The longest that a request which arrives at this moment can take. */
  #secondsToPromise(): number {
    const { latency: [, max], capacity } = this.#faults;
    const rounds = 1 + Math.floor((this.#working + this.#queue.size) / capacity);
    return Math.ceil(rounds * max / 1000) + ACCEPT_SLACK_SECONDS;
  }

  #seedFor({ msisdn, action }: SwitchRequest, row: number): number {
    const at = row + ROW.seen[action];
    const seen = this.#table.rows.getUint16(at);
    this.#table.rows.setUint16(at, seen + 1);
    return hash(msisdn, Math.imul(this.#faults.seed, 0x9e3779b1) ^ (seen << 9) ^ (action === "resume" ? 256 : 0));
  }

  #apply({ action, sequence }: SwitchRequest, idHash: number, row: number): Refusal | undefined {
    const { rows } = this.#table;
    const latest = rows.getFloat64(row + ROW.sequence);
    sequence ??= latest;
    if (sequence < latest) {
      this.stats.stale++;
      return staleRefusal(sequence, latest);
    }
    // A known id with a higher sequence is a retried dead letter, which must take effect anew.
    if (idHash !== 0 && sequence === latest && idHash === rows.getInt32(row + ROW.lastId[action])) {
      this.stats.repeated++;
      return undefined;
    }
    rows.setFloat64(row + ROW.sequence, sequence);
    rows.setInt32(row + ROW.lastId[action], idHash);
    rows.setUint8(row + ROW.status, STATUSES.indexOf(action === "resume" ? "active" : "suspended"));
    this.stats.applied++;
    return undefined;
  }

  /** It keeps clear of both ends of the range by what rounding to a tick may add, so its mean stays the same. */
  #latencyMs(chance: number): number {
    const [min, max] = this.#faults.latency;
    const margin = (this.#tickMs - 1) / 2;
    return min + margin + chance * (max - min - 2 * margin);
  }

  #after(delayMs: number, wake: () => void): void {
    if (delayMs === 0) {
      wake();
      return;
    }
    const now = this.#clock.monotonic();
    const at = Math.round((now + delayMs) / this.#tickMs) * this.#tickMs;
    this.#waiting++;
    const due = this.#due.get(at);
    if (due !== undefined) {
      due.wakes.push(wake);
      return;
    }
    const wakes = [wake];
    const cancel = this.#clock.after(Math.max(0, Math.round(at - now)), () => {
      this.#due.delete(at);
      this.#waiting -= wakes.length;
      for (const each of wakes) each();
    });
    this.#due.set(at, { wakes, cancel });
  }
}

function hash(text: string, start: number): number {
  let state = start;
  for (let i = 0; i < text.length; i++) {
    state = Math.imul(state ^ text.charCodeAt(i), 0x5bd1e995);
    state ^= state >>> 15;
  }
  return state;
}

function checked(faults: SwitchFaults): Required<SwitchFaults> {
  const { latency = [0, 0], failRate = 0, dropRate = 0, duplicateRate = 0, seed = 1 } = faults;
  const [min, max] = latency;
  if (!(min >= 0 && min <= max && max < Infinity)) {
    throw new UsageError(`the latency must be MIN..MAX milliseconds with 0 <= MIN <= MAX, but is ${min}..${max}`);
  }
  for (const [name, rate] of Object.entries({ fail: failRate, drop: dropRate, duplicate: duplicateRate })) {
    if (!(rate >= 0 && rate <= 1)) throw new UsageError(`the ${name} rate must be from 0 to 1, but is ${rate}`);
  }
  if (!Number.isSafeInteger(seed)) throw new UsageError(`the seed must be a whole number, but is ${seed}`);
  const { capacity = Infinity, twoPhase = false } = faults;
  if (!(capacity >= 1 && Math.floor(capacity) === capacity)) {
    throw new UsageError(`the capacity must be a whole number from 1, but is ${capacity}`);
  }
  return { latency, failRate, dropRate, duplicateRate, seed, capacity, twoPhase };
}
