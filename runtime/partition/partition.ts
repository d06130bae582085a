import { sleep } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import { atMost, type Lifetime } from "../base/retrying.ts";
import { Journal } from "../journal/journal.ts";
import { JournalLog } from "../journal/journal_log.ts";
import type { Host } from "../node/host.ts";
import { CallbackLane } from "../steps/callback_lane.ts";
import { Actors } from "./actors.ts";
import { Endings } from "./endings.ts";
import { keepTidy } from "./housekeeping.ts";
import { Ids } from "./ids.ts";
import { Intake } from "./intake.ts";
import { Outbox } from "./outbox.ts";
import type { Parts } from "./parts.ts";
import { Producers } from "./producers.ts";
import { Timers } from "./timers.ts";
import { Unfinished } from "./unfinished.ts";

const MOVING = "the actor is moving to another node, or its node is stopping";

/** One spell of owning a partition, from its recovery until it is handed over, fenced or dropped. */
export class Partition {
  readonly parts: Parts;
  readonly actors: Actors;
  /** Resolves with the reason once it has stopped. Nothing more is committed or sent after that. */
  readonly stopped: Promise<unknown>;
  readonly #life: AbortController;
  readonly #reading = new AbortController();
  readonly #lifetime: Lifetime;
  readonly #intake: Intake;

  private constructor(host: Host, partition: number, journal: Journal, life: AbortController, lifetime: Lifetime) {
    const { broker, limits } = host;
    this.#life = life;
    this.#lifetime = lifetime;
    const base = {
      host,
      partition,
      journal,
      unfinished: new Unfinished(journal, host.readAhead),
      ids: new Ids(journal, limits, broker.partitions),
      producers: new Producers(journal),
      outbox: new Outbox(broker, partition, journal, lifetime, this.stop),
      timers: new Timers(host, journal, this.#reading.signal),
    };
    this.parts = {
      ...base,
      endings: new Endings(base),
      lane: new CallbackLane(host, partition, journal, base.unfinished),
    };
    this.actors = new Actors(this.parts);
    this.#intake = new Intake(this.parts, (command) => this.actors.accept(command));
    this.stopped = new Promise((resolve) => {
      life.signal.addEventListener("abort", () => {
        this.#reading.abort();
        this.actors.close(new Error(MOVING));
        base.unfinished.close();
        resolve(life.signal.reason);
      });
    });
  }

  /** Recovers a partition and starts it. It stops when `life` is aborted, which it does itself if it fails. */
  static async open(host: Host, partition: number, life: AbortController): Promise<Partition> {
    const { broker, clock, limits } = host;
    const log: Log = (level, message, fields) => host.log(level, message, { partition, ...fields });
    const lifetime = { clock, log, signal: life.signal };
    const journalLog = new JournalLog(broker, partition, host.uniqueName(), lifetime);
    const journal = new Journal(journalLog, lifetime, limits.journalSlackBytes, (error) => life.abort(error));
    await journal.takeOver();
    life.signal.throwIfAborted();
    const opened = new Partition(host, partition, journal, life, lifetime);
    await opened.#start();
    return opened;
  }

  /** Stops at once. Whatever is not committed will be done again by the next owner. */
  readonly stop = (reason?: unknown): void => this.#life.abort(reason);

  /** Gives turns that are under way some time to end, commits, and stops. */
  async handOver(graceMs: number): Promise<void> {
    const { clock, signal } = this.#lifetime;
    this.#reading.abort();
    const busy = [...this.actors.wind()];
    const end = clock.now() + graceMs;
    while (!signal.aborted && clock.now() < end && busy.some((actor) => actor.turn?.moving)) {
      await sleep(clock, 10, signal);
    }
    this.actors.close(new Error(MOVING));
    await atMost(clock, 2_000, this.#flush());
    this.stop();
  }

  async #start(): Promise<void> {
    const { lane, unfinished } = this.parts;
    // Answers first, so that a command that runs again does not send a request that has been answered.
    await lane.listen(this.#lifetime);
    this.#life.signal.throwIfAborted();
    for (const command of unfinished.recovered.values()) this.actors.accept(command);
    const reading = this.#reading.signal;
    this.#intake.follow({ ...this.#lifetime, signal: reading }).catch((error) => reading.aborted || this.stop(error));
    keepTidy(this.parts, this.#intake, this.#lifetime).catch(this.stop);
  }

  async #flush(): Promise<void> {
    const { clock, signal } = this.#lifetime;
    const { journal, outbox } = this.parts;
    await journal.committed();
    while (!outbox.empty && !signal.aborted) await sleep(clock, 5, signal);
    await journal.tidy();
    await journal.committed();
  }
}
