import type { Serial } from "../wire/batch.ts";

/** As many as fit a small integer. */
const BITS = 30;
/** A block is cut in two at this many words, so that an insertion moves few. */
const BLOCK_WORDS = 1024;

/**
 * A set of running numbers that costs a bit or two each where they lie close together, and about 16 bytes where they
 * do not. It is no `Map`, which on Deno holds only 16,777,216 entries.
 */
export class SerialSet {
  readonly #numbers = new SortedWords<number>();
  readonly #texts = new SortedWords<string>();

  /** Adds a number, and says whether it was new. */
  add(serial: Serial): boolean {
    if (typeof serial === "string") return this.#texts.set(serial, 1);
    return this.#numbers.set(Math.floor(serial / BITS), bitOf(serial));
  }

  has(serial: Serial): boolean {
    if (typeof serial === "string") return this.#texts.get(serial) !== 0;
    return (this.#numbers.get(Math.floor(serial / BITS)) & bitOf(serial)) !== 0;
  }
}

function bitOf(serial: number): number {
  return 1 << (serial % BITS + BITS) % BITS;
}

interface Block<Key> {
  readonly keys: Key[];
  readonly words: number[];
}

/** Words of bits in the order of their keys, in blocks. */
class SortedWords<Key extends number | string> {
  readonly #blocks: Block<Key>[] = [{ keys: [], words: [] }];
  /** The first key of each block but the first. */
  readonly #starts: Key[] = [];

  get(key: Key): number {
    const { keys, words } = this.#blocks[countUpTo(this.#starts, key)]!;
    const last = countUpTo(keys, key) - 1;
    return last >= 0 && keys[last] === key ? words[last]! : 0;
  }

  /** Sets a bit, and says whether it was clear. */
  set(key: Key, bit: number): boolean {
    const index = countUpTo(this.#starts, key);
    const { keys, words } = this.#blocks[index]!;
    const at = countUpTo(keys, key);
    if (at > 0 && keys[at - 1] === key) {
      const wasClear = (words[at - 1]! & bit) === 0;
      words[at - 1]! |= bit;
      return wasClear;
    }
    if (at === keys.length) {
      keys.push(key);
      words.push(bit);
    } else {
      keys.splice(at, 0, key);
      words.splice(at, 0, bit);
    }
    if (keys.length === BLOCK_WORDS) this.#split(index);
    return true;
  }

  /** Both halves are copies, because an array keeps the room that it once had. */
  #split(index: number): void {
    const { keys, words } = this.#blocks[index]!;
    const half = BLOCK_WORDS / 2;
    const lower = { keys: keys.slice(0, half), words: words.slice(0, half) };
    const upper = { keys: keys.slice(half), words: words.slice(half) };
    this.#blocks.splice(index, 1, lower, upper);
    this.#starts.splice(index, 0, keys[half]!);
  }
}

/** How many of the sorted keys are at most `key`. Rows come in about their order, so it is often all of them. */
function countUpTo<Key>(sorted: readonly Key[], key: Key): number {
  let low = 0;
  let high = sorted.length;
  if (high === 0 || sorted[high - 1]! <= key) return high;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle]! <= key) low = middle + 1;
    else high = middle;
  }
  return low;
}
