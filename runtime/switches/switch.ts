import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { SwitchMeter } from "../base/meter.ts";
import { checkCount } from "../queues/count.ts";
import { type Priority, PriorityLevels } from "../scheduling/priority.ts";
import { AdaptiveLimit } from "./adaptive_limit.ts";
import { Breaker, type Fault } from "./breaker.ts";
import { Probes } from "./probes.ts";
import type { LoadSign } from "./round.ts";
import { Slots } from "./slots.ts";
import { changeLimits, partOf, type SwitchLimits } from "./switch_limits.ts";
import { TokenBucket } from "./token_bucket.ts";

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
 * `silent`: a timeout. `absent`: NATS has no responders, or the connection was refused. `abandoned`: the sender lost
 * interest, which says nothing about the switch.
 */
export type AttemptResult = "answered" | Fault | "abandoned";

const LOAD_SIGNS: Readonly<Record<AttemptResult, LoadSign>> = {
  answered: "answered",
  busy: "overloaded",
  silent: "overloaded",
  absent: "unknown",
  abandoned: "unknown",
};

/** A switch on this node at one moment. */
export interface SwitchStats {
  readonly inFlight: number;
  readonly queued: number;
  readonly breaker: "closed" | "open" | "probing";
  readonly paused: boolean;
  /** The cluster's limits. */
  readonly limits: SwitchLimits;
  /** Whether the limit on requests in flight follows what the device can bear, with `limits.inFlight` as a ceiling. */
  readonly adaptive: boolean;
  /** How many requests this node may have in flight at this moment. */
  readonly allowed: number;
  /** The limit that queued requests wait for, unless the switch is paused or down. */
  readonly limitedBy: "inFlight" | "adaptive" | "rate" | null;
  /** This node's part of the limits. */
  readonly share: { readonly inFlight: number; readonly rate: number };
}

/**
 * The queue for one switch, and its limits: requests in flight, a rate and a circuit breaker. It sets at most one
 * timer, and only while a waiter is held back by the rate or the breaker.
 */
export class Switch {
  /** Its name: a NATS subject, a host name, or whatever a step calls it. */
  readonly subject: string;
  readonly meter: SwitchMeter;
  /** How long each attempt waits for its answer, unless its step says otherwise. */
  timeoutMs = 0;
  /** Whether its device has ever accepted a request, to complete it later. */
  completesLater = false;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #queue = new PriorityLevels<Waiter>();
  readonly #slots = new Slots();
  readonly #bucket = new TokenBucket();
  readonly #breaker = new Breaker();
  readonly #probes = new Probes();
  #limits: SwitchLimits;
  #nodeIndex = 0;
  #nodes = 1;
  #adaptive: AdaptiveLimit | undefined = undefined;
  /** This node's part of `inFlight`. */
  #share = 1;
  #withheld = 0;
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
    return this.#slots.taken === 0 && this.#queue.size === 0;
  }

  /** While this is true nothing is admitted, not even a probe. */
  get paused(): boolean {
    return this.#paused;
  }

  set paused(paused: boolean) {
    this.#paused = paused;
    this.#restart();
  }

  /** While this is true, `inFlight` is a ceiling, and the limit follows what the device can bear. */
  get adaptive(): boolean {
    return this.#adaptive !== undefined;
  }

  set adaptive(adaptive: boolean) {
    if (typeof adaptive !== "boolean") throw new TypeError(`adaptive of ${this.subject} must be true or false`);
    if (adaptive === this.adaptive) return;
    this.#adaptive = adaptive ? new AdaptiveLimit(this.#clock) : undefined;
    this.setShare(this.#nodeIndex, this.#nodes);
  }

  get stats(): SwitchStats {
    return {
      inFlight: this.#slots.taken,
      queued: this.#queue.size,
      breaker: !this.#breaker.open ? "closed" : this.#slots.probing ? "probing" : "open",
      paused: this.#paused,
      limits: this.#limits,
      adaptive: this.adaptive,
      allowed: this.#slots.size,
      limitedBy: this.#limitedBy(),
      share: { inFlight: this.#share, rate: this.#bucket.perSecond },
    };
  }

  /** Changes limits. Requests in flight beyond a lowered limit are left to finish. */
  configure(changes: Partial<SwitchLimits>): void {
    const old = this.#limits;
    this.#limits = changeLimits(old, changes, this.subject);
    // This is an operator's way out of an absurd `Retry-After`.
    if (this.#limits.probeEvery !== old.probeEvery) this.#probes.forgetRetryAfter();
    this.setShare(this.#nodeIndex, this.#nodes);
  }

  /** Takes the part of the limits that falls to node `index`, from 0, of `nodes`. That is never less than one slot. */
  setShare(index: number, nodes: number): void {
    this.#nodes = checkCount(nodes, "the number of nodes");
    this.#nodeIndex = index;
    const { inFlight, rate } = this.#limits;
    this.#share = partOf(inFlight, index, nodes);
    if (this.#adaptive !== undefined) {
      this.#adaptive.ceiling = this.#share;
      this.#adaptive.shared = nodes > 1;
    }
    this.#countSlots();
    this.#bucket.perSecond = rate / nodes;
    this.#restart();
  }

  /** Leaves this many slots of its share unused, because other nodes have more than theirs. */
  withhold(slots: number): void {
    if (slots === this.#withheld) return;
    this.#withheld = slots;
    this.#countSlots();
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
   * Gives a slot at once, whatever the limits, to a request that the device accepted before this node had it. Nothing
   * is sent, so `admit` is not called.
   */
  adopt(waiter: Waiter): void {
    this.completesLater = true;
    if (this.#slots.isHeldBy(waiter)) return;
    this.cancel(waiter);
    this.#slots.take(waiter, this.#breaker.countSend(), false);
    this.#adaptive?.restartRound();
  }

  /** The device has taken a request, to complete it later. That shows it alive, and the waiter keeps its slot. */
  accepted(waiter: Waiter): void {
    this.completesLater = true;
    if (!this.#slots.isHeldBy(waiter)) return;
    const wasOpen = this.#breaker.open;
    // If it was a probe, it is one no longer.
    const send = this.#slots.free(waiter, this.#breaker.sends);
    this.#slots.take(waiter, send, false);
    this.#breaker.answered(waiter, send);
    this.#afterResult(wasOpen, undefined);
  }

  /**
   * Frees a waiter's slot, if it holds one. Returns whether this result, if it is a failure, uses up one of the
   * request's attempts. It does not while the switch is down. With `retryAfterMs`, the next probe waits that long.
   */
  release(waiter: Waiter, result: AttemptResult, elapsedMs: number, retryAfterMs?: number): boolean {
    if (!this.#slots.isHeldBy(waiter)) return false;
    const wasOpen = this.#breaker.open;
    const wasProbe = this.#slots.isProbe(waiter);
    const send = this.#slots.free(waiter, this.#breaker.sends);
    if (this.#adaptive !== undefined && !wasProbe) {
      this.#adaptive.ended(send, LOAD_SIGNS[result], elapsedMs);
      this.#countSlots();
    }
    let counts = false;
    if (result === "answered") {
      this.#breaker.answered(waiter, send);
      counts = true;
    } else if (result !== "abandoned") {
      counts = this.#breaker.failed(waiter, send, result, elapsedMs, this.#limits.breakAfter);
    }
    this.#afterResult(wasOpen, retryAfterMs);
    return counts;
  }

  #countSlots(): void {
    const left = this.#withheld < this.#share ? this.#share - this.#withheld : 0;
    this.#slots.size = Math.min(this.#adaptive?.limit ?? left, left);
  }

  #limitedBy(): SwitchStats["limitedBy"] {
    if (this.#queue.size === 0 || this.#paused || this.#breaker.open) return null;
    if (!this.#slots.full && !this.#slots.fullForLow) return "rate";
    return this.#slots.size < this.#share - this.#withheld ? "adaptive" : "inFlight";
  }

  #afterResult(wasOpen: boolean, retryAfterMs: number | undefined): void {
    if (!this.#breaker.doubtful) {
      this.#probes.forgetRetryAfter();
    } else if (retryAfterMs !== undefined && retryAfterMs > 0) {
      this.#probes.notBefore(this.#clock.monotonic() + retryAfterMs);
    }
    if (this.#breaker.open === wasOpen) this.#admit();
    else this.#breakerMoved();
  }

  #breakerMoved(): void {
    const now = this.#clock.monotonic();
    this.#probes.countFrom(now);
    // A switch that refuses many requests opens and closes the breaker all the time, which must not flood the log.
    if (!this.#breaker.open || now - this.#reportedAt >= this.#limits.probeEvery) this.#report();
    this.#restart();
  }

  #report(): void {
    if (this.#reportedDown === this.#breaker.open) return;
    this.#reportedDown = this.#breaker.open;
    this.#reportedAt = this.#clock.monotonic();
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
      while (this.#queue.size > 0 && !this.#slots.full && !this.#paused && this.#isTime()) {
        const probing = this.#breaker.open;
        const waiter = probing ? this.#takeProbe() : this.#queue.shift(this.#slots.fullForLow);
        if (waiter === undefined) break;
        this.#bucket.take();
        const send = this.#breaker.countSend();
        this.#slots.take(waiter, send, probing);
        if (this.#adaptive !== undefined && !probing) {
          this.#adaptive.sent(send, this.#slots.taken);
          this.#countSlots();
        }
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
    const now = this.#clock.monotonic();
    const probeAt = this.#probes.nextAt(this.#limits.probeEvery);
    const waitMs = Math.max(this.#bucket.waitMs(now), open ? probeAt - now : 0);
    if (waitMs <= 0) return true;
    this.#cancelTimer ??= this.#clock.after(waitMs, () => this.#restart());
    return false;
  }

  #takeProbe(): Waiter {
    const waiter = this.#probes.take(this.#queue, this.#breaker, this.#clock.monotonic());
    this.#report();
    return waiter;
  }
}
