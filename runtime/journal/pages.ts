import { Buffer } from "node:buffer";

/** The longest text that a page takes, in UTF-16 units. */
export const LONGEST_TEXT = 2_048;

const PAGE_BYTES = 256 * 1024;
/** Cells start at multiples of this, so that 32 bits can name a place in 32 GiB. */
const ALIGN = 8;
const PLACES_PER_PAGE = PAGE_BYTES / ALIGN;
/** A cell starts with its size and the size of its text, two bytes each. */
const HEAD_BYTES = 4;

/** Short texts as UTF-8 in large buffers, where the garbage collector has nothing to trace. A place is never 0. */
export class Pages {
  /** The bytes in cells that are in use, and in those that have been freed. Only `copyTo` wins the latter back. */
  used = 0;
  wasted = 0;
  readonly #pages: Buffer[] = [];
  #filled = PAGE_BYTES;

  read(place: number): string {
    const [page, at] = [this.#pageOf(place), offsetOf(place)];
    return page.toString("utf8", at + HEAD_BYTES, at + HEAD_BYTES + page.readUInt16LE(at + 2));
  }

  /** Stores a text and gives its place. That is the `old` one, if it fits there; otherwise that is freed. */
  write(text: string, old = 0): number {
    const bytes = Buffer.byteLength(text);
    const size = Math.ceil((HEAD_BYTES + bytes) / ALIGN) * ALIGN;
    const room = old === 0 ? 0 : this.#sizeOf(old);
    const fits = size <= room && 2 * size > room;
    if (!fits && old !== 0) this.free(old);
    const place = fits ? old : this.#allocate(size);
    const [page, at] = [this.#pageOf(place), offsetOf(place)];
    page.writeUInt16LE(bytes, at + 2);
    page.write(text, at + HEAD_BYTES, bytes);
    return place;
  }

  free(place: number): void {
    const size = this.#sizeOf(place);
    this.used -= size;
    this.wasted += size;
  }

  /** Copies a cell, and gives its place there. */
  copyTo(other: Pages, place: number): number {
    const [size, at] = [this.#sizeOf(place), offsetOf(place)];
    const copy = other.#allocate(size);
    this.#pageOf(place).copy(other.#pageOf(copy), offsetOf(copy), at, at + size);
    return copy;
  }

  #allocate(size: number): number {
    if (this.#filled + size > PAGE_BYTES) {
      this.#pages.push(Buffer.alloc(PAGE_BYTES));
      this.#filled = ALIGN;
    }
    const place = (this.#pages.length - 1) * PLACES_PER_PAGE + this.#filled / ALIGN;
    this.#pages.at(-1)!.writeUInt16LE(size, this.#filled);
    this.#filled += size;
    this.used += size;
    return place;
  }

  #pageOf(place: number): Buffer {
    return this.#pages[Math.floor(place / PLACES_PER_PAGE)]!;
  }

  #sizeOf(place: number): number {
    return this.#pageOf(place).readUInt16LE(offsetOf(place));
  }
}

function offsetOf(place: number): number {
  return place % PLACES_PER_PAGE * ALIGN;
}
