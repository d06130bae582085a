import { sleep } from "../base/clock.ts";
import { BrokerError } from "../base/errors.ts";
import { randomName } from "../base/random.ts";
import { keepTrying } from "../base/retrying.ts";
import type { World } from "../wire/world.ts";
import { isUnderWay, LEASE_MS, progressOf, type Run, type SourceRecord, totalsOf } from "./run.ts";
import { type RunEntry, RunStore } from "./run_store.ts";

const BEAT_MS = 500;
/** The rate is taken over this many beats. */
const RATE_BEATS = 20;

/**
 * A loader's hold on a run: it stores progress, and learns of a pause, a cancel or another loader. Two loaders at once
 * would only waste work, since the partitions take each row once, so a later one simply takes the run over.
 */
export class RunLease {
  /** The run as it was last stored. */
  run: Run;
  /** The loader changes these in place, and they are stored with the next beat. */
  readonly sources: readonly SourceRecord[];
  /** Aborts when another loader has taken the run. */
  readonly lost: AbortSignal;
  readonly #world: World;
  readonly #store: RunStore;
  readonly #entry: RunEntry;
  readonly #id: string;
  readonly #lose = new AbortController();
  readonly #samples: { at: number; rows: number }[] = [];
  /** The monotonic time at which the run would have started, had it always been loaded here. */
  readonly #startedAt: number;
  #beat = 0;
  #saving: Promise<void> = Promise.resolve();

  private constructor(world: World, entry: RunEntry, id: string, run: Run) {
    this.#world = world;
    this.#store = new RunStore(world);
    this.#entry = entry;
    this.#id = id;
    this.run = run;
    this.sources = run.sources;
    const { clock } = world;
    const idleMs = Math.max(0, clock.now() - run.updatedAt);
    this.#startedAt = clock.monotonic() - idleMs - (run.elapsedMs ?? Math.max(0, run.updatedAt - run.startedAt));
    this.lost = this.#lose.signal;
  }

  /** Takes a run, as `prepare` makes it ready. If that gives nothing, the run is left alone. */
  static async take(
    world: World,
    entry: RunEntry,
    prepare: (run: Run) => Run | undefined,
  ): Promise<RunLease | undefined> {
    const id = randomName(world.random);
    const run = await new RunStore(world).update(entry, (stored) => {
      const prepared = prepare(stored);
      return prepared === undefined ? stored : { ...prepared, loader: { id, until: world.clock.now() + LEASE_MS } };
    });
    return run.loader?.id === id ? new RunLease(world, entry, id, run) : undefined;
  }

  /** The run as the loader knows it now. */
  get current(): Run {
    return { ...this.run, sources: this.sources };
  }

  /** Stores progress until the signal aborts. */
  async keep(signal: AbortSignal): Promise<void> {
    const { clock } = this.#world;
    while (true) {
      await sleep(clock, BEAT_MS, signal);
      if (signal.aborted) return;
      await this.#save(this.#pace()).catch((error) => {
        if (!(error instanceof BrokerError)) throw error;
      });
    }
  }

  /** Stores progress now, through an outage of any length. */
  async save(signal: AbortSignal): Promise<void> {
    await keepTrying("store the run", { ...this.#world, signal }, () => this.#save({}));
    this.lost.throwIfAborted();
  }

  /** Lets go of the run. With no status it stays as it is, for the next loader. */
  release(status: "done" | "incomplete" | undefined, last: Pick<Run, "error" | "files"> = {}): Promise<void> {
    return this.#save({ loader: undefined, error: undefined, ...last }, status);
  }

  #save(changes: Partial<Run>, ending?: Run["status"]): Promise<void> {
    const { clock } = this.#world;
    const save = async (): Promise<void> => {
      let lost = false;
      this.run = await this.#store.update(this.#entry, (stored) => {
        lost = stored.loader?.id !== this.#id;
        if (lost) return stored;
        const loader = { id: this.#id, beat: ++this.#beat, until: clock.now() + LEASE_MS };
        const status = isUnderWay(stored) ? ending ?? stored.status : stored.status;
        const elapsedMs = Math.round(clock.monotonic() - this.#startedAt);
        const times = stored.status === "done" ? {} : { updatedAt: clock.now(), elapsedMs };
        return { ...stored, sources: this.sources, status, ...times, loader, ...changes };
      });
      if (lost) this.#lose.abort(new Error("another loader has taken the run over"));
    };
    this.#saving = this.#saving.then(save, save);
    return this.#saving;
  }

  #pace(): Pick<Run, "rate" | "secondsLeft"> {
    const now = { at: this.#world.clock.monotonic(), rows: totalsOf(this.sources).total };
    this.#samples.push(now);
    if (this.#samples.length > RATE_BEATS) this.#samples.shift();
    const first = this.#samples[0]!;
    if (now.at <= first.at) return { rate: undefined, secondsLeft: undefined };
    const rate = Math.max(0, now.rows - first.rows) / (now.at - first.at) * 1000;
    const progress = progressOf(this.sources);
    const secondsLeft = rate > 0 && progress > 0 ? Math.ceil((now.rows / progress - now.rows) / rate) : undefined;
    return { rate: Math.round(rate), secondsLeft };
  }
}
