import { Buffer } from "node:buffer";
import { LONGEST_ROW, Pages, type Scratch } from "./pages.ts";
import { Shapes } from "./shapes.ts";
import { lengthOf, oldestRows, ROW_OVERHEAD, type RowStore } from "./table.ts";

/** How many rows stay in a `Map`, which is quicker while it is small. */
const PLAIN_ROWS = 1_024;
const LEAST_WASTE = 1024 * 1024;

/** The key that is being looked for, and the value that is being set, as UTF-8. */
const wanted: Scratch = { bytes: Buffer.alloc(3 * LONGEST_ROW), length: 0 };
const valueBytes = Buffer.alloc(3 * LONGEST_ROW);

/**
 * Millions of rows outside the heap. In a `Map` each would be two strings that every full collection traces, and the
 * heap is let grow to several times its live size.
 *
 * A packed row has a number for life. An open-addressed index leads from a key's hash to that number, and the number
 * to the place of its key and value in the pages.
 */
export class PackedMap implements RowStore<string> {
  /** About how much of a journal its rows take. */
  length = 0;
  readonly #plainRows: number;
  /** The first rows, and those that are too long to pack. */
  readonly #plain = new Map<string, string>();
  /** Keys that collide cannot be made up in advance. Nothing that can be seen from outside depends on it. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #shapes = new Shapes();
  #pages = new Pages(this.#shapes);
  /** Row numbers, from 1. It is at most half full. */
  #index = new Uint32Array(16);
  /** For each number, its hash and its place. A number that is free has the next free one, and 0. */
  #rows = new Uint32Array(16);
  #highest = 0;
  #free = 0;
  #packed = 0;
  #loads = 0;

  constructor(plainRows: number = PLAIN_ROWS) {
    this.#plainRows = plainRows;
  }

  get size(): number {
    return this.#plain.size + this.#packed;
  }

  has(key: string): boolean {
    return this.#plain.has(key) || this.#placeOf(key) !== 0;
  }

  get(key: string): string | undefined {
    const plain = this.#plain.get(key);
    if (plain !== undefined) return plain;
    const place = this.#placeOf(key);
    return place === 0 ? undefined : this.#pages.valueAt(place);
  }

  /** The value must be one line. */
  set(key: string, value: string): void {
    if (this.#staysPlain(key, value.length)) this.#setPlain(key, value);
    else this.#pack(this.#lookFor(key), valueBytes, 0, valueBytes.write(value));
  }

  /**
   * Sets a row whose key and value lie in a record, or deletes it for an empty value, and makes no string of either.
   * It is for recovery, and must not be mixed with a snapshot: it moves other rows too.
   */
  load(bytes: Buffer, keyStart: number, keyEnd: number, start: number, end: number): void {
    if (++this.#loads === this.#plainRows) this.#packAll();
    const isLong = keyEnd - keyStart + end - start >= LONGEST_ROW;
    if (isLong || this.#loads < this.#plainRows || this.#plain.size > 0) {
      const key = bytes.toString("utf8", keyStart, keyEnd);
      if (isLong || this.#loads < this.#plainRows || this.#plain.has(key)) {
        return start === end ? this.delete(key) : this.set(key, bytes.toString("utf8", start, end));
      }
    }
    for (let at = keyStart; at < keyEnd; at++) wanted.bytes[at - keyStart] = bytes[at]!;
    wanted.length = keyEnd - keyStart;
    if (start === end) this.#unpack(this.#hashWanted());
    else this.#pack(this.#hashWanted(), bytes, start, end);
  }

  delete(key: string): void {
    const plain = this.#plain.get(key);
    if (plain !== undefined) {
      this.#plain.delete(key);
      this.length -= lengthOf(key, plain);
    } else if (this.#mayBePacked(key)) {
      this.#unpack(this.#lookFor(key));
    }
  }

  /** Every row that is here now and is not written meanwhile, and perhaps some that are. */
  snapshot(): Iterator<[string, string]> {
    return this.#rowsUpTo(oldestRows(this.#plain), this.#highest);
  }

  *#rowsUpTo(plain: Iterable<[string, string]>, highest: number): Generator<[string, string]> {
    yield* plain;
    for (let number = 1; number <= highest; number++) {
      const place = this.#rows[2 * number + 1]!;
      if (place !== 0) yield [this.#pages.keyAt(place), this.#pages.valueAt(place)];
    }
  }

  #staysPlain(key: string, valueLength: number): boolean {
    return this.size < this.#plainRows || key.length + valueLength >= LONGEST_ROW || this.#plain.has(key);
  }

  #setPlain(key: string, value: string): void {
    const old = this.#plain.get(key);
    if (old !== undefined) this.length -= lengthOf(key, old);
    else if (this.#mayBePacked(key)) this.#unpack(this.#lookFor(key));
    this.#plain.set(key, value);
    this.length += lengthOf(key, value);
  }

  /** While any row is plain, each key that is loaded has to become a string to be looked for among them. */
  #packAll(): void {
    for (const [key, value] of this.#plain) {
      if (key.length + value.length >= LONGEST_ROW) continue;
      this.delete(key);
      this.#pack(this.#lookFor(key), valueBytes, 0, valueBytes.write(value));
    }
  }

  /** Stores a value under the wanted key. */
  #pack(code: number, value: Uint8Array, start: number, end: number): void {
    if (2 * this.#packed >= this.#index.length) this.#growIndex();
    const slot = this.#slotOf(code);
    const number = this.#index[slot] ||= this.#newRow(code);
    const old = this.#rows[2 * number + 1]!;
    this.length += wanted.length + end - start + (old === 0 ? ROW_OVERHEAD : -this.#pages.lengthAt(old));
    this.#rows[2 * number + 1] = this.#pages.write(wanted, value, start, end, old);
    this.#reclaim();
  }

  /** Deletes the wanted key's row from the pages, if it is there. */
  #unpack(code: number): void {
    const slot = this.#slotOf(code);
    const number = this.#index[slot]!;
    if (number === 0) return;
    const place = this.#rows[2 * number + 1]!;
    this.#vacate(slot);
    this.length -= this.#pages.lengthAt(place) + ROW_OVERHEAD;
    this.#pages.free(place);
    this.#rows[2 * number] = this.#free;
    this.#rows[2 * number + 1] = 0;
    this.#free = number;
    this.#packed--;
    this.#reclaim();
  }

  #mayBePacked(key: string): boolean {
    return this.#packed > 0 && key.length < LONGEST_ROW;
  }

  /** Where a key's row is in the pages, or 0. */
  #placeOf(key: string): number {
    if (!this.#mayBePacked(key)) return 0;
    return this.#rows[2 * this.#index[this.#slotOf(this.#lookFor(key))]! + 1]!;
  }

  /** Makes this the wanted key, and gives its hash. */
  #lookFor(key: string): number {
    const { bytes } = wanted;
    let length = 0;
    for (; length < key.length && key.charCodeAt(length) < 0x80; length++) bytes[length] = key.charCodeAt(length);
    if (length < key.length) length = bytes.write(key);
    wanted.length = length;
    return this.#hashWanted();
  }

  #hashWanted(): number {
    const { bytes, length } = wanted;
    let code = this.#seed;
    for (let index = 0; index < length; index++) code = Math.imul(code ^ bytes[index]!, 0x01000193);
    // FNV's low bits choose the partition, so they are stirred before they choose a slot.
    const stirred = Math.imul(code ^ code >>> 16, 0x9e3779b1);
    return (stirred ^ stirred >>> 15) & 0x3fffffff;
  }

  /** The slot that has the wanted key's number, or the empty one where it would go. */
  #slotOf(code: number): number {
    const mask = this.#index.length - 1;
    for (let slot = code & mask;; slot = slot + 1 & mask) {
      const number = this.#index[slot]!;
      if (number === 0) return slot;
      if (this.#rows[2 * number] === code && this.#pages.hasKeyAt(this.#rows[2 * number + 1]!, wanted)) return slot;
    }
  }

  #newRow(code: number): number {
    const number = this.#free || ++this.#highest;
    if (2 * number >= this.#rows.length) {
      const rows = new Uint32Array(2 * this.#rows.length);
      rows.set(this.#rows);
      this.#rows = rows;
    }
    if (number === this.#free) this.#free = this.#rows[2 * number]!;
    this.#rows[2 * number] = code;
    this.#packed++;
    return number;
  }

  /** Empties a slot, and moves up each later number that a search would otherwise stop short of. */
  #vacate(hole: number): void {
    const index = this.#index;
    const mask = index.length - 1;
    for (let slot = hole + 1 & mask; index[slot] !== 0; slot = slot + 1 & mask) {
      const fromHome = slot - this.#rows[2 * index[slot]!]! & mask;
      if (fromHome < (slot - hole & mask)) continue;
      index[hole] = index[slot]!;
      hole = slot;
    }
    index[hole] = 0;
  }

  #growIndex(): void {
    const index = this.#index = new Uint32Array(2 * this.#index.length);
    const mask = index.length - 1;
    for (let number = 1; number <= this.#highest; number++) {
      if (this.#rows[2 * number + 1] === 0) continue;
      let slot = this.#rows[2 * number]! & mask;
      while (index[slot] !== 0) slot = slot + 1 & mask;
      index[slot] = number;
    }
  }

  /** Moves the rows to new pages once half of the old ones is waste. */
  #reclaim(): void {
    const old = this.#pages;
    if (old.wasted < Math.max(LEAST_WASTE, old.used)) return;
    this.#pages = new Pages(this.#shapes);
    for (let at = 3; at <= 2 * this.#highest + 1; at += 2) {
      if (this.#rows[at] !== 0) this.#rows[at] = old.copyTo(this.#pages, this.#rows[at]!);
    }
  }
}
