import { sleep } from "../base/clock.ts";
import { keepRunning } from "../base/retrying.ts";
import { Fenced } from "../journal/journal_log.ts";
import { Partition, type PartitionOptions } from "../partition/partition.ts";
import { refuseMisaddressed } from "./misaddressed.ts";

/** Keeps one partition running for as long as the node holds its lease, and recovers it again if it fails. */
export class Ownership {
  /** The partition while it is running. */
  partition: Partition | undefined;
  /** Resolves when the ownership is over. Rejects if the partition cannot be kept running. */
  readonly ended: Promise<void>;
  readonly #options: PartitionOptions;
  readonly #newOwnerName: () => string;
  readonly #index: number;
  readonly #over = new AbortController();
  #opened = Promise.withResolvers<Partition | undefined>();
  #leaving = false;

  /** `newOwnerName` gives a name that no other call, on any node, gives. */
  constructor(options: PartitionOptions, index: number, newOwnerName: () => string) {
    const { clock, log } = options.world;
    this.#options = options;
    this.#newOwnerName = newOwnerName;
    this.#index = index;
    const lifetime = { clock, log, signal: this.#over.signal };
    this.ended = keepRunning(`run partition ${index}`, lifetime, () => this.#run())
      .finally(() => this.#opened.resolve(undefined));
  }

  /** Whether the partition is being handed over. */
  get leaving(): boolean {
    return this.#leaving;
  }

  /** The partition once it is running, or `undefined` if it will not be. */
  get opened(): Promise<Partition | undefined> {
    return this.#opened.promise;
  }

  /** Ends it in good order. */
  async handOver(graceMs: number): Promise<void> {
    if (this.#leaving) return;
    this.#leaving = true;
    await this.partition?.handOver(graceMs);
    this.drop();
  }

  /** Ends it at once. */
  drop(): void {
    this.#over.abort();
  }

  async #run(): Promise<void> {
    const { world: { broker, clock, log }, lease, limits } = this.#options;
    const { signal } = this.#over;
    // The renewal that made this ownership sets the lease a moment afterwards.
    await Promise.resolve();
    // A node that wakes from a freeze must learn whether it still has the lease before it fences anyone.
    while (!lease.held && !signal.aborted) await sleep(clock, 20, signal);
    if (signal.aborted || this.#leaving) return;
    const life = new AbortController();
    const end = (): void => life.abort();
    signal.addEventListener("abort", end);
    try {
      this.partition = await Partition.open(this.#options, this.#index, this.#newOwnerName(), life);
      this.#opened.resolve(this.partition);
      if (this.#index === 0) {
        refuseMisaddressed(broker, { clock, log, signal: life.signal }).catch(this.partition.stop);
      }
      const reason = await this.partition.stopped;
      if (!this.#leaving) throw reason;
    } catch (error) {
      if (!(error instanceof Fenced)) throw error;
      log("warn", "another node has taken a partition; work that was not committed is dropped", {
        partition: this.#index,
      });
      await sleep(clock, limits.leaseMs / 3, signal);
    } finally {
      if (this.partition !== undefined) this.#opened = Promise.withResolvers();
      this.partition = undefined;
      signal.removeEventListener("abort", end);
      end();
    }
  }
}
