import { checkSize, toJson } from "../base/json.ts";
import { EFFECTS_PER_TURN, INPUT_BYTES, NAME_LENGTH } from "../base/limits.ts";
import { quote } from "../base/text.ts";
import { firstTime, type Timer, type TimerOptions } from "./timer.ts";

/** An actor's timers as one attempt sees and changes them. Nothing is stored unless the turn is committed. */
export class TimerDraft {
  /** All of the actor's timers, if the attempt has changed any. */
  changed: readonly Timer[] | undefined = undefined;
  readonly #stored: readonly Timer[];
  readonly #generation: number;

  /** `generation` is the position of the command that is running. */
  constructor(stored: readonly Timer[], generation: number) {
    this.#stored = stored;
    this.#generation = generation;
  }

  /** Sets a timer, in place of any with that name, and gives the time at which it fires first. */
  schedule(name: string, timer: TimerOptions, now: number): number {
    if (typeof name !== "string" || name === "" || name.length > NAME_LENGTH) {
      throw new Error(`a timer's name must be text of 1 to ${NAME_LENGTH} characters, but is ${quote(name)}`);
    }
    const at = firstTime(timer, now);
    const once = [name, at, this.#generation, timer.command, toJson(timer.input, "input", INPUT_BYTES)] as const;
    const others = this.#all.filter((other) => other[0] !== name);
    if (others.length >= EFFECTS_PER_TURN) throw new Error(`an actor can have at most ${EFFECTS_PER_TURN} timers`);
    this.changed = [...others, "cron" in timer ? [...once, { cron: timer.cron, timeZone: timer.timeZone }] : once];
    return at;
  }

  cancel(name: string): void {
    if (this.firesAt(name) !== undefined) this.changed = this.#all.filter((timer) => timer[0] !== name);
  }

  firesAt(name: string): number | undefined {
    return this.#all.find((timer) => timer[0] === name)?.[1];
  }

  /** Cancels every timer. A command that was sent for later has been accepted, so it stays. */
  clear(): void {
    this.changed = this.#all.filter(([name]) => typeof name === "number");
  }

  /** Throws a `CommandError` if the timers cannot be stored. */
  checkSize(limitBytes: number): void {
    if (this.changed !== undefined) checkSize(JSON.stringify(this.changed), "the actor's timers", limitBytes);
  }

  get #all(): readonly Timer[] {
    return this.changed ?? this.#stored;
  }
}
