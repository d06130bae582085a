/** Longer values are seldom alike. */
const LONGEST_VALUE = 512;
/** A shape's number takes one byte, and 0 is none. */
const MOST_SHAPES = 255;
const SIGHTINGS = 64;
const ZERO = 48;
const NINE = 57;
/** Set in the last digit of each run. */
const LAST = 0x80;

/** A value with each run of digits made one zero. */
interface Shape {
  readonly pattern: Uint8Array;
  /** Where each zero is, and then the pattern's length. */
  readonly stops: readonly number[];
  /** The four bytes from each place in the pattern, as one number. They are compared at once. */
  readonly words: Int32Array;
}

/** The bytes in which a value was last looked at. Many values in a row lie in the same ones. */
let viewed: Uint8Array = new Uint8Array(0);
let view: DataView = new DataView(viewed.buffer);

/**
 * The states of one type mostly differ only in their numbers. So a value that has a known shape is stored as its
 * digits alone.
 */
export class Shapes {
  /** The digits of the value for which `find` last gave a shape, and how many they are. */
  readonly digits: Uint8Array = new Uint8Array(LONGEST_VALUE);
  digitCount = 0;
  readonly #shapes: Shape[] = [shapeOf(new Uint8Array(0))];
  readonly #byHash = new Map<number, number>();
  /** Hashes of shapes that were seen once. A shape is learnt at its second sighting, or unique values would fill up. */
  readonly #sighted = new Int32Array(SIGHTINGS);
  /** The last two shapes that had to be looked up. They are tried first. */
  #latest = 0;
  #before = 0;

  /** The shape of a value, or 0 if it has none. */
  find(bytes: Uint8Array, start: number, end: number): number {
    if (end - start > LONGEST_VALUE) return 0;
    const latest = this.#latest;
    const before = this.#before;
    if (latest !== 0 && this.#fits(latest, bytes, start, end)) return latest;
    if (before !== 0 && this.#fits(before, bytes, start, end)) return before;
    const code = hashOfShape(bytes, start, end);
    const shape = this.#byHash.get(code) ?? this.#learn(code, bytes, start, end);
    if (shape === 0 || !this.#fits(shape, bytes, start, end)) return 0;
    this.#before = latest;
    this.#latest = shape;
    return shape;
  }

  /** How much longer a value of this shape is than what is stored of it. */
  savedBy(shape: number): number {
    const { pattern, stops } = this.#shapes[shape]!;
    return pattern.length - stops.length + 1;
  }

  /** Writes a value out from its shape and its digits, and gives its length. */
  expand(shape: number, digits: Uint8Array, at: number, value: Uint8Array): number {
    const { pattern } = this.#shapes[shape]!;
    let length = 0;
    for (let index = 0; index < pattern.length; index++) {
      let byte = pattern[index]!;
      if (byte === ZERO) {
        for (byte = digits[at++]!; byte < LAST; byte = digits[at++]!) value[length++] = byte;
        byte -= LAST;
      }
      value[length++] = byte;
    }
    return length;
  }

  #fits(shape: number, bytes: Uint8Array, at: number, end: number): boolean {
    const { pattern, stops, words } = this.#shapes[shape]!;
    const { digits } = this;
    const source = viewOf(bytes);
    let count = 0;
    for (let run = 0, index = 0;; run++, index++) {
      const stop = stops[run]!;
      if (at + stop - index > end) return false;
      for (; index + 4 <= stop; index += 4, at += 4) if (source.getInt32(at, true) !== words[index]) return false;
      for (; index < stop; index++, at++) if (bytes[at] !== pattern[index]) return false;
      if (stop === pattern.length) break;
      const before = count;
      while (at < end && isDigit(bytes[at]!)) digits[count++] = bytes[at++]!;
      if (count === before) return false;
      digits[count - 1]! |= LAST;
    }
    this.digitCount = count;
    return at === end;
  }

  #learn(code: number, bytes: Uint8Array, start: number, end: number): number {
    const slot = (code >>> 8) % SIGHTINGS;
    const wasSighted = this.#sighted[slot] === code;
    this.#sighted[slot] = code;
    if (!wasSighted || this.#shapes.length > MOST_SHAPES) return 0;
    this.#byHash.set(code, this.#shapes.length);
    return this.#shapes.push(shapeOf(bytes.subarray(start, end))) - 1;
  }
}

function shapeOf(value: Uint8Array): Shape {
  const kept: number[] = [];
  for (const byte of value) {
    if (!isDigit(byte)) kept.push(byte);
    else if (kept.at(-1) !== ZERO) kept.push(ZERO);
  }
  const pattern = Uint8Array.from(kept);
  const stops = [...kept.keys().filter((index) => kept[index] === ZERO), kept.length];
  const whole = new DataView(pattern.buffer);
  const words = Int32Array.from({ length: Math.max(0, kept.length - 3) }, (_, index) => whole.getInt32(index, true));
  return { pattern, stops, words };
}

function viewOf(bytes: Uint8Array): DataView {
  if (bytes !== viewed) {
    viewed = bytes;
    view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
  return view;
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= NINE;
}

function hashOfShape(bytes: Uint8Array, start: number, end: number): number {
  let code = 0x811c9dc5 | 0;
  let previous = 0;
  for (let at = start; at < end; at++) {
    const byte = isDigit(bytes[at]!) ? ZERO : bytes[at]!;
    if (byte !== ZERO || previous !== ZERO) code = Math.imul(code ^ byte, 0x01000193);
    previous = byte;
  }
  return code;
}
