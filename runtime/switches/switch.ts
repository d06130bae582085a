import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { SwitchMeter } from "../base/meter.ts";
import { checkCount } from "../queues/count.ts";
import { HIGH, LOW, type Priority, PriorityLevels } from "../scheduling/priority.ts";
import { Breaker } from "./breaker.ts";
import { TokenBucket } from "./token_bucket.ts";

/** The limits of one request subject, for the whole cluster. */
export interface SwitchLimits {
  /** The most requests that await an answer. */
  readonly inFlight: number;
  /** Requests per second, or `Infinity`. */
  readonly rate: number;
  /** How many bad results in a row open the breaker. */
  readonly breakAfter: number;
  /** The milliseconds between probes while it is open. */
  readonly probeEvery: number;
}

/** A request that wants a slot. Use one object for all its attempts: that is how requests are told apart. */
export interface Waiter {
  priority: Priority;
  /** It has a slot: send it now, and `release` the slot afterwards. */
  admit(): void;
  /** The switch's own note of where the waiter is. Start it at 0. */
  ticket: number;
}

/**
 * How an attempt ended. `answered`: any answer that shows the switch alive, errors too. `busy`: 408, 429 or 503.
 * `silent`: a timeout. `abandoned`: the sender lost interest, which says nothing about the switch.
 */
export type AttemptResult = "answered" | "busy" | "silent" | "abandoned";

/** A switch on this node at one moment. */
export interface SwitchStats {
  readonly inFlight: number;
  readonly queued: number;
  readonly breaker: "closed" | "open" | "probing";
  readonly paused: boolean;
  /** The cluster's limits. */
  readonly limits: SwitchLimits;
  /** This node's part of them. */
  readonly share: { readonly inFlight: number; readonly rate: number };
}

// The tickets of waiters that hold a slot. Those of queued waiters are positive.
const SENT = -1;
const SENT_LOW = -2;
const SENT_PROBE = -3;

/** Low priority leaves one slot in this many free, so that urgent work need not wait for a flood's answers. */
const SLOTS_PER_RESERVED = 25;

/**
 * The queue for one switch, and its limits: requests in flight, a rate and a circuit breaker. It sets at most one
 * timer, and only while a waiter is held back by the rate or the breaker.
 */
export class Switch {
  readonly subject: string;
  readonly meter: SwitchMeter;
  /** How long each attempt waits for its answer, unless its step says otherwise. */
  timeoutMs = 0;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #queue = new PriorityLevels<Waiter>();
  readonly #bucket = new TokenBucket();
  readonly #breaker = new Breaker();
  #limits: SwitchLimits;
  #nodeIndex = 0;
  #nodes = 1;
  #slots = 1;
  #lowSlots = 1;
  #inFlight = 0;
  #lowInFlight = 0;
  #probesInFlight = 0;
  /** When the breaker opened or was last probed. */
  #probedAt = 0;
  #probeLevel: Priority = HIGH;
  #reportedDown = false;
  #reportedAt = -Infinity;
  #paused = false;
  #admitting = false;
  #cancelTimer: (() => void) | undefined = undefined;

  constructor(subject: string, limits: SwitchLimits, clock: Clock, log: Log, meter = new SwitchMeter()) {
    this.subject = subject;
    this.meter = meter;
    this.#clock = clock;
    this.#log = log;
    this.#limits = limits;
    this.configure(limits);
  }

  /** Whether nothing is queued or in flight. */
  get idle(): boolean {
    return this.#inFlight === 0 && this.#queue.size === 0;
  }

  /** While this is true nothing is admitted, not even a probe. */
  get paused(): boolean {
    return this.#paused;
  }

  set paused(paused: boolean) {
    this.#paused = paused;
    this.#restart();
  }

  get stats(): SwitchStats {
    return {
      inFlight: this.#inFlight,
      queued: this.#queue.size,
      breaker: !this.#breaker.open ? "closed" : this.#probesInFlight > 0 ? "probing" : "open",
      paused: this.#paused,
      limits: this.#limits,
      share: { inFlight: this.#slots, rate: this.#bucket.perSecond },
    };
  }

  /** Changes limits. Requests in flight beyond a lowered limit are left to finish. */
  configure(changes: Partial<SwitchLimits>): void {
    const old = this.#limits;
    const of = `of ${this.subject}`;
    this.#limits = {
      inFlight: checkCount(changes.inFlight ?? old.inFlight, `inFlight ${of}`),
      rate: checkPositive(changes.rate ?? old.rate, `rate ${of}`),
      breakAfter: checkCount(changes.breakAfter ?? old.breakAfter, `breakAfter ${of}`),
      probeEvery: checkPositive(changes.probeEvery ?? old.probeEvery, `probeEvery ${of}`),
    };
    this.setShare(this.#nodeIndex, this.#nodes);
  }

  /** Takes the part of the limits that falls to node `index`, from 0, of `nodes`. That is never less than one slot. */
  setShare(index: number, nodes: number): void {
    this.#nodes = checkCount(nodes, "the number of nodes");
    this.#nodeIndex = index;
    const { inFlight, rate } = this.#limits;
    this.#slots = Math.max(1, Math.floor(inFlight / nodes) + (index < inFlight % nodes ? 1 : 0));
    this.#lowSlots = inFlight === Infinity ? Infinity : this.#slots - Math.floor(this.#slots / SLOTS_PER_RESERVED);
    this.#bucket.perSecond = rate / nodes;
    this.#restart();
  }

  /** Asks for a slot. `admit` may be called before this returns. */
  enqueue(waiter: Waiter): void {
    if (waiter.ticket !== 0) throw new Error(`a request to ${this.subject} is already queued or in flight`);
    this.#queue.push(waiter, waiter.priority);
    this.#admit();
  }

  /** Raises a waiter's priority, for its place in the queue now and for later attempts. It never lowers it. */
  promote(waiter: Waiter, priority: Priority): void {
    if (priority < waiter.priority) waiter.priority = priority;
    this.#queue.move(waiter, waiter.priority);
    this.#admit();
  }

  /** Takes a waiter out of the queue, if it is there. */
  cancel(waiter: Waiter): void {
    if (this.#queue.remove(waiter) && this.#queue.size === 0) this.#restart();
  }

  /**
   * Frees a waiter's slot, if it holds one. Returns whether this result, if it is a failure, uses up one of the
   * request's attempts. It does not while the switch is down.
   */
  release(waiter: Waiter, result: AttemptResult, elapsedMs: number): boolean {
    if (waiter.ticket >= 0) return false;
    if (waiter.ticket === SENT_LOW) this.#lowInFlight--;
    else if (waiter.ticket === SENT_PROBE) this.#probesInFlight--;
    this.#inFlight--;
    waiter.ticket = 0;
    const breaker = this.#breaker;
    const wasOpen = breaker.open;
    let counts = result === "answered";
    if (counts) {
      breaker.answered(this.#clock.now());
    } else if (result !== "abandoned") {
      counts = breaker.failed(waiter, result === "silent", this.#clock.now() - elapsedMs, this.#limits.breakAfter);
    }
    if (breaker.open === wasOpen) this.#admit();
    else this.#breakerMoved();
    return counts;
  }

  #breakerMoved(): void {
    this.#probedAt = this.#clock.now();
    // A switch that refuses many requests opens and closes the breaker all the time, which must not flood the log.
    if (!this.#breaker.open || this.#probedAt - this.#reportedAt >= this.#limits.probeEvery) this.#report();
    this.#restart();
  }

  #report(): void {
    if (this.#reportedDown === this.#breaker.open) return;
    this.#reportedDown = this.#breaker.open;
    this.#reportedAt = this.#clock.now();
    const fields = { subject: this.subject, queued: this.#queue.size };
    if (this.#reportedDown) this.#log("warn", "a switch is down; its requests wait while it is probed", fields);
    else this.#log("info", "a switch is answering again", fields);
  }

  /** Looks at the queue afresh, because what the timer was waiting for has changed. */
  #restart(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#admit();
  }

  /** `admit` may call back into the switch. The flag turns that recursion into further rounds of this loop. */
  #admit(): void {
    if (this.#admitting) return;
    this.#admitting = true;
    try {
      while (this.#queue.size > 0 && this.#inFlight < this.#slots && !this.#paused && this.#isTime()) {
        const waiter = this.#breaker.open ? this.#takeProbe() : this.#takeNext();
        if (waiter === undefined) break;
        this.#bucket.take();
        this.#inFlight++;
        waiter.admit();
      }
    } finally {
      this.#admitting = false;
    }
  }

  /** Whether the rate and the breaker let a request go now. If not, the timer is set for when they will. */
  #isTime(): boolean {
    const { open } = this.#breaker;
    if (!open && this.#bucket.perSecond === Infinity) return true;
    const now = this.#clock.now();
    this.#probedAt = Math.min(this.#probedAt, now);
    const waitMs = Math.max(this.#bucket.waitMs(now), open ? this.#probedAt + this.#limits.probeEvery - now : 0);
    if (waitMs <= 0) return true;
    this.#cancelTimer ??= this.#clock.after(waitMs, () => this.#restart());
    return false;
  }

  #takeNext(): Waiter | undefined {
    const waiter = this.#queue.shift(this.#lowInFlight >= this.#lowSlots);
    if (waiter === undefined) return undefined;
    waiter.ticket = waiter.priority === LOW ? SENT_LOW : SENT;
    if (waiter.ticket === SENT_LOW) this.#lowInFlight++;
    return waiter;
  }

  /** The levels take turns, or an urgent request that the switch never answers would be nearly every probe. */
  #takeProbe(): Waiter {
    let waiter: Waiter | undefined;
    do {
      waiter = this.#queue.shiftFrom(this.#probeLevel);
      this.#probeLevel = (this.#probeLevel + 1) % 3 as Priority;
    } while (waiter === undefined);
    waiter.ticket = SENT_PROBE;
    this.#probesInFlight++;
    this.#probedAt = this.#clock.now();
    this.#report();
    return waiter;
  }
}

function checkPositive(value: number, name: string): number {
  if (typeof value === "number" && value > 0) return value;
  throw new RangeError(`${name} must be a number above 0, but is ${typeof value === "string" ? `"${value}"` : value}`);
}
