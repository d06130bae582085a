const KEY_BYTES = 8;
const FIRST_ROWS = 1024;

/**
 * A fixed-size row of bytes for each phone number, zero at first. A `Map` of objects would take several times the
 * memory, keep the garbage collector busy, and stop at 16 million entries.
 */
export class SubscriberTable {
  /** The rows, at the offsets that `find` and `add` give. Offsets stay valid, but `add` may replace this view. */
  rows: DataView;
  /** An open-addressed index of row offsets, at most half full. No offset is 0, since a key precedes each row. */
  #slots = new Uint32Array(2 * FIRST_ROWS);
  #size = 0;
  readonly #stride: number;
  readonly #capacity: number;

  constructor(rowBytes: number, capacity: number) {
    this.#stride = KEY_BYTES + rowBytes;
    this.#capacity = capacity;
    this.rows = new DataView(new ArrayBuffer(FIRST_ROWS * this.#stride));
  }

  /** The offset of the row for these 1 to 15 digits, if there is one. */
  find(msisdn: string): number | undefined {
    return this.#slots[this.#slotOf(keyOf(msisdn))] || undefined;
  }

  /** Like `find`, but makes a missing row, unless the table is full. */
  add(msisdn: string): number | undefined {
    const key = keyOf(msisdn);
    const found = this.#slots[this.#slotOf(key)];
    if (found) return found;
    if (this.#size === this.#capacity) return undefined;
    if (2 * this.#size === this.#slots.length) this.#grow();
    const row = this.#size++ * this.#stride + KEY_BYTES;
    this.rows.setFloat64(row - KEY_BYTES, key, true);
    this.#slots[this.#slotOf(key)] = row;
    return row;
  }

  #slotOf(key: number): number {
    const mask = this.#slots.length - 1;
    const mixed = Math.imul((key >>> 0) ^ Math.imul(key / 2 ** 32, 0x85ebca6b), 0x9e3779b1);
    for (let slot = mixed >>> Math.clz32(mask);; slot = (slot + 1) & mask) {
      const row = this.#slots[slot]!;
      if (row === 0 || this.rows.getFloat64(row - KEY_BYTES, true) === key) return slot;
    }
  }

  #grow(): void {
    const usedBytes = this.rows.byteLength;
    const bytes = new Uint8Array(2 * usedBytes);
    bytes.set(new Uint8Array(this.rows.buffer));
    this.rows = new DataView(bytes.buffer);
    this.#slots = new Uint32Array(2 * this.#slots.length);
    for (let at = 0; at < usedBytes; at += this.#stride) {
      this.#slots[this.#slotOf(this.rows.getFloat64(at, true))] = at + KEY_BYTES;
    }
  }
}

/** The digits behind a leading 1, which keeps "07" apart from "7". */
function keyOf(msisdn: string): number {
  let key = 1;
  for (let i = 0; i < msisdn.length; i++) key = key * 10 + (msisdn.charCodeAt(i) - 48);
  return key;
}
