import type { TurnObserver } from "../../actor/turn_observer.ts";
import type { Clock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import { Heap } from "../../queues/heap.ts";
import type { Pass } from "./pass.ts";

/** A watch lasts this long after the last command that a dead owner left has started. */
const WATCH_MS = 30_000;
const LONGEST_WATCH_MS = 10 * 60_000;
/** Suspects hold everything else up for this long at most, unless they have been running alone at a death. */
const NARROW_MS = 20_000;
/** How many actors that are no suspects may have started lately, and how long that means. */
const MOST_RECENT = 2_048;
const RECENT_MS = 500;
/** Nothing says when an actor's code has stopped running, so that is looked at: often while others wait. */
const BUSY_LOOK_MS = 5;
const IDLE_LOOK_MS = 125;

/**
 * Finds a command that kills the process. A death takes all of a node's partitions with it, so a node has one of these.
 *
 * It is off, and costs nothing, until the node takes a partition whose last two owners both died. For a bounded spell
 * an actor's code then runs only with a {@link Pass}, whose name is committed first. Actors that are not suspected
 * run together as usual. Those that were running at a death are suspects: they go first, fewer at a time after each
 * death, while nothing else starts. A command is guilty once it has been running alone at three deaths, the last of
 * them after a pause. That makes eight deaths at most: two unwatched, three to narrow down, and three alone.
 *
 * A pass covers running code and not a wait for a step, so turns that wait for a slow switch hold nobody up.
 */
export class CrashWatch {
  /** Whether a watch is under way. */
  on = false;
  /** Set before the node starts, where it is known that no death is a command's doing. */
  disabled = false;
  observer: TurnObserver | undefined = undefined;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #queue = new Heap<Pass>((a, b) => a.rank - b.rank || a.ticket - b.ticket);
  readonly #admitted = new Set<Pass>();
  readonly #onEnd = new Set<() => void>();
  #tickets = 0;
  #beganAt = 0;
  #until = 0;
  #reviewing = false;
  #cancelLook: (() => void) | undefined;

  constructor(clock: Clock, log: Log, signal: AbortSignal) {
    this.#clock = clock;
    this.#log = log;
    signal.addEventListener("abort", () => {
      this.on = false;
      this.#cancelLook?.();
    });
  }

  /** Whether the time for running suspects apart from the rest is over. */
  get #isPastNarrowing(): boolean {
    return this.#clock.monotonic() > this.#beganAt + NARROW_MS;
  }

  /** Calls `forget` at the end of each watch, until the signal aborts. */
  onEnd(forget: () => void, signal: AbortSignal): void {
    this.#onEnd.add(forget);
    signal.addEventListener("abort", () => this.#onEnd.delete(forget));
  }

  /** Starts a watch, or starts its time again. */
  begin(partition: number): void {
    if (!this.on) {
      const message = "owners of a partition keep dying, so this node records each turn before it runs, for a while";
      this.#log("warn", message, { partition });
    }
    this.on = true;
    this.#beganAt = this.#clock.monotonic();
    this.prolong();
    this.reviewSoon();
  }

  /** Says that what killed the last owner may be still to come. */
  prolong(): void {
    this.#until = this.#clock.monotonic() + WATCH_MS;
  }

  /** Admits a pass when its turn has come. */
  enqueue(pass: Pass): void {
    pass.ticket = ++this.#tickets;
    this.#queue.push(pass);
    this.reviewSoon();
  }

  reviewSoon(): void {
    if (this.#reviewing) return;
    this.#reviewing = true;
    this.#clock.soon(() => {
      this.#reviewing = false;
      this.#review();
    });
  }

  #review(): void {
    if (!this.on) return;
    const now = this.#clock.monotonic();
    for (const pass of this.#admitted) if (!pass.review(now)) this.#admitted.delete(pass);
    this.#cancelLook?.();
    const isOver = now > this.#until && this.#admitted.values().every((pass) => pass.admittedAt > this.#until);
    if (isOver || now > this.#beganAt + LONGEST_WATCH_MS) return this.#end();
    this.#admit(now);
    const lookMs = this.#queue.size > 0 ? BUSY_LOOK_MS : this.#admitted.size > 0 ? IDLE_LOOK_MS : this.#until + 1 - now;
    this.#cancelLook = this.#clock.after(lookMs, () => this.#review());
  }

  #admit(now: number): void {
    let suspects = 0;
    let recent = 0;
    let narrowest = Infinity;
    const count = ({ width, admittedAt }: Pass): void => {
      if (width !== undefined) suspects++;
      else if (admittedAt > now - RECENT_MS) recent++;
      narrowest = Math.min(narrowest, width ?? Infinity);
    };
    this.#admitted.forEach(count);
    for (let pass = this.#queue.peek(); pass !== undefined; pass = this.#queue.peek()) {
      if (this.#isPastNarrowing) pass.clearUnlessBlamed();
      const { width, abandoned } = pass;
      const fits = width === undefined
        ? suspects === 0 && recent < MOST_RECENT
        : recent === 0 && suspects < Math.min(width, narrowest);
      if (!fits && !abandoned) return;
      this.#queue.pop();
      if (abandoned) continue;
      pass.admit(now);
      this.#admitted.add(pass);
      count(pass);
    }
  }

  #end(): void {
    this.on = false;
    this.#admitted.clear();
    this.#queue.retain(() => false);
    this.#log("info", "the node has lived through its watch, and runs at full speed again");
    for (const forget of this.#onEnd) forget();
  }
}
