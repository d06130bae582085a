import { statSync } from "node:fs";
import { type Clock, sleep } from "../../runtime/base/clock.ts";

const LOOK_MS = 150;

/** A text that changes whenever the file does, or comes, or goes. */
export function stampOf(path: string): string {
  try {
    const { ino, mtimeMs, size } = statSync(path);
    return `${ino} ${mtimeMs} ${size}`;
  } catch {
    return "missing";
  }
}

/**
 * The files whose change restarts the workers. They are polled, because the system's notices miss a file that an editor
 * replaces, and one in a folder that is shared with a container.
 */
export class WatchedFiles {
  readonly #roots: readonly string[];
  readonly #clock: Clock;
  readonly #stamps: Map<string, string>;
  /** What has been imported since the last change. */
  #imported = new Set<string>();

  /** The `roots` are watched whatever is imported. */
  constructor(roots: readonly string[], clock: Clock) {
    this.#roots = roots;
    this.#clock = clock;
    this.#stamps = new Map(roots.map((path) => [path, stampOf(path)]));
  }

  /** The stamp is the worker's, from when it imported the file, so that an edit just after that is seen. */
  add(path: string, stamp: string): void {
    this.#imported.add(path);
    if (!this.#stamps.has(path)) this.#stamps.set(path, stamp);
  }

  /** Call it only after a load that has succeeded. One that fails has not reached all the files. */
  forgetUnused(): void {
    for (const path of this.#stamps.keys()) {
      if (!this.#imported.has(path) && !this.#roots.includes(path)) this.#stamps.delete(path);
    }
  }

  /** Waits until files have changed and then stood still for a moment, and gives one. Gives none once the signal aborts. */
  async nextChange(signal: AbortSignal): Promise<string | undefined> {
    let first: string | undefined;
    for (; !signal.aborted; await sleep(this.#clock, LOOK_MS, signal)) {
      const changed = this.#look();
      if (changed === undefined && first !== undefined) {
        this.#imported = new Set();
        return first;
      }
      first ??= changed;
    }
    return undefined;
  }

  #look(): string | undefined {
    let changed: string | undefined;
    for (const [path, before] of this.#stamps) {
      const stamp = stampOf(path);
      if (stamp !== before) changed ??= path;
      this.#stamps.set(path, stamp);
    }
    return changed;
  }
}
