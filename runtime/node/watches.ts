import { type Clock, sleep } from "../base/clock.ts";
import { type Random, randomName } from "../base/random.ts";
import type { Partition } from "../partition/partition.ts";
import { HOLD_MS, type Queries } from "../wire/queries.ts";
import { IdleCache } from "./idle_cache.ts";

/** One client's watch of one actor. */
interface Watch {
  readonly partition: Partition;
  readonly type: string;
  readonly key: string;
  /** The stored texts that the client has not confirmed, oldest first. A key with none has `undefined`. */
  unread: (string | undefined)[];
  /** How many states it has had in all, and the last of them. */
  count: number;
  latest: string | undefined;
  /** Ends the wait of the query that is held. */
  changed: AbortController;
  stop: () => void;
}

/** A reader that is this far behind is given only the latest state. */
const MOST_UNREAD = 256;
const MOST_UNREAD_LENGTH = 256 * 1024;
const MOST_WATCHES = 100_000;

/** Holds the queries that wait for an actor: for a change of its state, or for the end of one of its commands. */
export class Watches {
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #watches: IdleCache<Watch>;

  constructor(clock: Clock, random: Random, signal: AbortSignal) {
    this.#clock = clock;
    this.#random = random;
    this.#watches = new IdleCache({ clock, signal, idleMs: 2 * HOLD_MS, most: MOST_WATCHES }, (watch) => watch.stop());
  }

  async changes(
    partition: Partition,
    type: string,
    query: Queries["watch"]["ask"],
  ): Promise<Queries["watch"]["answer"]> {
    let name = query.watch ?? "";
    let watch = this.#watches.get(name);
    if (watch?.partition !== partition || watch.type !== type || watch.key !== query.key) {
      name = randomName(this.#random);
      watch = follow(partition, type, query.key);
      this.#watches.set(name, watch, 1);
    } else {
      watch.unread.splice(0, Math.max(0, watch.unread.length - (watch.count - query.seen)));
    }
    if (watch.unread.length === 0) {
      watch.changed = new AbortController();
      await this.#hold(partition, HOLD_MS, watch.changed);
    }
    const actorType = partition.actors.groups.get(type)!.setting.type;
    return { watch: name, seen: watch.count, states: watch.unread.map((text) => actorType.decodeState(text) ?? null) };
  }

  async result(
    partition: Partition,
    type: string,
    query: Queries["result"]["ask"],
  ): Promise<Queries["result"]["answer"]> {
    const { key, id, waitMs } = query;
    const look = (): Queries["result"]["answer"] => partition.ids.committed(type, key, id);
    if (look().outcome !== undefined) return look();
    const ended = new AbortController();
    const stop = partition.watchers.listen(type, key, () => {
      if (look().outcome !== undefined) ended.abort(true);
    });
    await this.#hold(partition, Math.min(waitMs, HOLD_MS), ended);
    stop();
    return look();
  }

  /** A partition that stops ends the wait too, so that the client turns to the next owner at once. */
  async #hold({ signal }: Partition, limitMs: number, over: AbortController): Promise<void> {
    const end = (): void => over.abort(true);
    signal.addEventListener("abort", end);
    if (!signal.aborted) await sleep(this.#clock, limitMs, over.signal);
    signal.removeEventListener("abort", end);
  }
}

function follow(partition: Partition, type: string, key: string): Watch {
  const states = partition.actors.groups.get(type)!.states.committed;
  const latest = states.get(key);
  const changed = new AbortController();
  const watch: Watch = { partition, type, key, unread: [latest], count: 1, latest, changed, stop: () => {} };
  watch.stop = partition.watchers.listen(type, key, () => {
    const text = states.get(key);
    if (text === watch.latest) return;
    const length = watch.unread.reduce((sum, each) => sum + (each?.length ?? 0), 0);
    if (watch.unread.length >= MOST_UNREAD || length > MOST_UNREAD_LENGTH) watch.unread = [];
    watch.unread.push(text);
    watch.latest = text;
    watch.count++;
    watch.changed.abort(true);
  });
  return watch;
}
