import { Worker } from "node:worker_threads";
import type { Clock } from "../../runtime/base/clock.ts";
import { ownModule } from "../own_module.ts";
import { receiveError, type Report, type WorkerSetup } from "./report.ts";

/** One worker thread. */
export interface Thread {
  readonly id: number;
  readonly worker: Worker;
}

/** What a crew needs from its pool. */
export interface CrewOptions extends Omit<WorkerSetup, "id"> {
  readonly clock: Clock;
  /** A thread has news of a task. */
  readonly onReport: (thread: Thread, report: Extract<Report, { slot: number }>) => void;
  /** A thread has ended without being dismissed. `worked` says whether it ever reported on a task. */
  readonly onLoss: (thread: Thread, cause: unknown, worked: boolean) => void;
}

interface Progress {
  stage: "loading" | "loaded" | "worked";
  readonly cancelLoadLimit: () => void;
}

const LOAD_LIMIT_MS = 30_000;

/** The threads of a pool: it starts them, watches them and ends them, and knows nothing of tasks. */
export class Crew {
  readonly #options: CrewOptions;
  readonly #threads = new Map<Thread, Progress>();
  readonly #ending = new Set<Promise<unknown>>();
  #hired = 0;
  #busy = false;

  constructor(options: CrewOptions) {
    this.#options = options;
  }

  get size(): number {
    return this.#threads.size;
  }

  /** Whether some thread has loaded the module, and so will take tasks. */
  get ready(): boolean {
    return [...this.#threads.values()].some(({ stage }) => stage !== "loading");
  }

  /** Threads keep the process alive only while there is work. */
  setBusy(busy: boolean): void {
    if (busy === this.#busy) return;
    this.#busy = busy;
    for (const { worker } of this.#threads.keys()) {
      if (busy) worker.ref();
      else worker.unref();
    }
  }

  hire(): void {
    const { module, board, clock } = this.#options;
    const workerData: WorkerSetup = { id: ++this.#hired, module, board };
    const program = ownModule("./worker", import.meta.url);
    const thread = { id: workerData.id, worker: new Worker(program, { workerData }) };
    const tooSlow = (): void => this.#lose(thread, new Error(`it did not load within ${LOAD_LIMIT_MS} ms`));
    this.#threads.set(thread, { stage: "loading", cancelLoadLimit: clock.after(LOAD_LIMIT_MS, tooSlow) });
    // An error can overtake the results that were sent before it, so the loss is acted on at the exit.
    let cause: unknown;
    thread.worker.on("error", (error) => {
      cause ??= error;
    });
    thread.worker.on("exit", (code) => this.#lose(thread, cause ?? new Error(`it exited with code ${code}`)));
    thread.worker.on("message", (report?: Report) => {
      // The user's module may post messages of its own.
      if (report?.kind) this.#hear(thread, report);
    });
  }

  /** Ends a thread. Nothing more is heard from it. */
  dismiss(thread: Thread): void {
    this.#threads.get(thread)?.cancelLoadLimit();
    this.#threads.delete(thread);
    const ended = thread.worker.terminate().finally(() => this.#ending.delete(ended));
    this.#ending.add(ended);
  }

  /** Ends every thread. */
  async disband(): Promise<void> {
    this.setBusy(true);
    for (const thread of this.#threads.keys()) this.dismiss(thread);
    await Promise.all(this.#ending);
  }

  #hear(thread: Thread, report: Report): void {
    const progress = this.#threads.get(thread);
    if (progress === undefined) return;
    if (report.kind === "unloadable") {
      this.#lose(thread, receiveError(report.error));
      return;
    }
    if (report.kind === "loaded") {
      progress.stage = "loaded";
      progress.cancelLoadLimit();
      thread.worker.postMessage("begin");
    } else if (typeof report.slot === "number") {
      progress.stage = "worked";
      this.#options.onReport(thread, report);
    }
  }

  #lose(thread: Thread, cause: unknown): void {
    const progress = this.#threads.get(thread);
    if (progress === undefined) return;
    this.dismiss(thread);
    this.#options.onLoss(thread, cause, progress.stage === "worked");
  }
}
