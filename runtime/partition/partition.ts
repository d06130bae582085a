import { sleep } from "../base/clock.ts";
import { atMost, type Lifetime } from "../base/retrying.ts";
import { Journal } from "../journal/journal.ts";
import { JournalLog } from "../journal/journal_log.ts";
import type { Recoveries } from "../steps/recoveries.ts";
import { STEPS_TABLE } from "../steps/step_store.ts";
import type { Steps } from "../steps/steps.ts";
import { lastStoredAt } from "../wire/server_time.ts";
import type { World } from "../wire/world.ts";
import { type Actors, holdsStates } from "./actors.ts";
import { assemble, type Assembly, type PartitionOptions } from "./assembly.ts";
import type { Cancellations } from "./cancellations.ts";
import type { History } from "./history.ts";
import type { Ids } from "./ids.ts";
import type { Outbox } from "./outbox.ts";
import type { Producers } from "./producers.ts";
import type { Timers } from "./timers.ts";
import type { Watchers } from "./watchers.ts";

/** A row that says that the last owner handed over cleanly, and noted which commands may have let something out. */
const SENT_ARE_NOTED = "sent are noted";
const MOVING = "the actor is moving to another node, or its node is stopping";

/**
 * One spell of owning a partition, from its recovery until it is handed over, fenced or dropped. It starts and
 * stops the parts that `assemble` has built.
 */
export class Partition {
  readonly journal: Journal;
  readonly producers: Producers;
  readonly outbox: Outbox;
  readonly timers: Timers;
  readonly steps: Steps;
  readonly actors: Actors;
  readonly ids: Ids;
  readonly histories: ReadonlyMap<string, History>;
  readonly watchers: Watchers;
  readonly cancellations: Cancellations;
  /** Resolves with the reason once it has stopped. Nothing more is committed or sent after that. */
  readonly stopped: Promise<unknown>;
  readonly #life: AbortController;
  readonly #reading = new AbortController();
  readonly #lifetime: Lifetime;
  readonly #parts: Assembly;

  private constructor(
    options: PartitionOptions,
    partition: number,
    journal: Journal,
    life: AbortController,
    lifetime: Lifetime,
  ) {
    this.journal = journal;
    this.#life = life;
    this.#lifetime = lifetime;
    const parts = assemble(options, {
      partition,
      journal,
      lifetime,
      reading: this.#reading.signal,
      onFailure: this.stop,
    });
    this.#parts = parts;
    this.producers = parts.producers;
    this.outbox = parts.outbox;
    this.timers = parts.timers;
    this.steps = parts.steps;
    this.actors = parts.actors;
    this.ids = parts.ids;
    this.histories = parts.histories;
    this.watchers = parts.watchers;
    this.cancellations = parts.cancellations;
    this.stopped = new Promise((resolve) => {
      life.signal.addEventListener("abort", () => {
        this.#reading.abort();
        this.#abandonTurns();
        parts.unfinished.close();
        resolve(life.signal.reason);
      });
    });
  }

  /** A partition's journal, not yet read, for one spell of owning it. `owner` names this spell, and no other. */
  static newJournal(options: PartitionOptions, partition: number, owner: string, life: AbortController): Journal {
    const lifetime = lifetimeOf(options.world, partition, life);
    return new Journal(new JournalLog(options.world.broker, partition, owner, lifetime), lifetime, {
      slackLength: options.limits.journalSlackBytes,
      isPacked: (table) => holdsStates(table) || table === STEPS_TABLE,
      onFailure: (error) => life.abort(error),
    });
  }

  /**
   * Starts a partition on a journal that has been taken over. It stops when `life` is aborted, which it does itself if
   * it fails. It calls `recovered` once it has its slots at the switches back.
   */
  static async open(
    options: PartitionOptions,
    partition: number,
    journal: Journal,
    life: AbortController,
    recovered: () => void,
  ): Promise<Partition> {
    const { broker, clock } = options.world;
    // The record of the takeover has just been stamped by the server. No timer fires before that has been looked at.
    await clock.compareOnce(() => lastStoredAt(broker, broker.subjects.of("journal", partition)));
    life.signal.throwIfAborted();
    const opened = new Partition(options, partition, journal, life, lifetimeOf(options.world, partition, life));
    await opened.#start(options.recoveries, recovered);
    return opened;
  }

  /** Aborts once it has stopped. */
  get signal(): AbortSignal {
    return this.#life.signal;
  }

  /** Stops at once. Whatever is not committed will be done again by the next owner. */
  readonly stop = (reason?: unknown): void => this.#life.abort(reason);

  /** Holds the unsent steps of actors that are now paused, and wakes the actors that no longer are. */
  reviewPauses(): void {
    this.steps.reviewPauses();
    this.actors.reviewPauses();
  }

  /**
   * Gives turns that are under way some time to end, commits, and stops. Meanwhile no turn starts and no step goes out,
   * so the partition's other keys wait for the next owner.
   */
  async handOver(drainMs: number): Promise<void> {
    const { clock, signal } = this.#lifetime;
    this.#reading.abort();
    const busy = this.actors.stopStarting();
    this.steps.hold();
    const end = clock.monotonic() + drainMs;
    while (!signal.aborted && clock.monotonic() < end && busy.some((actor) => actor.turn?.moving)) {
      await sleep(clock, 10, signal);
    }
    if (signal.aborted) return;
    if (this.#parts.unfinished.count > 0) {
      this.actors.noteSent();
      this.journal.table("counters").set(SENT_ARE_NOTED, "true");
      this.journal.commitSoon();
    }
    this.#abandonTurns();
    this.#parts.guard.close();
    await atMost(clock, 2_000, this.#flush());
    this.stop();
  }

  async #start(recoveries: Recoveries, recovered: () => void): Promise<void> {
    const { journal } = this;
    const { unfinished, steps, store, lane, guard, arrivals, intake, housekeeping, chores } = this.#parts;
    const { signal } = this.#lifetime;
    const commands = unfinished.recovered;
    steps.adopt(commands.values());
    // Answers first, so that a command that runs again does not send a request that has been answered.
    await Promise.all([lane.listen(this.#lifetime), guard.open(commands, store)]);
    recovered();
    if (commands.size > 0) await recoveries.others();
    signal.throwIfAborted();
    const counters = journal.table<string>("counters");
    const sentAreNoted = counters.get(SENT_ARE_NOTED) !== undefined;
    if (sentAreNoted) {
      // Every step waits for this commit before it goes out.
      counters.set(SENT_ARE_NOTED, null);
      journal.commitSoon();
    }
    arrivals.recover(sentAreNoted);
    const reading = this.#reading.signal;
    intake.follow({ ...this.#lifetime, signal: reading }).catch((error) => {
      if (!reading.aborted) this.stop(error);
    });
    housekeeping.run(chores, this.#lifetime).catch(this.stop);
  }

  #abandonTurns(): void {
    this.actors.close(new Error(MOVING));
    this.steps.close();
  }

  async #flush(): Promise<void> {
    const { clock, signal } = this.#lifetime;
    await this.journal.committed();
    while (!this.outbox.empty && !signal.aborted) await sleep(clock, 5, signal);
    await this.journal.tidy();
    await this.journal.committed();
  }
}

function lifetimeOf({ clock, log }: World, partition: number, { signal }: AbortController): Lifetime {
  return { clock, signal, log: (level, message, fields) => log(level, message, { partition, ...fields }) };
}
