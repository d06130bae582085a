import { type Clock, nextRound } from "../base/clock.ts";
import { atMost } from "../base/retrying.ts";
import type { ActorGroup } from "../partition/active_actor.ts";
import { hash } from "../wire/keys.ts";
import type { ListFilter, Queries } from "../wire/queries.ts";
import { IdleCache } from "./idle_cache.ts";
import { StateFilter } from "./state_filter.ts";

/** One walk over a type's actors in a partition, which goes on between the queries that wait for it. */
interface Scan {
  readonly group: ActorGroup;
  /** The keys that matched, by bucket, from the bucket `from` up to the end of this array. */
  readonly buckets: string[][];
  readonly from: number;
  count: number;
  state: "running" | "finished" | "dropped";
  ended: Promise<void>;
}

/**
 * Keys are listed by the bucket that they hash to, and in order within it. That order is the same on every node, so a
 * list can go on from a key after a hand-over, and nothing has to sort more than a bucket at a time.
 */
const BUCKET_BITS = 12;
const BUCKETS = 2 ** BUCKET_BITS;
/** The keys that one scan holds. It lets go of its last buckets to stay within this, and a later scan finds those. */
const KEYS_PER_SCAN = 400_000;
const KEYS_PER_NODE = 1_200_000;
const PAGE_LENGTH = 256 * 1024;
/** How much state is looked at before commands get their turn: a small fraction of a millisecond's work. */
const SLICE_LENGTH = 24 * 1024;
/**
 * Deno looks at its sockets only once in some sixty rounds of an event loop that never rests. Empty rounds cost next to
 * nothing, so this many pass after each slice, unless other work has filled the pause sooner.
 */
const PAUSE_ROUNDS = 32;
const PAUSE_MS = 0.2;
/** A query is answered after this long even if its scan has not finished, so that its sender knows to wait. */
const ANSWER_WITHIN_MS = 2_000;
const IDLE_MS = 60_000;

/** Lists and counts the actors in a node's partitions, without holding up their commands. */
export class Listings {
  readonly #clock: Clock;
  readonly #keysPerScan: number;
  readonly #scans: IdleCache<Scan>;
  /** Scans take turns, so that commands wait for one slice at most however many lists there are. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(clock: Clock, signal: AbortSignal, keysPerScan: number = KEYS_PER_SCAN) {
    this.#clock = clock;
    this.#keysPerScan = keysPerScan;
    this.#scans = new IdleCache({ clock, signal, idleMs: IDLE_MS, most: KEYS_PER_NODE }, (scan) => {
      scan.state = "dropped";
    });
  }

  async count(group: ActorGroup, query: Queries["count"]["ask"]): Promise<Queries["count"]["answer"]> {
    const filter = new StateFilter(group.setting.type, query);
    if (filter.takesAll && query.waitingFor === undefined) return { count: group.states.committed.size };
    const name = nameOf(group, query.listing);
    const kept = this.#scans.get(name);
    const scan = kept?.group === group ? kept : this.#start(name, group, filter, query, undefined);
    if (!await this.#finishes(scan)) return { count: null };
    this.#scans.drop(name);
    return { count: scan.count };
  }

  async page(group: ActorGroup, query: Queries["list"]["ask"]): Promise<Queries["list"]["answer"]> {
    const { listing, limit, waitingFor } = query;
    const filter = new StateFilter(group.setting.type, query);
    const name = nameOf(group, listing);
    let { after } = query;
    let bucket = after === undefined ? 0 : bucketOf(after);
    const kept = this.#scans.get(name);
    const covers = kept?.group === group && kept.from <= bucket && bucket < kept.buckets.length;
    const scan = covers ? kept : this.#start(name, group, filter, query, bucket);
    const items: Queries["list"]["answer"]["items"] = [];
    if (!await this.#finishes(scan)) return { items, after, done: false };

    let length = 0;
    for (; bucket < scan.buckets.length; bucket++) {
      const passed = after !== undefined && bucketOf(after) === bucket ? after : undefined;
      for (const key of new Set(scan.buckets[bucket]!.sort())) {
        if (passed !== undefined && key <= passed) continue;
        if (items.length === limit || length >= PAGE_LENGTH) return { items, after, done: false };
        after = key;
        // The scan may be old, and a page gives what is true now.
        const text = group.states.committed.get(key);
        length += key.length + (text?.length ?? 0);
        const isThere = waitingFor === undefined ? text !== undefined : isWaiting(group, key, waitingFor);
        if (isThere && filter.matches(key, text)) items.push({ key, state: filter.stateOf(key, text) });
      }
    }
    if (bucket === BUCKETS) {
      this.#scans.drop(name);
      return { items, after, done: true };
    }
    // The next scan starts at the bucket of the last key, so that it covers the place that the next query names.
    this.#start(name, group, filter, query, after === undefined ? 0 : bucketOf(after), bucket);
    return { items, after, done: false };
  }

  async #finishes(scan: Scan): Promise<boolean> {
    if (scan.state === "running") await atMost(this.#clock, ANSWER_WITHIN_MS, scan.ended);
    if (scan.state !== "finished") return false;
    await scan.ended;
    return true;
  }

  /** With no bucket to start `from`, it only counts. The buckets before `firstWanted` have been listed already. */
  #start(
    name: string,
    group: ActorGroup,
    filter: StateFilter,
    { waitingFor }: ListFilter,
    from: number | undefined,
    firstWanted = from ?? 0,
  ): Scan {
    const buckets = Array.from({ length: from === undefined ? 0 : BUCKETS }, (): string[] => []);
    const scan: Scan = { group, buckets, from: from ?? 0, count: 0, state: "running", ended: Promise.resolve() };
    const keep = (key: string): void => {
      const bucket = bucketOf(key);
      if (bucket < firstWanted || bucket >= buckets.length) return;
      buckets[bucket]!.push(key);
      scan.count++;
      // The first bucket that has keys is always kept, or the list would never get on.
      while (scan.count > this.#keysPerScan && buckets.at(-1)!.length < scan.count) scan.count -= buckets.pop()!.length;
    };
    const walk = async (): Promise<void> => {
      const rows = waitingFor === undefined ? group.states.committed.snapshot() : waitingRows(group, waitingFor);
      while (scan.state === "running" && slice(rows, filter, from === undefined ? () => scan.count++ : keep)) {
        await letOthersRun(this.#clock);
      }
    };
    this.#scans.set(name, scan, 1_000);
    scan.ended = this.#queue.then(walk).finally(() => {
      if (scan.state !== "running") return;
      scan.state = "finished";
      if (from !== undefined) this.#scans.set(name, scan, BUCKETS + scan.count);
    });
    this.#queue = scan.ended.catch(() => {});
    return scan;
  }
}

type Row = readonly [key: string, text: string | undefined] | undefined;

async function letOthersRun(clock: Clock): Promise<void> {
  const end = clock.monotonic() + PAUSE_MS;
  for (let round = 0; round < PAUSE_ROUNDS; round++) {
    await nextRound(clock);
    if (clock.monotonic() >= end) return;
  }
}

/** Looks at some rows, and says whether there are more. */
function slice(rows: Iterator<Row>, filter: StateFilter, take: (key: string) => void): boolean {
  for (let length = 0; length < SLICE_LENGTH;) {
    const { done, value: row } = rows.next();
    if (done) return false;
    length += 32 + (row?.[1]?.length ?? 0);
    if (row !== undefined && filter.matches(row[0], row[1])) take(row[0]);
  }
  return true;
}

/** A row for each actor that waits for the signal, and a blank for each other, so that a slice ends among those too. */
function* waitingRows(group: ActorGroup, signal: string): Generator<Row> {
  for (const key of Iterator.from(group.active.keys()).take(group.active.size)) {
    yield isWaiting(group, key, signal) ? [key, group.states.committed.get(key)] : undefined;
  }
}

function isWaiting({ active }: ActorGroup, key: string, signal: string): boolean {
  return active.get(key)?.waitingFor(signal) ?? false;
}

function nameOf({ setting: { type, partition } }: ActorGroup, listing: string): string {
  return `${type.name} ${partition} ${listing}`;
}

/** FNV's low bits choose the partition, so they are stirred into the high ones. */
function bucketOf(key: string): number {
  return Math.imul(hash(key), 0x9e3779b1) >>> 32 - BUCKET_BITS;
}
