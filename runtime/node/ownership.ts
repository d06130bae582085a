import { sleep } from "../base/clock.ts";
import { BrokerError } from "../base/errors.ts";
import { keepRunning } from "../base/retrying.ts";
import { Aging, onDiskAfterMs } from "../journal/aging.ts";
import type { Journal } from "../journal/journal.ts";
import { Fenced, RolledBack } from "../journal/journal_log.ts";
import { BACKUP_SPREAD_MS, type Mark } from "../journal/mark.ts";
import { Damaged } from "../journal/message.ts";
import type { PartitionOptions } from "../partition/assembly.ts";
import { Partition } from "../partition/partition.ts";
import type { JournalCopies, JournalCopy } from "./journal_copies.ts";
import { refuseMisaddressed } from "./misaddressed.ts";

/** A partition whose journal has lost something. */
export interface Damage {
  readonly partition: number;
  /** If not, it has lost only its last moments, as in a power cut, and runs on what is left. */
  readonly stopped: boolean;
  readonly cause: string;
}

/** What an ownership is given. */
export interface OwnershipOptions {
  readonly partitions: PartitionOptions;
  readonly copies: Pick<JournalCopies, "take">;
  /** A partition's mark in the lease table, as of the last renewal. */
  readonly markOf: (partition: number) => Mark | undefined;
}

/** A damaged journal is read again this often, at most: it may have been repaired, or a healthy replica may lead. */
const LOOK_AGAIN_MS = 3_000;

/** Keeps one partition running for as long as the node holds its lease, and recovers it again if it fails. */
export class Ownership {
  /** The partition while it is running. */
  partition: Partition | undefined;
  damage: Damage | undefined;
  /** Resolves when the ownership is over. Rejects if the partition cannot be kept running. */
  readonly ended: Promise<void>;
  readonly #options: OwnershipOptions;
  readonly #index: number;
  readonly #over = new AbortController();
  #opened = Promise.withResolvers<Partition | undefined>();
  /** The journal that was last taken over, and how far it reached long ago. */
  #history: { readonly journal: Journal; readonly settled: Aging } | undefined;
  /** What had been read of the journal when the partition became ours, until it is used. */
  #copy: JournalCopy | undefined;
  #leaving = false;
  #closed = false;

  constructor(options: OwnershipOptions, index: number) {
    const { clock, log } = options.partitions.world;
    this.#options = options;
    this.#index = index;
    this.#copy = options.copies.take(index);
    const lifetime = { clock, log, signal: this.#over.signal };
    this.ended = keepRunning(`run partition ${index}`, lifetime, () => this.#run())
      .finally(() => this.#opened.resolve(undefined));
  }

  /** Whether the partition is being handed over. */
  get leaving(): boolean {
    return this.#leaving;
  }

  /** The partition once it is running, or `undefined` if it will not be, or is damaged. */
  get opened(): Promise<Partition | undefined> {
    return this.#opened.promise;
  }

  /** How far the journal reaches, if that is known. */
  mark(): Mark | undefined {
    if (this.#history === undefined || !this.#history.journal.confirmed) return undefined;
    const { journal: { latest }, settled } = this.#history;
    settled.note(latest);
    return { latest, settled: settled.aged, closed: this.#closed || undefined };
  }

  /** Finds out whether the journal has outlasted the last outage. An idle partition would not notice a power cut. */
  confirm(): void {
    const { partition } = this;
    partition?.journal.confirm().catch((error) => {
      if (!(error instanceof BrokerError)) partition.stop(error);
    });
  }

  /** Ends it in good order. Only if no node will go on with the journal must it end exactly where it does now. */
  async handOver(drainMs: number, isLastOwner: boolean): Promise<void> {
    if (this.#leaving) return;
    this.#leaving = true;
    const { partition } = this;
    await partition?.handOver(drainMs);
    this.#closed = isLastOwner && partition !== undefined;
    this.drop();
  }

  /** Ends it at once. */
  drop(): void {
    this.#copy?.life.abort();
    this.#over.abort();
  }

  async #run(): Promise<void> {
    const { world: { broker, clock, log }, lease, limits } = this.#options.partitions;
    const { signal } = this.#over;
    // The renewal that made this ownership sets the lease a moment afterwards.
    await Promise.resolve();
    // A node that wakes from a freeze must learn whether it still has the lease before it fences anyone.
    while (!lease.held && !signal.aborted) await sleep(clock, 20, signal);
    if (signal.aborted || this.#leaving) return;
    const startedAt = clock.monotonic();
    const { journal, life, resting } = this.#copy ?? this.#options.copies.take(this.#index);
    this.#copy = undefined;
    const end = (): void => life.abort();
    signal.addEventListener("abort", end);
    let pauseMs = 0;
    const recovered = this.#options.partitions.recoveries.enter();
    try {
      await resting;
      await this.#takeOver(journal);
      life.signal.throwIfAborted();
      this.partition = await Partition.open(this.#options.partitions, this.#index, journal, life, recovered);
      this.#opened.resolve(this.partition);
      if (this.#index === 0) {
        refuseMisaddressed(broker, { clock, log, signal: life.signal }).catch(this.partition.stop);
      }
      const reason = await this.partition.stopped;
      if (!this.#leaving) throw reason;
    } catch (error) {
      if (error instanceof Damaged) {
        this.#stopFor(error);
        pauseMs = LOOK_AGAIN_MS + (this.partition === undefined ? 5 * (clock.monotonic() - startedAt) : 0);
      } else if (error instanceof Fenced && !(error instanceof RolledBack)) {
        log("warn", "another node has taken a partition; work that was not committed is dropped", {
          partition: this.#index,
        });
        pauseMs = limits.leaseMs / 3;
      } else if (!(error instanceof RolledBack)) throw error;
    } finally {
      recovered();
      if (this.partition !== undefined) this.#opened = Promise.withResolvers();
      if (this.damage?.stopped) this.#opened.resolve(undefined);
      this.partition = undefined;
      signal.removeEventListener("abort", end);
      end();
    }
    await sleep(clock, pauseMs, signal);
  }

  async #takeOver(journal: Journal): Promise<void> {
    const { broker, clock, log } = this.#options.partitions.world;
    const partition = this.#index;
    const stored = this.#options.markOf(partition);
    // A power cut that this node outlives rolls the lease table back too.
    const latest = Math.max(stored?.latest ?? 0, this.#history?.journal.latest ?? 0);
    const cause = await journal.takeOver({ settled: 0, ...stored, latest });
    const settled = Math.min(stored?.settled ?? 0, journal.latest);
    this.#history = { journal, settled: new Aging(clock, onDiskAfterMs(broker.syncMs) + BACKUP_SPREAD_MS, settled) };
    if (this.damage?.stopped) {
      log("info", "a partition that was stopped runs again", { partition });
      this.damage = undefined;
      this.#opened = Promise.withResolvers();
    }
    if (cause === undefined) return;
    this.damage = { partition, stopped: false, cause };
    log("error", "a partition has lost its last commits, as after a power cut or a restore, and goes on without them", {
      partition,
      cause,
      fix: "send the last minutes' commands again, with their ids",
    });
  }

  #stopFor({ message: cause }: Damaged): void {
    const partition = this.#index;
    // From here on only the table counts, so that a repair can lower the mark.
    this.#history = undefined;
    if (this.damage?.stopped && this.damage.cause === cause) return;
    this.damage = { partition, stopped: true, cause };
    this.#options.partitions.world.log("error", "a partition is stopped, because its journal is damaged", {
      partition,
      cause,
      fix: `make a healthy replica the leader, restore a backup, or run "linefinder repair ${partition}"`,
    });
  }
}
