import type { Command } from "../actor/command.ts";
import type { StepRecord } from "../actor/progress.ts";
import type { Clock } from "../base/clock.ts";
import { Heap } from "../queues/heap.ts";

interface Alarm {
  /** On the monotonic clock. */
  readonly at: number;
  readonly command: Command;
  readonly record: StepRecord;
}

/** How many alarms ring before other work gets a turn. */
const AT_ONCE = 1_024;

/** Rings when the time of an open step has come. There may be millions, so they share one timer. */
export class StepAlarms {
  readonly #clock: Clock;
  readonly #ring: (command: Command, record: StepRecord) => void;
  readonly #alarms = new Heap<Alarm>((a, b) => a.at - b.at || a.command.position - b.command.position);
  /** How many there were when those of finished steps were last dropped. */
  #kept = 0;
  #wakeAt = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, ring: (command: Command, record: StepRecord) => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  /** Sets a step's alarm, unless it has one: that was timed from the start, and the wall clock may be wrong by now. */
  set(command: Command, record: StepRecord, delayMs: number): void {
    if (record.hasAlarm) return;
    record.hasAlarm = true;
    this.#alarms.push({ at: Math.ceil(this.#clock.monotonic() + delayMs), command, record });
    if (this.#alarms.size > 2 * this.#kept + 1_024) {
      this.#alarms.retain(isWanted);
      this.#kept = this.#alarms.size;
    }
    this.#arm();
  }

  /** Stops the timer for good. */
  close(): void {
    this.#cancel?.();
    this.#wakeAt = -Infinity;
  }

  #arm(): void {
    const at = this.#alarms.peek()?.at ?? Infinity;
    if (at >= this.#wakeAt) return;
    this.#cancel?.();
    this.#wakeAt = at;
    this.#cancel = this.#clock.after(at - this.#clock.monotonic(), () => this.#ringDue());
  }

  #ringDue(): void {
    const now = this.#clock.monotonic();
    for (let rung = 0; rung < AT_ONCE && (this.#alarms.peek()?.at ?? Infinity) <= now; rung++) {
      const alarm = this.#alarms.pop()!;
      alarm.record.hasAlarm = false;
      if (isWanted(alarm)) this.#ring(alarm.command, alarm.record);
    }
    this.#wakeAt = Infinity;
    this.#arm();
  }
}

function isWanted({ command, record }: Alarm): boolean {
  return !command.ended && record.open;
}
