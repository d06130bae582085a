import { hash } from "../wire/keys.ts";
import { LONGEST_TEXT, Pages } from "./pages.ts";
import { oldestRows, type RowStore } from "./table.ts";

/** How many rows stay in a `Map`, which is quicker while it is small. */
const PLAIN_ROWS = 4_096;
const LEAST_WASTE = 1024 * 1024;

/**
 * Millions of rows outside the heap. In a `Map` each would be two strings that every full collection traces, and the
 * heap is let grow to several times its live size.
 *
 * A packed row has a number for life. An open-addressed index leads from a key's hash to that number, and the number
 * to the place of its value and key in the pages.
 */
export class PackedMap implements RowStore<string> {
  readonly #plainRows: number;
  /** The first rows, and those that are too long to pack. */
  readonly #plain = new Map<string, string>();
  /** Keys that collide cannot be made up in advance. Nothing that can be seen from outside depends on it. */
  readonly #seed = Math.floor(Math.random() * 2 ** 32);
  #pages = new Pages();
  /** Row numbers, from 1. It is at most half full. */
  #index = new Uint32Array(16);
  /** For each number, its hash and its place. A number that is free has the next free one, and 0. */
  #rows = new Uint32Array(16);
  #highest = 0;
  #free = 0;
  #packed = 0;

  constructor(plainRows: number = PLAIN_ROWS) {
    this.#plainRows = plainRows;
  }

  get size(): number {
    return this.#plain.size + this.#packed;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  get(key: string): string | undefined {
    const plain = this.#plain.get(key);
    if (plain !== undefined || this.#packed === 0) return plain;
    const number = this.#index[this.#slotOf(key, this.#hash(key))]!;
    return number === 0 ? undefined : this.#textOf(number).slice(0, -key.length - 1);
  }

  /** The value must be one line. */
  set(key: string, value: string): void {
    if (this.#plain.has(key)) {
      this.#plain.set(key, value);
    } else if (this.size < this.#plainRows || key.length + value.length >= LONGEST_TEXT) {
      this.delete(key);
      this.#plain.set(key, value);
    } else {
      this.#pack(key, value);
    }
  }

  #pack(key: string, value: string): void {
    if (2 * this.#packed >= this.#index.length) this.#growIndex();
    const code = this.#hash(key);
    const slot = this.#slotOf(key, code);
    const number = this.#index[slot] ||= this.#newRow(code);
    this.#rows[2 * number + 1] = this.#pages.write(`${value}\n${key}`, this.#rows[2 * number + 1]);
    this.#reclaim();
  }

  delete(key: string): void {
    if (this.#plain.delete(key) || this.#packed === 0) return;
    const slot = this.#slotOf(key, this.#hash(key));
    const number = this.#index[slot]!;
    if (number === 0) return;
    this.#vacate(slot);
    this.#pages.free(this.#rows[2 * number + 1]!);
    this.#rows[2 * number] = this.#free;
    this.#rows[2 * number + 1] = 0;
    this.#free = number;
    this.#packed--;
    this.#reclaim();
  }

  /** Every row that is here now and is not written meanwhile, and perhaps some that are. */
  snapshot(): Iterator<[string, string]> {
    return this.#rowsUpTo(oldestRows(this.#plain), this.#highest);
  }

  *#rowsUpTo(plain: Iterable<[string, string]>, highest: number): Generator<[string, string]> {
    yield* plain;
    for (let number = 1; number <= highest; number++) {
      if (this.#rows[2 * number + 1] === 0) continue;
      const text = this.#textOf(number);
      const cut = text.indexOf("\n");
      yield [text.slice(cut + 1), text.slice(0, cut)];
    }
  }

  /** FNV's low bits choose the partition, so they are stirred before they choose a slot. */
  #hash(key: string): number {
    const code = hash(key, this.#seed);
    const stirred = Math.imul(code ^ code >>> 16, 0x9e3779b1);
    return (stirred ^ stirred >>> 15) >>> 0;
  }

  #textOf(number: number): string {
    return this.#pages.read(this.#rows[2 * number + 1]!);
  }

  /** The slot that has this key's number, or the empty one where it would go. */
  #slotOf(key: string, code: number): number {
    const mask = this.#index.length - 1;
    for (let slot = code & mask;; slot = slot + 1 & mask) {
      const number = this.#index[slot]!;
      if (number === 0) return slot;
      if (this.#rows[2 * number] !== code) continue;
      const text = this.#textOf(number);
      if (text.indexOf("\n") === text.length - key.length - 1 && text.endsWith(key)) return slot;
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
    this.#pages = new Pages();
    for (let at = 3; at <= 2 * this.#highest + 1; at += 2) {
      if (this.#rows[at] !== 0) this.#rows[at] = old.copyTo(this.#pages, this.#rows[at]!);
    }
  }
}
