import { Buffer } from "node:buffer";
import type { Shapes } from "./shapes.ts";

/** The longest key and value that a page takes, together, in UTF-16 units or in bytes. */
export const LONGEST_ROW = 2_048;

const PAGE_BYTES = 256 * 1024;
/** Cells start at multiples of this, so that 32 bits can name a place in 32 GiB. */
const ALIGN = 8;
const PLACES_PER_PAGE = PAGE_BYTES / ALIGN;
/** A cell starts with its size and those of its key and value, two bytes each, and the value's shape. */
const KEY_BYTES_AT = 2;
const VALUE_BYTES_AT = 4;
const SHAPE_AT = 6;
const HEAD_BYTES = 7;
/** Up to here, a loop copies faster than a call does. */
const SHORT_COPY = 64;

const expanded = Buffer.alloc(LONGEST_ROW);

/** The first bytes of a buffer that is used again and again. */
export interface Scratch {
  readonly bytes: Buffer;
  length: number;
}

/** Short rows as UTF-8 in large buffers, where the garbage collector has nothing to trace. A place is never 0. */
export class Pages {
  /** The bytes in cells that are in use, and in those that have been freed. Only `copyTo` wins the latter back. */
  used = 0;
  wasted = 0;
  readonly #shapes: Shapes;
  readonly #pages: Buffer[] = [];
  #filled = PAGE_BYTES;

  constructor(shapes: Shapes) {
    this.#shapes = shapes;
  }

  keyAt(place: number): string {
    const page = this.#pageOf(place);
    const at = offsetOf(place);
    return page.toString("utf8", at + HEAD_BYTES, at + HEAD_BYTES + read16(page, at + KEY_BYTES_AT));
  }

  hasKeyAt(place: number, { bytes, length }: Scratch): boolean {
    const page = this.#pageOf(place);
    const at = offsetOf(place);
    if (read16(page, at + KEY_BYTES_AT) !== length) return false;
    for (let index = 0; index < length; index++) if (page[at + HEAD_BYTES + index] !== bytes[index]) return false;
    return true;
  }

  valueAt(place: number): string {
    const page = this.#pageOf(place);
    const at = offsetOf(place);
    const start = at + HEAD_BYTES + read16(page, at + KEY_BYTES_AT);
    const shape = page[at + SHAPE_AT]!;
    if (shape === 0) return page.toString("utf8", start, start + read16(page, at + VALUE_BYTES_AT));
    return expanded.toString("utf8", 0, this.#shapes.expand(shape, page, start, expanded));
  }

  /** The bytes of a row's key and whole value. */
  lengthAt(place: number): number {
    const page = this.#pageOf(place);
    const at = offsetOf(place);
    return read16(page, at + KEY_BYTES_AT) + read16(page, at + VALUE_BYTES_AT) +
      this.#shapes.savedBy(page[at + SHAPE_AT]!);
  }

  /** Stores a row and gives its place. That is the `old` one, if it fits there; otherwise that is freed. */
  write(key: Scratch, value: Uint8Array, start: number, end: number, old: number): number {
    const shapes = this.#shapes;
    const shape = shapes.find(value, start, end);
    const valueBytes = shape === 0 ? end - start : shapes.digitCount;
    const size = HEAD_BYTES + key.length + valueBytes + ALIGN - 1 & -ALIGN;
    const room = old === 0 ? 0 : this.#sizeOf(old);
    const fits = size <= room && 2 * size > room;
    if (!fits && old !== 0) this.free(old);
    const place = fits ? old : this.#allocate(size);
    const page = this.#pageOf(place);
    const at = offsetOf(place);
    write16(page, at + KEY_BYTES_AT, key.length);
    write16(page, at + VALUE_BYTES_AT, valueBytes);
    page[at + SHAPE_AT] = shape;
    copy(key.bytes, 0, key.length, page, at + HEAD_BYTES);
    if (shape === 0) copy(value, start, valueBytes, page, at + HEAD_BYTES + key.length);
    else copy(shapes.digits, 0, valueBytes, page, at + HEAD_BYTES + key.length);
    return place;
  }

  free(place: number): void {
    const size = this.#sizeOf(place);
    this.used -= size;
    this.wasted += size;
  }

  /** Copies a cell, and gives its place there. */
  copyTo(other: Pages, place: number): number {
    const size = this.#sizeOf(place);
    const there = other.#allocate(size);
    copy(this.#pageOf(place), offsetOf(place), size, other.#pageOf(there), offsetOf(there));
    return there;
  }

  #allocate(size: number): number {
    if (this.#filled + size > PAGE_BYTES) {
      this.#pages.push(Buffer.alloc(PAGE_BYTES));
      this.#filled = ALIGN;
    }
    const last = this.#pages.length - 1;
    const place = last * PLACES_PER_PAGE + this.#filled / ALIGN;
    write16(this.#pages[last]!, this.#filled, size);
    this.#filled += size;
    this.used += size;
    return place;
  }

  #pageOf(place: number): Buffer {
    return this.#pages[Math.floor(place / PLACES_PER_PAGE)]!;
  }

  #sizeOf(place: number): number {
    return read16(this.#pageOf(place), offsetOf(place));
  }
}

function offsetOf(place: number): number {
  return (place & PLACES_PER_PAGE - 1) * ALIGN;
}

function read16(page: Uint8Array, at: number): number {
  return page[at]! | page[at + 1]! << 8;
}

function write16(page: Uint8Array, at: number, value: number): void {
  page[at] = value;
  page[at + 1] = value >> 8;
}

function copy(source: Uint8Array, start: number, length: number, target: Uint8Array, at: number): void {
  if (length > SHORT_COPY) target.set(new Uint8Array(source.buffer, source.byteOffset + start, length), at);
  else for (let index = 0; index < length; index++) target[at + index] = source[start + index]!;
}
