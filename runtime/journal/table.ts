/** A row's key: an actor's key, a name or a position. */
export type Key = string | number;

/** Rows as a journal record holds them. An empty value deletes its row. */
export interface Rows<K extends Key = Key> {
  readonly keys: K[];
  readonly values: string[];
}

/** Where a table keeps its committed rows. A `Map` is one. */
export interface RowStore<K extends Key> {
  /** About how long its rows are, if it keeps count itself. */
  readonly length?: number;
  get(key: K): string | undefined;
  set(key: K, value: string): void;
  delete(key: K): void;
}

/** What a row costs in the journal beyond its text. */
export const ROW_OVERHEAD = 4;

/**
 * Rows that the journal keeps, each one line of text. A write is seen by `get` at once, and in `committed` after its
 * commit. Several writes to one row between two commits are stored as one.
 */
export class Table<K extends Key = Key, Store extends RowStore<K> = Map<K, string>> {
  readonly committed: Store;
  /** About how long the writes are that wait for the next commit. */
  draftLength = 0;
  #length = 0;
  #writing = new Map<K, string>();
  #draft = new Map<K, string>();

  constructor(committed: Store) {
    this.committed = committed;
  }

  /** About how long the committed rows are. */
  get length(): number {
    return this.committed.length ?? this.#length;
  }

  get(key: K): string | undefined {
    return (this.#draft.get(key) ?? this.#writing.get(key) ?? this.committed.get(key)) || undefined;
  }

  /** Writes a row, or deletes it for `null`. It is stored with the next commit, but does not ask for one. */
  set(key: K, value: string | null): void {
    const before = this.#draft.size;
    this.#draft.set(key, value ?? "");
    if (this.#draft.size > before) this.draftLength += lengthOf(key, value ?? "");
  }

  /** Hands the waiting writes to a commit. */
  cut(): Rows<K> {
    const writing = this.#writing = this.#draft;
    this.#draft = new Map();
    this.draftLength = 0;
    return { keys: [...writing.keys()], values: [...writing.values()] };
  }

  /** Takes in the rows of the last cut, once they are in the journal. */
  apply({ keys, values }: Rows<K>): void {
    for (let index = 0; index < keys.length; index++) this.put(keys[index]!, values[index]!);
    this.#writing.clear();
  }

  /** Takes in one row that is in the journal. */
  put(key: K, value: string): void {
    const { committed } = this;
    if (committed.length === undefined) {
      const old = committed.get(key);
      this.#length += (value === "" ? 0 : lengthOf(key, value)) - (old === undefined ? 0 : lengthOf(key, old));
    }
    if (value === "") committed.delete(key);
    else committed.set(key, value);
  }
}

/** About how much of a journal record one row takes. */
export function lengthOf(key: Key, value: string): number {
  return (typeof key === "string" ? key.length : 16) + value.length + ROW_OVERHEAD;
}

/** The rows that a map has now. It gives its older rows first, so today's count covers them however fast it grows. */
export function oldestRows<K extends Key>(map: ReadonlyMap<K, string>): IterableIterator<[K, string]> {
  return Iterator.from(map.entries()).take(map.size);
}
