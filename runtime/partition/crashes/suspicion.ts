import type { Failure } from "../../base/errors.ts";

/**
 * What the journal says of an actor while its node is watching for a command that kills the process. It is committed
 * before the actor's code runs, so the next owner knows what was running at a death.
 */
export interface Suspicion {
  /** Whether its code is running, or the node is running nothing to see whether it dies anyway. */
  readonly doing?: "running" | "pausing" | undefined;
  /** The command that is running, and the last of its batch. Unless it runs alone, so may be any up to `through`. */
  readonly position: number;
  readonly last: number;
  readonly through: number;
  /** How many suspects may run at once while it does. Without this it is no suspect, and runs along with any others. */
  readonly width?: number | undefined;
  /** At least half of the longest time for which it had been running at a death, in milliseconds. */
  readonly ranMs: number;
  /** The command or batch that was running alone at the last deaths, and at how many. */
  readonly blamed?: readonly [first: number, last: number] | undefined;
  readonly deathsAlone: number;
  /** Whether the process has lived through a pause just before it ran that command. */
  readonly paused?: boolean | undefined;
}

/** How a guilty command ends. */
export const CRASHED: Failure = {
  code: "crashed",
  message: "the process died each time that this command ran: look for an exit, an endless loop, exhausted memory " +
    "or a callback that throws",
};

/** Each death divides the suspects that run together by this, so the third at the latest leaves one. */
const NARROWING = 16;
const WIDEST = 256;
/** A command that has been alone at this many deaths runs once more, after a pause. */
const DEATHS_BEFORE_PAUSE = 2;
const LONGEST_PAUSE_MS = 30_000;

/**
 * What follows for an actor from its owner's death: a new suspicion, or none. `guilty` says that the command which
 * was running has been shown to kill the process. `among` is about how many actors were running on the node.
 */
export function afterDeath(before: Suspicion, among: number): { after?: Suspicion; guilty?: boolean } {
  const { doing, position, last, width, paused } = before;
  // The process died with nothing running, so something outside is killing it.
  if (doing === "pausing") return {};
  const idle: Suspicion = { ...before, doing: undefined, paused: undefined };
  if (doing === undefined) return { after: idle };
  if (width !== 1) {
    const together = Math.min(among, width ?? WIDEST * NARROWING);
    return { after: { ...idle, width: Math.ceil(together / NARROWING) } };
  }
  if (!isBlamed(position, before)) return { after: { ...idle, blamed: [position, last], deathsAlone: 1 } };
  if (!paused) return { after: { ...idle, deathsAlone: before.deathsAlone + 1 } };
  return { after: { ...idle, blamed: undefined, deathsAlone: 0 }, guilty: true };
}

/** Whether this command was running alone, or in a batch that was, at the last death. */
export function isBlamed(position: number, { blamed }: Suspicion): boolean {
  return blamed !== undefined && position >= blamed[0] && position <= blamed[1];
}

/**
 * How long the node must run nothing before it runs this command, or 0. Something outside that kills the process
 * again and again would catch a slow command every time. But it would strike during the pause too, which clears it.
 */
export function pauseBefore(position: number, suspicion: Suspicion): number {
  const { deathsAlone, paused, ranMs } = suspicion;
  if (!isBlamed(position, suspicion) || deathsAlone < DEATHS_BEFORE_PAUSE || paused) return 0;
  return Math.min(3_000 + 4 * ranMs, LONGEST_PAUSE_MS);
}

/** A suspect that has run for this long has outlived by far whatever killed the process, and is cleared. */
export function clearedAfterMs({ ranMs }: Suspicion): number {
  return 2_000 + 4 * ranMs;
}
