import { UsageError } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { randomName } from "../base/random.ts";
import { exceeds, quote } from "../base/text.ts";
import { MESSAGE_BYTES } from "../wire/broker.ts";
import type { World } from "../wire/world.ts";
import { isUnderWay, type Run } from "./run.ts";

/** A run's line in the index. Its record is the document of its slot, if that has the same id. */
export type RunEntry = Pick<Run, "id" | "name" | "job" | "startedAt"> & { readonly slot: number };

interface Index {
  readonly v: 1;
  /** Newest first. */
  readonly runs: readonly RunEntry[];
}

/** How many runs are remembered. A new one then takes the slot of the oldest. */
const MOST_RUNS = 1_000;
const INDEX = "runs";

/**
 * The runs of a namespace, as shared documents that change by compare-and-set. They are not actors, so that a full
 * inbox cannot hold up a pause, and a publisher can neither read nor steer them.
 */
export class RunStore {
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  /** Newest first. */
  async entries(): Promise<readonly RunEntry[]> {
    return (await this.#index()).runs;
  }

  /** The run of that name, or else the latest run of the job of that name. */
  async find(name: string): Promise<RunEntry> {
    const runs = await this.entries();
    const entry = runs.find((run) => run.name === name) ?? runs.find((run) => run.job === name);
    if (entry !== undefined) return entry;
    throw new UsageError(`there is no run ${quote(name)}: see "linefinder job list"`);
  }

  /** The run of that name, which is made if there is none. */
  async open(name: string, job?: string): Promise<RunEntry> {
    const { broker, clock, random } = this.#world;
    if (!/^\P{Cc}{1,128}$/u.test(name)) throw new UsageError("a run's name is 1 to 128 characters on one line");
    while (true) {
      const { runs, revision } = await this.#index();
      const found = runs.find((run) => run.name === name);
      if (found !== undefined) return found;
      const forgotten = runs.length < MOST_RUNS ? undefined : await this.#oldestIdle(runs);
      const entry = { id: randomName(random), name, job, startedAt: clock.now(), slot: forgotten?.slot ?? runs.length };
      const index: Index = { v: 1, runs: [entry, ...runs.filter((run) => run !== forgotten)] };
      if (await broker.save(INDEX, JSON.stringify(index), revision)) return entry;
    }
  }

  async read(entry: RunEntry): Promise<Run> {
    return (await this.#record(entry)).run;
  }

  /** Stores what `change` makes of a run, unless it gives the run back. It is called again after a conflict. */
  async update(entry: RunEntry, change: (run: Run) => Run): Promise<Run> {
    while (true) {
      const { run, revision } = await this.#record(entry);
      const changed = change(run);
      if (changed === run) return run;
      const text = JSON.stringify(changed);
      if (exceeds(text, MESSAGE_BYTES)) throw new UsageError("the run has too many sources to store: split it");
      if (await this.#world.broker.save(`run-${entry.slot}`, text, revision)) return changed;
    }
  }

  async #index(): Promise<{ runs: readonly RunEntry[]; revision: number }> {
    const stored = await this.#world.broker.load(INDEX);
    const runs = stored === undefined ? [] : parseRecord<Index>(stored.text, "the list of runs").runs;
    return { runs, revision: stored?.revision ?? 0 };
  }

  async #record({ slot, ...entry }: RunEntry): Promise<{ run: Run; revision: number }> {
    const stored = await this.#world.broker.load(`run-${slot}`);
    const found = stored && parseRecord<Run>(stored.text, "a run");
    const fresh: Run = { v: 1, ...entry, status: "running", updatedAt: entry.startedAt, sources: [] };
    return { run: found?.id === entry.id ? found : fresh, revision: stored?.revision ?? 0 };
  }

  /** A run that a job still owes, or that was heard of lately, is kept, even by a clock that is a day ahead. */
  async #oldestIdle(runs: readonly RunEntry[]): Promise<RunEntry> {
    const lately = this.#world.clock.now() - 2 * 86_400_000;
    for (const entry of runs.toReversed()) {
      const run = await this.read(entry);
      if (!isUnderWay(run) || (run.job === undefined && run.updatedAt < lately)) return entry;
    }
    throw new UsageError(`${MOST_RUNS} runs are unfinished: finish or cancel some first`);
  }
}
