import { UsageError } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { keepTrying } from "../base/retrying.ts";
import { exceeds, toText } from "../base/text.ts";
import { readStored } from "../wire/read_stored.ts";
import type { World } from "../wire/world.ts";
import type { KeyStore, RowKey } from "./source.ts";

/** A stored message of keys. An append that is tried again can store one twice. */
interface KeyPage {
  readonly v: 1;
  /** How many keys come before it. */
  readonly after: number;
  readonly keys: readonly RowKey[];
}

const PAGE_BYTES = 500_000;

/**
 * The keys of one source's rows, kept in NATS beside its outcomes. Only one loader ever writes under a producer's
 * name, because a source whose plan was not stored gets a new name with each start.
 */
export class KeyLog implements KeyStore {
  readonly #world: World;
  readonly #signal: AbortSignal;
  readonly #subject: string;
  #count = 0;

  constructor(world: World, producer: string, signal: AbortSignal) {
    this.#world = world;
    this.#signal = signal;
    this.#subject = world.broker.subjects.producer("report", `${producer}-keys`);
  }

  async add(keys: readonly RowKey[]): Promise<void> {
    const page: KeyPage = { v: 1, after: this.#count, keys };
    const text = JSON.stringify(page);
    if (exceeds(text, PAGE_BYTES)) {
      if (keys.length === 1) throw new UsageError(`a row's key is over ${PAGE_BYTES} bytes; give --row-key another`);
      const half = keys.length >>> 1;
      await this.add(keys.slice(0, half));
      await this.add(keys.slice(half));
      return;
    }
    const lifetime = { ...this.#world, signal: this.#signal };
    await keepTrying("store a run's keys", lifetime, () => this.#world.broker.append(this.#subject, text));
    this.#count += keys.length;
  }

  async read(take: (keys: readonly RowKey[]) => Promise<void>): Promise<void> {
    let count = 0;
    await keepTrying("read a run's keys", { ...this.#world, signal: this.#signal }, async () => {
      for await (const { data } of readStored(this.#world.broker, this.#subject)) {
        const { after, keys } = parseRecord<KeyPage>(toText(data), "a run's keys");
        if (after !== count) continue;
        await take(keys);
        count += keys.length;
      }
    });
  }
}
