import type { Clock } from "../base/clock.ts";
import type { Journal } from "../journal/journal.ts";
import { Heap } from "../queues/heap.ts";

/** Something that puts a command into the inbox when its time has come. */
export interface Alarm {
  /** When it rings, by the wall clock. */
  readonly due: number;
  /** Those that are due at the same time ring in the order of these two, which is that in which they were set. */
  readonly generation: number;
  readonly index: number;
  /** It stays in the queue when it is cancelled, and is skipped. */
  readonly cancelled: boolean;
  /** Works out `due` again, after the wall clock has been set. */
  review(): void;
  /** Resolves once the command is stored. */
  ring(): Promise<void>;
}

/** How many commands may be on their way to the inbox. */
const RUNG_AT_ONCE = 1024;

/** Rings a partition's alarms in order, each until its command is stored. */
export class Alarms {
  readonly #journal: Pick<Journal, "committed">;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  #queue = emptyQueue();
  /** How many there were when the cancelled ones were last dropped. */
  #kept = 0;
  #wakeAt = Infinity;
  #cancel: (() => void) | undefined;
  #ringing = false;
  /** Halved when the inbox refuses them, since it may never have room for so many in one message. */
  #atOnce = RUNG_AT_ONCE;

  constructor(journal: Pick<Journal, "committed">, clock: Clock, signal: AbortSignal) {
    this.#journal = journal;
    this.#clock = clock;
    this.#signal = signal;
    signal.addEventListener("abort", () => this.#cancel?.());
  }

  add(alarm: Alarm): void {
    this.#queue.push(alarm);
    if (this.#queue.size > 2 * this.#kept + 1024) {
      this.#queue.retain(({ cancelled }) => !cancelled);
      this.#kept = this.#queue.size;
    }
    this.#arm();
  }

  /** Puts the alarms in order again, after the wall clock has been set. */
  review(): void {
    const old = this.#queue;
    this.#queue = emptyQueue();
    while (old.size > 0) {
      const alarm = old.pop()!;
      alarm.review();
      this.#queue.push(alarm);
    }
    this.#wakeAt = Infinity;
    this.#arm();
  }

  #arm(): void {
    const due = this.#queue.peek()?.due ?? Infinity;
    if (due >= this.#wakeAt || this.#ringing || this.#signal.aborted) return;
    this.#cancel?.();
    this.#wakeAt = due;
    const leftMs = due - this.#clock.now();
    // Over a long sleep the wall clock may drift from the one that measures it.
    this.#cancel = this.#clock.after(Math.min(leftMs, Math.max(60_000, leftMs / 2)), () => void this.#ringDue());
  }

  async #ringDue(): Promise<void> {
    this.#ringing = true;
    const due: Alarm[] = [];
    const now = this.#clock.now();
    while (due.length < this.#atOnce && (this.#queue.peek()?.due ?? Infinity) <= now) {
      const alarm = this.#queue.pop()!;
      if (!alarm.cancelled) due.push(alarm);
    }
    // A turn that is not committed may run again and set another time, under the same generation.
    if (due.length > 0 && !await this.#journal.committed()) return;
    try {
      await Promise.all(due.map((alarm) => alarm.ring()));
      this.#atOnce = Math.min(RUNG_AT_ONCE, 2 * this.#atOnce);
    } catch {
      this.#atOnce = Math.ceil(due.length / 2);
      for (const alarm of due) this.#queue.push(alarm);
      await new Promise<void>((wake) => this.#cancel = this.#clock.after(this.#signal.aborted ? 0 : 1_000, wake));
    }
    this.#ringing = false;
    this.#wakeAt = Infinity;
    this.#arm();
  }
}

function emptyQueue(): Heap<Alarm> {
  return new Heap((a, b) => a.due - b.due || a.generation - b.generation || a.index - b.index);
}
