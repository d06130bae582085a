import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import type { RowKey } from "../../runtime/jobs/source.ts";
import { scratchFile, writeAll } from "./open_file.ts";

/** Where a page lies in the file, and the position of its first key. */
interface Page {
  readonly first: number;
  readonly offset: number;
  readonly bytes: number;
}

/** The keys of a run's rows, in a scratch file. A row's position is its place in this list, from 1. */
export class KeyList {
  size = 0;
  readonly #file: FileHandle;
  readonly #pages: Page[] = [];
  #end = 0;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  static async create(): Promise<KeyList> {
    return new KeyList(await scratchFile());
  }

  async add(keys: readonly RowKey[]): Promise<void> {
    const bytes = Buffer.from(JSON.stringify(keys));
    await writeAll(this.#file, bytes);
    this.#pages.push({ first: this.size + 1, offset: this.#end, bytes: bytes.length });
    this.size += keys.length;
    this.#end += bytes.length;
  }

  /** The keys past a position, in parts of at most `count`, each with the position of its first. */
  async *after(position: number, count: number): AsyncGenerator<{ first: number; keys: RowKey[] }> {
    for (const page of this.#pages.slice(Math.max(0, this.#pageOf(position + 1)))) {
      const keys = await this.#read(page);
      for (let start = Math.max(0, position + 1 - page.first); start < keys.length; start += count) {
        yield { first: page.first + start, keys: keys.slice(start, start + count) };
      }
    }
  }

  /** The keys at these positions. */
  async at(positions: Iterable<number>): Promise<Map<number, RowKey>> {
    const found = new Map<number, RowKey>();
    for (const [index, wanted] of Map.groupBy(positions, (position) => this.#pageOf(position))) {
      const page = this.#pages[index]!;
      const keys = await this.#read(page);
      for (const position of wanted) found.set(position, keys[position - page.first]!);
    }
    return found;
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  #pageOf(position: number): number {
    let [low, high] = [0, this.#pages.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#pages[middle]!.first <= position) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  async #read({ offset, bytes }: Page): Promise<RowKey[]> {
    const buffer = Buffer.alloc(bytes);
    await this.#file.read(buffer, 0, bytes, offset);
    return JSON.parse(buffer.toString());
  }
}
