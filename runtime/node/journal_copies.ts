import { type Clock, sleep } from "../base/clock.ts";
import { BrokerError } from "../base/errors.ts";
import type { Journal } from "../journal/journal.ts";
import type { Broker } from "../wire/broker.ts";

/** A journal for one spell of ownership, of which much, or nothing, has been read. */
export interface JournalCopy {
  readonly journal: Journal;
  /** Ends the spell. */
  readonly life: AbortController;
  /** Resolves once nothing else reads into the journal. */
  readonly resting: Promise<void>;
}

/** What the copies are made with. */
export interface JournalCopiesOptions {
  readonly broker: Pick<Broker, "reconnects">;
  readonly clock: Clock;
  readonly newJournal: (partition: number, life: AbortController) => Journal;
  /** Called when a partition has become warm. */
  readonly onWarm: () => void;
}

/** The reading of one partition's journal. */
interface Reading extends JournalCopy {
  readonly stop: AbortController;
  /** The broker's count of reconnects when it began. A power cut since then may have taken back what it has read. */
  readonly reconnects: number;
}

const AGAIN_MS = 1_000;

/**
 * Reads the journals of partitions that other nodes run, and keeps up with them, so that taking one over costs the same
 * however large its state is.
 */
export class JournalCopies {
  readonly #options: JournalCopiesOptions;
  readonly #readings = new Map<number, Reading>();
  readonly #warm = new Set<number>();

  constructor(options: JournalCopiesOptions) {
    this.#options = options;
  }

  /** The partitions that have been read to their end, or for which there is no use in waiting until they are. */
  get warm(): number[] {
    return [...this.#warm].sort((a, b) => a - b);
  }

  /** Keeps copies of these partitions, and of no others. Call it often: it also replaces those that have failed. */
  keep(partitions: readonly number[]): void {
    for (const [partition, { life, reconnects }] of this.#readings) {
      const wanted = partitions.includes(partition);
      if (wanted && !life.signal.aborted && reconnects === this.#options.broker.reconnects) continue;
      life.abort();
      this.#readings.delete(partition);
      if (!wanted) this.#warm.delete(partition);
    }
    for (const partition of partitions) if (!this.#readings.has(partition)) this.#start(partition);
  }

  /** Gives a partition's copy away, or a journal of which nothing has been read if there is no good one. */
  take(partition: number): JournalCopy {
    const reading = this.#readings.get(partition);
    this.#readings.delete(partition);
    this.#warm.delete(partition);
    if (reading?.reconnects === this.#options.broker.reconnects && !reading.stop.signal.aborted) {
      reading.stop.abort();
      return reading;
    }
    reading?.life.abort();
    const life = new AbortController();
    return { journal: this.#options.newJournal(partition, life), life, resting: Promise.resolve() };
  }

  #start(partition: number): void {
    const { broker: { reconnects }, newJournal } = this.#options;
    const [life, stop] = [new AbortController(), new AbortController()];
    life.signal.addEventListener("abort", () => stop.abort());
    const journal = newJournal(partition, life);
    const resting = this.#read(partition, journal, life, stop);
    // Only one who takes the copy while it fails needs to hear of that.
    resting.catch(() => {});
    this.#readings.set(partition, { journal, life, stop, reconnects, resting });
  }

  async #read(partition: number, journal: Journal, life: AbortController, stop: AbortController): Promise<void> {
    const startedAt = this.#options.clock.monotonic();
    try {
      await journal.catchUp();
      if (stop.signal.aborted) return;
      this.#becomeWarm(partition);
      await journal.follow(stop.signal);
    } catch (error) {
      // Its new owner starts again from nothing, and so finds out for itself whether the journal is damaged.
      if (stop.signal.aborted) throw new BrokerError("conflict", "the copy of a journal has failed", { cause: error });
      stop.abort();
      this.#becomeWarm(partition);
      const { clock } = this.#options;
      await sleep(clock, Math.min(60_000, AGAIN_MS + clock.monotonic() - startedAt), life.signal);
      life.abort();
    }
  }

  #becomeWarm(partition: number): void {
    if (this.#warm.has(partition)) return;
    this.#warm.add(partition);
    this.#options.onWarm();
  }
}
