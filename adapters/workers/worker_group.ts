import { type Clock, sleep } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { FromWorker } from "./messages.ts";
import type { WorkerProcess } from "./worker_process.ts";

/** What a group is given. */
export interface WorkerGroupOptions {
  readonly count: number;
  readonly spawn: (worker: number, hear: (message: FromWorker) => void) => WorkerProcess;
  /** Goes on trying even if no worker has ever started, since the user is about to mend the cause. */
  readonly patient: boolean;
  /** Called whenever a worker has started. */
  readonly onStart: () => void;
  readonly clock: Clock;
  readonly log: Log;
}

/** A worker's number, and whichever process has it. */
export interface Place {
  readonly worker: number;
  process: WorkerProcess | undefined;
  /** Times that its process has ended unasked. */
  deaths: number;
}

/** The pause grows slowly: a command that kills its process takes up to eight deaths to find, and all work waits. */
const FIRST_PAUSE_MS = 100;
const PAUSE_GROWTH = 1.5;
const LONGEST_PAUSE_MS = 5_000;
/** After a life this long, the pause starts from the beginning. */
const HEALTHY_MS = 60_000;

/**
 * Keeps a number of workers running. It never gives up on one that dies, because restarting is how a node finds the
 * command that kills it. It fails only if the workers cannot start at all, as a lone node would.
 */
export class WorkerGroup {
  readonly places: readonly Place[];
  /** Resolves with the reason if the workers cannot start at all. */
  readonly failed: Promise<Error>;
  /** Resolves once a worker has started. */
  readonly firstStart: Promise<void>;
  readonly #options: WorkerGroupOptions;
  readonly #failure = Promise.withResolvers<Error>();
  readonly #firstStart = Promise.withResolvers<void>();
  #running = new AbortController();
  #everStarted = false;
  #lastRefusal: string | undefined;

  constructor(options: WorkerGroupOptions) {
    this.#options = options;
    this.failed = this.#failure.promise;
    this.firstStart = this.#firstStart.promise;
    this.places = Array.from({ length: options.count }, (_, i) => ({ worker: i + 1, process: undefined, deaths: 0 }));
  }

  /** Whether every worker has started, and none has ended since. */
  get complete(): boolean {
    return this.places.every(({ process }) => process?.phase === "running");
  }

  /** Starts every worker. It may be called again once `stop` has resolved. */
  start(): void {
    this.#running = new AbortController();
    this.#lastRefusal = undefined;
    for (const place of this.places) this.#keep(place, this.#running.signal).catch(this.#failure.resolve);
  }

  /** Stops them all at once, so that none takes over from another. Says whether each stopped in good order in time. */
  async stop(limitMs: number): Promise<boolean> {
    this.#running.abort();
    const results = await Promise.all(this.places.map(async ({ worker, process }) => {
      if (process === undefined || await process.stop(limitMs)) return true;
      const fields = { worker, exit: await process.exited };
      this.#options.log("error", "a worker did not stop in good order; its unfinished commands will run again", fields);
      return false;
    }));
    return results.every(Boolean);
  }

  /** Cuts a `stop` short. */
  kill(): void {
    for (const { process } of this.places) process?.kill();
  }

  async #keep(place: Place, signal: AbortSignal): Promise<void> {
    const { spawn, patient, clock, log } = this.#options;
    const { worker } = place;
    for (let early = 0; !signal.aborted; early++) {
      const bornAt = clock.monotonic();
      let loaded = false;
      const process = spawn(worker, ({ kind }) => {
        loaded ||= kind === "loaded";
        if (kind === "started" && !signal.aborted) this.#noteStart();
      });
      place.process = process;
      const exit = await process.exited;
      if (signal.aborted) return;
      place.deaths++;
      if (clock.monotonic() - bornAt > HEALTHY_MS) early = 0;
      const pauseMs = Math.round(Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * PAUSE_GROWTH ** early));
      const refusal = process.refusal ??
        (loaded ? undefined : new UsageError(`a worker ended with ${exit} before it had loaded the actors files`));
      if (refusal === undefined) {
        log("error", "a worker has ended, and will be started again", { worker, pid: process.pid, exit, pauseMs });
      } else if (!patient && !this.#everStarted) {
        throw refusal;
      } else if (refusal.message !== this.#lastRefusal) {
        this.#lastRefusal = refusal.message;
        log("error", "a worker cannot start, and is tried again until it can", { worker, cause: refusal.message });
      }
      await sleep(clock, pauseMs, signal);
    }
  }

  #noteStart(): void {
    this.#everStarted = true;
    this.#lastRefusal = undefined;
    this.#firstStart.resolve();
    this.#options.onStart();
  }
}
