import type { Command } from "./command.ts";

/** Hears which turn has the thread, so that another thread can name one that never gives it back. */
export interface TurnObserver {
  enter(command: Command, timeoutMs: number): void;
  /** The turn has returned, or is awaiting something. */
  leave(): void;
}
