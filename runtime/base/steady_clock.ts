import { type Clock, sleep } from "./clock.ts";
import type { Lifetime } from "./retrying.ts";

/** A change of the wall clock by less than this is followed at once. */
export const JUMP_MS = 2_000;
/** How long a larger jump must last before it is believed, unless it corrects the clock. */
const HOLD_MS = 30_000;
/** How often the server is asked for the time while a jump is in doubt, or the two clocks differ. */
const ASK_EVERY_MS = 5_000;
/** A server's clock that is nearer than this to the node's agrees with it. */
const AGREEMENT_MS = 60_000;

/** How long a node that starts ahead of the server lets what is due wait for the server's clock. */
const DOUBT_MS = 5 * 60_000;
/** How long a node that has followed a jump forwards still goes by its old time for what it may forget. */
const GRACE_MS = 60 * 60_000;

/** What a node knows of the date, for whatever would be lost for good if it went by a wrong clock. */
export interface Dates {
  /** The earliest time that it may be, by the node's clock or the server's. Nothing is forgotten before this says so. */
  earliest(): number;
  /** The later of the node's time and the server's. */
  latest(): number;
}

/** A second opinion on the time, in milliseconds since the Unix epoch, or `undefined` if there is none to be had. */
export type AskServer = () => Promise<number | undefined>;

/**
 * A node's clock. When the machine's wall clock jumps, this one counts on from where it was, since a timer that
 * has fired early cannot be taken back. It follows once the server's clock is on the side of the jump: at once if it
 * was there before, and otherwise when the jump has lasted, because the two may share a machine.
 */
export class SteadyClock implements Clock, Dates {
  /** Called when it has followed a jump, or `doubtMs` has changed. */
  onJump: () => void = () => {};
  /**
   * How far it may be ahead. A node that starts ahead of the server cannot tell which of them is wrong, and for a while
   * takes the side on which a mistake makes timers late and not early.
   */
  doubtMs = 0;
  /** The monotonic time at the last call of `now`, to within a millisecond. It costs no reading of its own. */
  lookedAt = 0;
  readonly #machine: Clock;
  readonly #lifetime: Lifetime;
  readonly #askServer: AskServer;
  /** The wall time that is believed, less the monotonic time. */
  #offset: number;
  /** The same for the server's clock, when it was last seen. */
  #serverOffset: number | undefined;
  /** The last reading of the wall clock, if it was believed. */
  #believed = NaN;
  #doubtUntil = -Infinity;
  /** The offset from before a jump that was followed, and until when it counts: both clocks may be wrong. */
  #grace = { offset: Infinity, until: -Infinity };
  #checking = false;

  constructor(lifetime: Lifetime, askServer: AskServer) {
    this.#machine = lifetime.clock;
    this.#lifetime = lifetime;
    this.#askServer = askServer;
    this.#offset = this.#machineOffset;
  }

  now(): number {
    const wall = this.#machine.now();
    // Hundreds of commands ask within one millisecond, and a clock that has not moved has not jumped.
    if (wall === this.#believed) return wall;
    const monotonic = this.lookedAt = this.#machine.monotonic();
    this.#believed = NaN;
    if (Math.abs(wall - monotonic - this.#offset) < JUMP_MS) {
      this.#offset = wall - monotonic;
      this.#believed = wall;
      return wall;
    }
    this.#check();
    return Math.round(monotonic + this.#offset);
  }

  earliest(): number {
    return this.now() + Math.min(0, this.#serverAheadMs, Math.round(this.#graceOffset - this.#offset));
  }

  latest(): number {
    return this.now() + Math.max(0, this.#serverAheadMs);
  }

  monotonic(): number {
    return this.#machine.monotonic();
  }

  after(delayMs: number, wake: () => void): () => void {
    return this.#machine.after(delayMs, wake);
  }

  soon(wake: () => void): void {
    this.#machine.soon(wake);
  }

  /** Takes a first look at the server's clock, unless it has had one. */
  async compareOnce(askServer: AskServer): Promise<void> {
    if (this.#serverOffset !== undefined) return;
    const seen = await this.#ask(askServer);
    if (this.#serverOffset !== undefined) return;
    this.#serverOffset = seen;
    if (this.#serverAheadMs === 0) return;
    this.#doubtUntil = this.monotonic() + DOUBT_MS;
    this.doubtMs = Math.max(0, -this.#serverAheadMs);
    this.#lifetime.log("warn", "the clocks of this node and of NATS differ: set the one that is wrong", {
      serverAheadMs: this.#serverAheadMs,
    });
    this.#check();
  }

  get #machineOffset(): number {
    return this.#machine.now() - this.#machine.monotonic();
  }

  /** How far the machine's clock is ahead of this one, or 0 if that is no jump. */
  get #jumpMs(): number {
    const ms = Math.round(this.#machineOffset - this.#offset);
    return Math.abs(ms) < JUMP_MS ? 0 : ms;
  }

  get #graceOffset(): number {
    return this.monotonic() < this.#grace.until ? this.#grace.offset : Infinity;
  }

  get #serverAheadMs(): number {
    const ms = Math.round((this.#serverOffset ?? this.#offset) - this.#offset);
    return Math.abs(ms) < AGREEMENT_MS ? 0 : ms;
  }

  #check(): void {
    if (this.#checking) return;
    this.#checking = true;
    void this.#watch().finally(() => this.#checking = false);
  }

  /** Runs for as long as the machine's clock or the server's differs from this one. */
  async #watch(): Promise<void> {
    const { log, signal } = this.#lifetime;
    let jump: { readonly since: number; readonly corrects: boolean } | undefined;
    while (!signal.aborted && (this.#jumpMs !== 0 || this.#serverAheadMs !== 0)) {
      if (this.#jumpMs === 0) {
        jump = undefined;
      } else if (jump === undefined) {
        jump = { since: this.monotonic(), corrects: this.#isForJump(this.#serverOffset) };
        log("warn", "the wall clock has jumped; this node keeps its own time until NATS confirms that", {
          stepMs: this.#jumpMs,
        });
      }
      const seen = await this.#ask(this.#askServer);
      this.#serverOffset = seen ?? this.#serverOffset;
      if (jump !== undefined && this.#isForJump(seen) && (jump.corrects || this.monotonic() - jump.since >= HOLD_MS)) {
        log("info", "this node follows the wall clock again", { stepMs: this.#jumpMs });
        this.#grace = { offset: Math.min(this.#offset, this.#graceOffset), until: this.monotonic() + GRACE_MS };
        this.#offset = this.#machineOffset;
        this.doubtMs = 0;
        this.onJump();
        continue;
      }
      if (this.doubtMs > 0 && (this.#serverAheadMs >= 0 || this.monotonic() > this.#doubtUntil)) {
        this.doubtMs = 0;
        this.onJump();
      }
      await sleep(this.#machine, ASK_EVERY_MS, signal);
    }
  }

  /** Whether a server's clock is nearer to the machine's than to this one. */
  #isForJump(serverOffset: number | undefined): boolean {
    if (serverOffset === undefined || this.#jumpMs === 0) return false;
    return Math.abs(serverOffset - this.#machineOffset) < Math.abs(serverOffset - this.#offset);
  }

  async #ask(askServer: AskServer): Promise<number | undefined> {
    const askedAt = this.monotonic();
    const time = await askServer().catch(() => undefined);
    // An answer that was slow, or that a frozen process has slept on, does not say what time it is.
    return time === undefined || this.monotonic() - askedAt > ASK_EVERY_MS ? undefined : time - askedAt;
  }
}
