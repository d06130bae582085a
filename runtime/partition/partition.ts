import type { Pauses } from "../actor/pauses.ts";
import { sleep } from "../base/clock.ts";
import type { Deadlines } from "../base/deadlines.ts";
import type { Limits } from "../base/limits.ts";
import type { Log } from "../base/log.ts";
import { atMost, type Lifetime } from "../base/retrying.ts";
import type { SteadyClock } from "../base/steady_clock.ts";
import { Journal } from "../journal/journal.ts";
import { JournalLog } from "../journal/journal_log.ts";
import { CallbackLane } from "../steps/callback_lane.ts";
import { EarlySignals } from "../steps/early_signals.ts";
import type { Recoveries } from "../steps/recoveries.ts";
import { STEPS_TABLE, StepStore } from "../steps/step_store.ts";
import { Steps } from "../steps/steps.ts";
import { Waits } from "../steps/waits.ts";
import type { Switches } from "../switches/switches.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import type { Lease } from "../wire/lease.ts";
import { lastStoredAt } from "../wire/server_time.ts";
import type { World } from "../wire/world.ts";
import { Actors, holdsStates } from "./actors.ts";
import { Arrivals } from "./arrivals.ts";
import { Cancellations } from "./cancellations.ts";
import { Deadlocks } from "./deadlocks.ts";
import { CrashGuard } from "./crashes/crash_guard.ts";
import type { CrashWatch } from "./crashes/crash_watch.ts";
import { Endings } from "./endings.ts";
import { FlowControl } from "./flow_control.ts";
import { History } from "./history.ts";
import { Housekeeping } from "./housekeeping.ts";
import { Ids } from "./ids.ts";
import { Intake } from "./intake.ts";
import { Outbox } from "./outbox.ts";
import { Producers } from "./producers.ts";
import type { ReadAhead } from "./read_ahead.ts";
import { RecentSends } from "./recent_sends.ts";
import { Retries } from "./retries.ts";
import type { ServedTypes } from "./served_types.ts";
import { Timers } from "./timers.ts";
import { Triage } from "./triage.ts";
import { Unfinished } from "./unfinished.ts";
import { Watchers } from "./watchers.ts";

/** What a node gives each of its partitions. Only this file sees all of it: each part is handed what it uses. */
export interface PartitionOptions {
  readonly world: World & { readonly clock: SteadyClock };
  readonly limits: Limits;
  readonly lease: Lease;
  readonly types: ServedTypes;
  readonly switches: Switches;
  readonly pauses: Pauses;
  readonly deadlines: Deadlines;
  readonly readAhead: ReadAhead;
  readonly crashWatch: CrashWatch;
  readonly inbox: InboxWriter;
  /** The node's log, for lines that commands can bring on in any number. It drops those beyond a rate. */
  readonly limitedLog: Log;
  readonly recoveries: Recoveries;
}

/** A row that says that the last owner handed over cleanly, and noted which commands may have let something out. */
const SENT_ARE_NOTED = "sent are noted";
const MOVING = "the actor is moving to another node, or its node is stopping";

/**
 * One spell of owning a partition, from its recovery until it is handed over, fenced or dropped. It builds the
 * partition's parts and joins them.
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
  readonly #unfinished: Unfinished;
  readonly #sends: RecentSends;
  readonly #store: StepStore;
  readonly #lane: CallbackLane;
  readonly #signals: EarlySignals;
  readonly #endings: Endings;
  readonly #arrivals: Arrivals;
  readonly #guard: CrashGuard;
  readonly #intake: Intake;
  readonly #housekeeping: Housekeeping;

  private constructor(
    options: PartitionOptions,
    partition: number,
    journal: Journal,
    life: AbortController,
    lifetime: Lifetime,
  ) {
    const { world, limits, lease, types, switches, pauses, deadlines, readAhead, inbox, limitedLog } = options;
    const { broker, broker: { subjects }, clock, random, log } = world;
    const reading = { clock, signal: this.#reading.signal };
    this.journal = journal;
    this.#life = life;
    this.#lifetime = lifetime;
    this.#housekeeping = new Housekeeping(lease, random, limits.idMs / 24);
    const { nudge } = this.#housekeeping;
    const unfinished = this.#unfinished = new Unfinished(journal, readAhead);
    const ids = this.ids = new Ids(journal, limits, broker.partitions, clock);
    const sends = this.#sends = new RecentSends(journal, clock);
    const producers = this.producers = new Producers(journal, clock);
    const outbox = this.outbox = new Outbox(broker, partition, journal, lifetime, this.stop);
    const guard = this.#guard = new CrashGuard(options.crashWatch, partition, broker.partitions, journal, lifetime);
    const flow = new FlowControl({
      journal,
      outbox,
      outboxBytes: limits.outboxBytes,
      readAhead,
      trimInbox: () => lease.held ? this.#intake.trim(true) : Promise.resolve(),
      signal: reading.signal,
    });
    const store = this.#store = new StepStore(
      journal,
      unfinished.recovered,
      (command) => unfinished.commitFor(command),
    );
    const signals = this.#signals = new EarlySignals(journal);
    const waits = new Waits({ clock, store, signals, inbox, send: (sends) => outbox.send(sends) });
    const prefix = `${subjects.of("cb", partition)}.`;
    const steps = this.steps = new Steps(
      {
        partition,
        broker,
        prefix,
        clock,
        random,
        log: limitedLog,
        lease,
        switches,
        pauses,
        deadlines,
        journal,
        store,
        guard,
      },
      waits,
    );
    this.#lane = new CallbackLane({
      broker,
      clock,
      journal,
      store,
      prefix,
      open: steps.open,
      recovered: unfinished.recovered,
      retried: steps.retried,
      onAnswer: nudge,
    });
    const history = { partition, broker, journal, lifetime, onFailure: this.stop };
    const histories = this.histories = new Map(
      [...types.all].map(([name, { type }]) => [name, new History(history, type)]),
    );
    const watchers = this.watchers = new Watchers(journal);
    const endings = this.#endings = new Endings({
      partition,
      subjects,
      clock,
      log: limitedLog,
      types: types.all,
      unfinished,
      ids,
      producers,
      outbox,
      steps,
      histories,
      watchers,
    });
    const timers = this.timers = new Timers({
      ...reading,
      partition,
      types: [...types.all.keys()],
      journal,
      inbox,
      endings,
      limitBytes: limits.stateBytes,
    });
    const triage = new Triage(ids, timers, endings);
    const retries = new Retries(clock, random, limitedLog, store);
    const fetch = world.fetch ?? (() => Promise.reject(new Error("this node has no network")));
    const actors = this.actors = new Actors({
      types,
      journal,
      pauses,
      flow,
      setting: { partition, clock, log, limitedLog, limits, subjects, deadlines, fetch, tracer: world.tracer },
      services: { guard, triage, retries, steps, store, journal, unfinished, timers, outbox, endings },
    });
    const deadlocks = new Deadlocks(broker, partition, reading, (type, key) => actors.find(type, key));
    const arrivals = this.#arrivals = new Arrivals({ types, actors, unfinished, waits, deadlocks, endings });
    this.#intake = new Intake({
      partition,
      broker,
      clock,
      journal,
      flow,
      ids,
      producers,
      sends,
      endings,
      accept: (command) => arrivals.take(command),
      onRead: nudge,
    });
    this.cancellations = new Cancellations({ partition, journal, intake: this.#intake, actors, timers });
    journal.beforeCommit = () => this.#writeRows();
    this.stopped = new Promise((resolve) => {
      life.signal.addEventListener("abort", () => {
        this.#reading.abort();
        this.#abandonTurns();
        unfinished.close();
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
    if (this.#unfinished.count > 0) {
      this.actors.noteSent();
      this.journal.table("counters").set(SENT_ARE_NOTED, "true");
      this.journal.commitSoon();
    }
    this.#abandonTurns();
    this.#guard.close();
    await atMost(clock, 2_000, this.#flush());
    this.stop();
  }

  /**
   * The order of a commit. These parts keep their changes as objects, since most are undone or replaced within moments,
   * and write them as rows only now. States, timers and ids are written as they change. All of it is stored as one record.
   * Once it is, the journal calls whoever waits for it, in order: steps go to their switches, and the outbox delivers.
   */
  #writeRows(): void {
    this.#unfinished.write();
    this.#store.write();
    this.producers.write();
    this.outbox.write();
    this.#sends.write();
    this.#intake.write();
    for (const history of this.histories.values()) history.write();
    this.watchers.write();
    this.journal.afterCommit(this.#housekeeping.nudge);
  }

  async #start(recoveries: Recoveries, recovered: () => void): Promise<void> {
    const { journal, steps, outbox, producers } = this;
    const { clock, signal } = this.#lifetime;
    const commands = this.#unfinished.recovered;
    steps.adopt(commands.values());
    // Answers first, so that a command that runs again does not send a request that has been answered.
    await Promise.all([this.#lane.listen(this.#lifetime), this.#guard.open(commands, this.#store)]);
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
    this.#arrivals.recover(sentAreNoted);
    const reading = this.#reading.signal;
    this.#intake.follow({ ...this.#lifetime, signal: reading }).catch((error) => {
      if (!reading.aborted) this.stop(error);
    });
    this.#housekeeping.run({
      expire: () => {
        this.ids.expire();
        this.#sends.expire();
        producers.expire();
        for (const [signal, failure] of this.#signals.expire(clock.now())) this.#endings.announce(signal, failure);
      },
      trim: () =>
        Promise.all([
          journal.tidy(),
          this.#intake.trim(),
          this.#lane.trim(),
          ...this.histories.values().map((history) => history.trim()),
        ]),
      isIdle: () => steps.open.size === 0 && outbox.empty && journal.trimmed && this.#intake.trimmed,
    }, this.#lifetime).catch(this.stop);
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
