import { type PartitionTally, readTallies } from "../client/tallies.ts";
import { type Entry, isAfter, type Serial } from "../wire/batch.ts";
import { partitionOf } from "../wire/keys.ts";
import type { Options } from "../wire/options.ts";
import { Producer } from "../wire/producer.ts";
import { type Counts, noCounts } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";

/** The last number given to each partition. */
export type Frontier = readonly (Serial | undefined)[];

/** How long the nodes may be silent before `refresh` says so. */
const SILENCE_MS = 3_000;
/** A source gives a few hundred rows at a time. Spread over the partitions, those would make very small messages. */
const LINGER_MS = 10;

/**
 * One source's commands on their way through the partitions. What they have committed is the only truth about
 * progress: the feed asks for it, sends what they lack, and so can be started again from any earlier row.
 */
export class Feed {
  /** The outcomes that are committed, those of earlier starts included. */
  counts: Counts = noCounts();
  readonly #world: World;
  readonly #name: string;
  readonly #producer: Producer;
  readonly #sent: (Serial | undefined)[] = [];
  readonly #storing: Promise<void>[] = [];
  #tallies: readonly PartitionTally[] | undefined;
  /** How many commands the partitions will have taken once all that were sent have arrived. */
  #expected = 0;
  #failure: { readonly error: unknown } | undefined;

  constructor(world: World, name: string, options: Options, signal: AbortSignal) {
    this.#world = world;
    this.#name = name;
    this.#producer = new Producer({ ...world, name, options, signal, lingerMs: LINGER_MS });
  }

  /** How many commands have been sent and have not ended. */
  get outstanding(): number {
    const { done, failed, superseded } = this.counts;
    return Math.max(this.#producer.waiting, this.#expected - done - failed - superseded);
  }

  get frontier(): Frontier {
    return [...this.#sent];
  }

  /** Whether every command has ended, and its report is stored. */
  get settled(): boolean {
    const { taken, done, failed, superseded } = this.counts;
    return this.hasTaken(this.#sent) && taken === done + failed + superseded &&
      !this.#tallies!.some(({ reporting }) => reporting);
  }

  /** Whether the partitions have committed everything that had been sent at some moment. */
  hasTaken(frontier: Frontier): boolean {
    return this.#tallies!.every(({ last }, partition) => {
      const sent = frontier[partition];
      return sent === undefined || (last !== undefined && !isAfter(sent, last));
    });
  }

  /** Asks the nodes what they have committed, and says whether all answered. It must succeed once before `send`. */
  async refresh(): Promise<boolean> {
    if (this.#failure !== undefined) throw this.#failure.error;
    const tallies = await readTallies(this.#world, this.#name, SILENCE_MS);
    if (tallies === undefined) return false;
    this.counts = noCounts();
    for (const name of Object.keys(this.counts) as (keyof Counts)[]) {
      this.counts[name] = tallies.reduce((sum, tally) => sum + tally[name], 0);
    }
    if (this.#tallies === undefined) {
      for (const { partition, last } of tallies) this.#sent[partition] = last;
    }
    this.#tallies = tallies;
    // Counted anew whenever nothing is on its way, as at the start.
    // A partition drops a new row if an earlier loader's batch got there first with a higher number.
    if (this.hasTaken(this.#sent)) this.#expected = this.counts.taken;
    return true;
  }

  /** Sends a command, unless its partition has had it. Numbers must rise. */
  send(entry: Entry): void {
    const partition = partitionOf(entry[1], entry[2], this.#world.broker.partitions);
    const last = this.#sent[partition];
    if (last !== undefined && !isAfter(entry[0], last)) return;
    this.#sent[partition] = entry[0];
    this.#expected++;
    const storing = this.#producer.add(entry);
    if (storing === this.#storing[partition]) return;
    this.#storing[partition] = storing;
    storing.catch((error) => this.#failure ??= { error });
  }
}
