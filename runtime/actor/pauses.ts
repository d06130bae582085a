/** The types and keys that an operator has paused. Their commands wait, and so do their unsent requests. */
export class Pauses {
  #types = new Set<string>();
  #keys = new Map<string, Set<string>>();

  /** How many types and keys. */
  get size(): number {
    return [...this.#keys.values()].reduce((sum, keys) => sum + keys.size, this.#types.size);
  }

  covers(type: string, key: string): boolean {
    if (this.#types.size + this.#keys.size === 0) return false;
    return this.#types.has(type) || (this.#keys.get(type)?.has(key) ?? false);
  }

  replace(types: readonly string[], keys: readonly (readonly [type: string, key: string])[]): void {
    this.#types = new Set(types);
    this.#keys = new Map();
    for (const [type, key] of keys) this.#keys.set(type, (this.#keys.get(type) ?? new Set<string>()).add(key));
  }
}
