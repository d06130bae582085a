import type { Clock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { SubscriberTable } from "./subscriber_table.ts";
import { type Answer, MSISDN, type Refusal, staleRefusal, type SwitchRequest } from "./switch_request.ts";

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
}

/** Running totals. Each request ends as applied, repeated, stale or failed; its answer may be dropped or duplicated. */
export type SwitchStats = Record<
  "requests" | "applied" | "repeated" | "stale" | "failed" | "dropped" | "duplicated",
  number
>;

const MAX_SUBSCRIBERS = 50_000_000;
const MAX_WAITING = 1_000_000;

/** Byte offsets in a subscriber's row. Each action has a hash of its last applied id, and a count of its requests. */
const ROW = {
  sequence: 0,
  lastId: { suspend: 8, resume: 12 },
  seen: { suspend: 16, resume: 18 },
  status: 20,
  bytes: 21,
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
  };
  readonly #clock: Clock;
  readonly #faults: Required<SwitchFaults>;
  readonly #table = new SubscriberTable(ROW.bytes, MAX_SUBSCRIBERS);
  /** What is due, by millisecond. A timer for each request would cost more than all the rest of it. */
  readonly #due = new Map<number, { readonly wakes: (() => void)[]; readonly cancel: () => void }>();
  #waiting = 0;

  constructor(clock: Clock, faults: SwitchFaults = {}) {
    this.#clock = clock;
    this.#faults = checked(faults);
  }

  /** What the last applied request left, or `undefined` if there was none. */
  statusOf(msisdn: string): "active" | "suspended" | undefined {
    const row = MSISDN.test(msisdn) ? this.#table.find(msisdn) : undefined;
    return row === undefined ? undefined : STATUSES[this.#table.rows.getUint8(row + ROW.status)];
  }

  /** Takes a request. `answer` is called never, once or twice; with no latency, before this returns. */
  handle(request: SwitchRequest, answer: Answer): void {
    this.stats.requests++;
    const row = this.#waiting < MAX_WAITING ? this.#table.add(request.msisdn) : undefined;
    if (row === undefined) {
      this.stats.failed++;
      return answer(FULL);
    }
    const { latency: [min, max], failRate, dropRate, duplicateRate } = this.#faults;
    const random = seededRandom(this.#seedFor(request, row));
    this.#after(min + random() * (max - min), () => {
      const fails = random() < failRate;
      if (fails) this.stats.failed++;
      const refusal = fails ? FAILURE : this.#apply(request, row);
      if (random() < dropRate) return void this.stats.dropped++;
      answer(refusal);
      if (random() >= duplicateRate) return;
      this.stats.duplicated++;
      this.#after(min + random() * (max - min), () => answer(refusal));
    });
  }

  /** Forgets the requests and answers that are still waiting. */
  stop(): void {
    for (const { cancel } of this.#due.values()) cancel();
    this.#due.clear();
    this.#waiting = 0;
  }

  #seedFor({ msisdn, action }: SwitchRequest, row: number): number {
    const at = row + ROW.seen[action];
    const seen = this.#table.rows.getUint16(at);
    this.#table.rows.setUint16(at, seen + 1);
    return hash(msisdn, Math.imul(this.#faults.seed, 0x9e3779b1) ^ (seen << 9) ^ (action === "resume" ? 256 : 0));
  }

  #apply({ action, id, sequence }: SwitchRequest, row: number): Refusal | undefined {
    const { rows } = this.#table;
    const latest = rows.getFloat64(row + ROW.sequence);
    sequence ??= latest;
    if (sequence < latest) {
      this.stats.stale++;
      return staleRefusal(sequence, latest);
    }
    const idHash = id === undefined ? 0 : hash(id, 0x811c9dc5) || 1;
    // A known id with a higher sequence is a retried dead letter, which must take effect anew.
    if (idHash !== 0 && sequence === latest && idHash === rows.getInt32(row + ROW.lastId[action])) {
      return void this.stats.repeated++;
    }
    rows.setFloat64(row + ROW.sequence, sequence);
    rows.setInt32(row + ROW.lastId[action], idHash);
    rows.setUint8(row + ROW.status, STATUSES.indexOf(action === "resume" ? "active" : "suspended"));
    return void this.stats.applied++;
  }

  #after(delayMs: number, wake: () => void): void {
    if (delayMs === 0) return wake();
    const at = this.#clock.now() + Math.round(delayMs);
    this.#waiting++;
    if (this.#due.get(at)?.wakes.push(wake)) return;
    const wakes = [wake];
    const cancel = this.#clock.after(Math.round(delayMs), () => {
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
  return { latency, failRate, dropRate, duplicateRate, seed };
}
