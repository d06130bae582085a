import { setImmediate } from "node:timers";
import type { VirtualClock } from "./virtual_clock.ts";

/** Moves a virtual clock for as long as somebody waits for something, and no further. */
export class Pacer {
  readonly #clock: VirtualClock;
  readonly #outsideWork: () => Promise<unknown> | undefined;
  #waiting = 0;
  /** Those whose wait is over, and who are told once nothing else is left to do at this instant. */
  #ready: (() => void)[] = [];
  #running = false;

  /** `outsideWork` gives a promise while time must stand still for something that the clock knows nothing of. */
  constructor(clock: VirtualClock, outsideWork: () => Promise<unknown> | undefined = () => undefined) {
    this.#clock = clock;
    this.#outsideWork = outsideWork;
  }

  /** Settles as `work` does, after whatever else is due at that instant. */
  drive<T>(work: Promise<T>): Promise<T> {
    this.#waiting++;
    if (!this.#running) void this.#run();
    return new Promise((resolve) => {
      const ready = (): void => {
        this.#ready.push(() => resolve(work));
      };
      work.then(ready, ready);
    });
  }

  /** Lets this much time pass. */
  advance(ms: number): Promise<void> {
    return this.drive(new Promise((wake) => this.#clock.after(ms, wake)));
  }

  async #run(): Promise<void> {
    const clock = this.#clock;
    this.#running = true;
    try {
      while (true) {
        await new Promise((settled) => setImmediate(settled));
        const outside = clock.nextAt > clock.now() ? this.#outsideWork() : undefined;
        if (outside !== undefined) await outside;
        else if (clock.nextAt > clock.now() && this.#ready.length > 0) this.#tell();
        else if (this.#waiting === 0) return;
        else clock.tick();
      }
    } finally {
      this.#running = false;
    }
  }

  #tell(): void {
    this.#waiting -= this.#ready.length;
    for (const tell of this.#ready.splice(0)) tell();
  }
}
