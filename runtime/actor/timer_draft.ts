import { CommandError } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { EFFECTS_PER_TURN, INPUT_BYTES, NAME_LENGTH } from "../base/limits.ts";
import { quote } from "../base/text.ts";
import { bytesOf, firstTime, type Timer, type TimerOptions } from "./timer.ts";

/** The timers that an actor has when an attempt starts. */
export interface StoredTimers {
  /** Each with the time at which it will fire, which is its `at` unless a wrong clock has set that. */
  readonly byName: ReadonlyMap<string, { readonly timer: Timer; readonly due: number }>;
  readonly bytes: number;
}

/** An actor's timers as one attempt sees and changes them. Nothing is stored unless the turn is committed. */
export class TimerDraft {
  /** The timers that the attempt has set, and `undefined` for those that it has cancelled. */
  readonly changes: Map<string, Timer | undefined> = new Map();
  readonly #stored: StoredTimers;
  readonly #generation: number;
  #count: number;
  #bytes: number;
  #scheduled = 0;

  /** `generation` is the position of the command that is running. */
  constructor(stored: StoredTimers, generation: number) {
    this.#stored = stored;
    this.#generation = generation;
    this.#count = stored.byName.size;
    this.#bytes = stored.bytes;
  }

  /** How much larger the actor's timers are than when the attempt started. */
  get addedBytes(): number {
    return this.#bytes - this.#stored.bytes;
  }

  /** Sets a timer, in place of any with that name, and gives the time at which it fires first. */
  schedule(name: string, options: TimerOptions, now: number): number {
    if (typeof name !== "string" || name === "" || name.length > NAME_LENGTH) {
      throw new Error(`a timer's name must be text of 1 to ${NAME_LENGTH} characters, but is ${quote(name)}`);
    }
    const { command, cron, timeZone } = options;
    const at = firstTime(options, now);
    const body = toJson(options.input, "input", INPUT_BYTES);
    if (this.#count >= EFFECTS_PER_TURN && this.#find(name) === undefined) {
      throw new Error(`an actor can have at most ${EFFECTS_PER_TURN} timers`);
    }
    const setAt = options.at === undefined ? now : undefined;
    const zone = cron === undefined ? undefined : timeZone;
    const index = ++this.#scheduled;
    this.put(name, { name, at, setAt, generation: this.#generation, index, command, body, cron, timeZone: zone });
    return at;
  }

  cancel(name: string): void {
    if (this.#find(name) !== undefined) this.put(name, undefined);
  }

  firesAt(name: string): number | undefined {
    return this.changes.has(name) ? this.changes.get(name)?.at : this.#stored.byName.get(name)?.due;
  }

  /** Cancels every timer. A delayed command is none: it has been accepted, so it stays. */
  clear(): void {
    for (const name of [...this.#stored.byName.keys(), ...this.changes.keys()]) this.cancel(name);
  }

  /** Replaces or removes a timer, with no checks. */
  put(name: string, timer: Timer | undefined): void {
    const old = this.#find(name);
    if (old !== undefined) {
      this.#count--;
      this.#bytes -= bytesOf(old);
    }
    if (timer !== undefined) {
      this.#count++;
      this.#bytes += bytesOf(timer);
    }
    this.changes.set(name, timer);
  }

  /** Throws a `CommandError` if the timers have grown beyond the limit. Those that are over it already may shrink. */
  checkSize(limitBytes: number): void {
    if (this.#bytes <= Math.max(limitBytes, this.#stored.bytes)) return;
    const fix = "keep the bulk elsewhere and refer to it";
    throw new CommandError("too_large", `the actor's timers are over ${limitBytes} bytes: ${fix}`);
  }

  #find(name: string): Timer | undefined {
    return this.changes.has(name) ? this.changes.get(name) : this.#stored.byName.get(name)?.timer;
  }
}
