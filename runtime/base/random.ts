/** A source of numbers from 0 up to but not including 1, like `Math.random`. */
export type Random = () => number;

/** The same sequence for the same seed: a Weyl sequence through a 32-bit mixer. */
export function seededRandom(seed: number): Random {
  let state = seed | 0;
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

/** Twelve letters and digits: enough that no two nodes or clients draw the same. */
export function randomName(random: Random): string {
  return Array.from({ length: 12 }, () => Math.floor(random() * 36).toString(36)).join("");
}
