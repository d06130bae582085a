import type { Command } from "../../runtime/actor/command.ts";
import type { TurnObserver } from "../../runtime/actor/turn_observer.ts";
import { KEY_BYTES } from "../../runtime/base/limits.ts";

/** The turn that the main thread began or resumed last. */
export interface LastTurn {
  readonly type: string;
  readonly key: string;
  readonly command: string;
  /** Whether its code has not given control back since. Otherwise any turn may have gone on after an `await`. */
  readonly certain: boolean;
  readonly timeoutMs: number;
}

const BEATS = 0;
const INSIDE = 1;
const TIMEOUT_MS = 2;
const NUMBERS = 3;
/** Each text is its length and then its UTF-16 units. A key has no more units than bytes, and names are shorter. */
const TEXT_UNITS = 1 + KEY_BYTES;
const TYPE = 0;
const KEY = TEXT_UNITS;
const COMMAND = 2 * TEXT_UNITS;

/**
 * What the main thread is doing, in memory that the watchdog's thread can read while the main one is blocked. A turn's
 * name is read only once it has stood still for seconds, so it is written with no lock.
 */
export class TurnBoard implements TurnObserver {
  readonly memory: SharedArrayBuffer;
  readonly #numbers: Int32Array;
  readonly #texts: Uint16Array;
  #type = "";
  #command = "";

  constructor(memory: SharedArrayBuffer = new SharedArrayBuffer(4 * NUMBERS + 2 * 3 * TEXT_UNITS)) {
    this.memory = memory;
    this.#numbers = new Int32Array(memory, 0, NUMBERS);
    this.#texts = new Uint16Array(memory, 4 * NUMBERS);
  }

  /** Changes for as long as the main thread's event loop turns. */
  get beats(): number {
    return Atomics.load(this.#numbers, BEATS);
  }

  get lastTurn(): LastTurn | undefined {
    const type = this.#read(TYPE);
    if (type === "") return undefined;
    const certain = this.#numbers[INSIDE] === 1;
    return { type, key: this.#read(KEY), command: this.#read(COMMAND), certain, timeoutMs: this.#numbers[TIMEOUT_MS]! };
  }

  beat(): void {
    Atomics.add(this.#numbers, BEATS, 1);
  }

  enter({ type, key, name }: Command, timeoutMs: number): void {
    if (type !== this.#type) this.#write(TYPE, type);
    if (name !== this.#command) this.#write(COMMAND, name);
    this.#type = type;
    this.#command = name;
    this.#write(KEY, key);
    this.#numbers[TIMEOUT_MS] = Math.min(timeoutMs, 2 ** 31 - 1);
    this.#numbers[INSIDE] = 1;
  }

  leave(): void {
    this.#numbers[INSIDE] = 0;
  }

  #write(at: number, text: string): void {
    const texts = this.#texts;
    const length = Math.min(text.length, TEXT_UNITS - 1);
    texts[at] = length;
    for (let index = 0; index < length; index++) texts[at + 1 + index] = text.charCodeAt(index);
  }

  #read(at: number): string {
    return String.fromCharCode(...this.#texts.subarray(at + 1, at + 1 + this.#texts[at]!));
  }
}
