import type { Pauses } from "../actor/pauses.ts";
import type { Deadlines } from "../base/deadlines.ts";
import type { Limits } from "../base/limits.ts";
import type { Log } from "../base/log.ts";
import type { Lifetime } from "../base/retrying.ts";
import type { SteadyClock } from "../base/steady_clock.ts";
import type { Journal } from "../journal/journal.ts";
import { CallbackLane } from "../steps/callback_lane.ts";
import { EarlySignals } from "../steps/early_signals.ts";
import type { Recoveries } from "../steps/recoveries.ts";
import { StepStore } from "../steps/step_store.ts";
import { Steps } from "../steps/steps.ts";
import { Waits } from "../steps/waits.ts";
import type { Switches } from "../switches/switches.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import type { Lease } from "../wire/lease.ts";
import type { World } from "../wire/world.ts";
import { Actors } from "./actors.ts";
import { Arrivals } from "./arrivals.ts";
import { Cancellations } from "./cancellations.ts";
import { Deadlocks } from "./deadlocks.ts";
import { CrashGuard } from "./crashes/crash_guard.ts";
import type { CrashWatch } from "./crashes/crash_watch.ts";
import { Endings } from "./endings.ts";
import { FlowControl } from "./flow_control.ts";
import { History } from "./history.ts";
import { type Chores, Housekeeping } from "./housekeeping.ts";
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
import type { TrimPace } from "./trim_pace.ts";
import { Unfinished } from "./unfinished.ts";
import { Watchers } from "./watchers.ts";

/** What a node gives each of its partitions. Each part is handed what it uses. */
export interface PartitionOptions {
  readonly world: World & { readonly clock: SteadyClock };
  readonly limits: Limits;
  readonly lease: Lease;
  readonly types: ServedTypes;
  readonly switches: Switches;
  readonly pauses: Pauses;
  readonly deadlines: Deadlines;
  readonly readAhead: ReadAhead;
  readonly trimPace: TrimPace;
  readonly crashWatch: CrashWatch;
  readonly inbox: InboxWriter;
  /** The node's log, for lines that commands can bring on in any number. It drops those beyond a rate. */
  readonly limitedLog: Log;
  readonly recoveries: Recoveries;
}

/** One spell of owning a partition. */
export interface Spell {
  readonly partition: number;
  readonly journal: Journal;
  readonly lifetime: Lifetime;
  /** Aborts when the partition stops taking work in, which in a hand-over is before it stops. */
  readonly reading: AbortSignal;
  /** Stops the partition. */
  readonly onFailure: (error: unknown) => void;
}

/** The parts that a partition starts, stops, or shows to its node. No part is given this. */
export interface Assembly {
  readonly intake: Intake;
  readonly arrivals: Arrivals;
  readonly unfinished: Unfinished;
  readonly actors: Actors;
  readonly steps: Steps;
  readonly store: StepStore;
  readonly lane: CallbackLane;
  readonly timers: Timers;
  readonly ids: Ids;
  readonly producers: Producers;
  readonly outbox: Outbox;
  readonly histories: ReadonlyMap<string, History>;
  readonly watchers: Watchers;
  readonly cancellations: Cancellations;
  readonly guard: CrashGuard;
  readonly housekeeping: Housekeeping;
  readonly chores: Chores;
}

/** Builds a partition's parts, each from its rows in the journal, and joins them. It starts no intake and no turn. */
export function assemble(options: PartitionOptions, spell: Spell): Assembly {
  const { partition, journal, lifetime, onFailure } = spell;
  const { world, limits, lease, types, switches, pauses, deadlines, readAhead, inbox, limitedLog } = options;
  const { broker, broker: { subjects }, clock, random, log } = world;
  const reading = { clock, signal: spell.reading };
  const housekeeping = new Housekeeping(lease, random, limits.idMs / 24);
  const { nudge } = housekeeping;
  const unfinished = new Unfinished(journal, readAhead);
  const ids = new Ids(journal, limits, broker.partitions, clock);
  const sends = new RecentSends(journal, clock);
  const producers = new Producers(journal, clock);
  const outbox = new Outbox(broker, partition, journal, lifetime, onFailure);
  const guard = new CrashGuard(options.crashWatch, partition, broker.partitions, journal, lifetime);
  const flow = new FlowControl({
    journal,
    outbox,
    outboxBytes: limits.outboxBytes,
    readAhead,
    trimInbox: () => lease.held ? intake.trim(true) : Promise.resolve(),
    signal: reading.signal,
  });
  const store = new StepStore(
    journal,
    unfinished.recovered,
    (command) => unfinished.commitFor(command),
  );
  const signals = new EarlySignals(journal);
  const waits = new Waits({ clock, store, signals, inbox, send: (sends) => outbox.send(sends) });
  const prefix = `${subjects.of("cb", partition)}.`;
  const steps = new Steps(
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
  const lane = new CallbackLane({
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
  const history = { partition, broker, journal, lifetime, onFailure };
  const histories = new Map(
    [...types.all].map(([name, { type }]) => [name, new History(history, type)]),
  );
  const watchers = new Watchers(journal);
  const endings = new Endings({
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
  const timers = new Timers({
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
  const actors = new Actors({
    types,
    journal,
    pauses,
    flow,
    setting: { partition, clock, log, limitedLog, limits, subjects, deadlines, fetch, tracer: world.tracer },
    services: { guard, triage, retries, steps, store, journal, unfinished, timers, outbox, endings },
  });
  const deadlocks = new Deadlocks(broker, partition, reading, (type, key) => actors.find(type, key));
  const arrivals = new Arrivals({ types, actors, unfinished, waits, deadlocks, endings });
  const intake: Intake = new Intake({
    partition,
    broker,
    clock,
    journal,
    flow,
    trimPace: options.trimPace,
    ids,
    producers,
    sends,
    endings,
    accept: (command) => arrivals.take(command),
    onRead: nudge,
  });
  const cancellations = new Cancellations({ partition, journal, intake, actors, timers });

  /**
   * The order of a commit. These parts keep their changes as objects, since most are undone or replaced within moments,
   * and write them as rows only now. States, timers and ids are written as they change. All of it is stored as one record.
   * Once it is, the journal calls whoever waits for it, in order: steps go to their switches, and the outbox delivers.
   */
  const writeRows = (): void => {
    unfinished.write();
    store.write();
    producers.write();
    outbox.write();
    sends.write();
    intake.write();
    for (const history of histories.values()) history.write();
    watchers.write();
    journal.afterCommit(nudge);
  };
  journal.beforeCommit = writeRows;

  const chores: Chores = {
    expire: () => {
      ids.expire();
      sends.expire();
      producers.expire();
      for (const [signal, failure] of signals.expire(clock.now())) endings.announce(signal, failure);
    },
    trim: () =>
      Promise.all([
        journal.tidy(),
        intake.trim(),
        lane.trim(),
        ...histories.values().map((history) => history.trim()),
      ]),
    isIdle: () => steps.open.size === 0 && outbox.empty && journal.trimmed && intake.trimmed,
  };
  return {
    intake,
    arrivals,
    unfinished,
    actors,
    steps,
    store,
    lane,
    timers,
    ids,
    producers,
    outbox,
    histories,
    watchers,
    cancellations,
    guard,
    housekeeping,
    chores,
  };
}
