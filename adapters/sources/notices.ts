import type { SourceOptions } from "./source.ts";

/** How many kinds of notice, and how many places for each, are told. */
const MAX_KINDS = 50;
const MAX_PLACES = 20;

/**
 * Notices about things that can turn up in every row of a file. Each kind is told as soon as it is met, with its
 * place, and once more at the end with the other places, so that a million rows do not give a million lines.
 */
export class Notices {
  readonly #onNotice: SourceOptions["onNotice"];
  readonly #kinds = new Map<string, { count: number; places: string[] }>();

  constructor(onNotice: SourceOptions["onNotice"]) {
    this.#onNotice = onNotice;
  }

  /** `place` is such as `line 7` or `cell D2`. Notices with the same `message` are of one kind. */
  add(place: string, message: string): void {
    const isOneTooMany = this.#kinds.size >= MAX_KINDS && !this.#kinds.has(message);
    const kind = isOneTooMany ? `there are over ${MAX_KINDS} kinds of notice, and the rest are not told` : message;
    const others = this.#kinds.get(kind);
    if (!others) {
      this.#kinds.set(kind, { count: 0, places: [] });
      this.#onNotice?.(`${place}: ${kind}`);
    } else if (others.count++ < MAX_PLACES) others.places.push(place);
  }

  /** Tells the places that came after the first of each kind. */
  end(): void {
    for (const [message, { count, places }] of this.#kinds) {
      const rest = count > places.length ? ` and ${count - places.length} more` : "";
      if (count > 0) this.#onNotice?.(`also ${places.join(", ")}${rest}: ${message}`);
    }
  }
}
