import type { Clock } from "../base/clock.ts";
import { Aging, onDiskAfterMs } from "../journal/aging.ts";
import type { Stored } from "../wire/broker.ts";

/** Where a commit is on the disk this soon, every message is kept until then. */
const SHORT_WAIT_MS = 10_000;
/** Elsewhere, a message that has waited this long is. */
const BACKLOG_MS = 30_000;

/**
 * Says how much of what one reader has read may be deleted from the inbox. A deletion reaches the disk at once, and
 * the commit that holds the commands only with the next sync, so a power cut in between takes both copies.
 *
 * Keeping minutes of traffic would cost the server memory and each new owner time. So on a server that syncs rarely,
 * messages that were read promptly go at once: they belong to the last moments that a power cut may take anyway.
 */
export class InboxTrim {
  /** The last message that has been dealt with, as of the next commit, and the last that has been deleted. */
  readUpTo = 0;
  trimmedUpTo = 0;
  readonly #clock: Clock;
  readonly #committed: Aging;
  /** Messages up to this one are kept until their commit is on the disk. */
  #keptUpTo: number;

  constructor(clock: Clock, syncMs: number) {
    this.#clock = clock;
    this.#committed = new Aging(clock, onDiskAfterMs(syncMs));
    this.#keptUpTo = onDiskAfterMs(syncMs) <= SHORT_WAIT_MS ? Infinity : 0;
  }

  /** Call it for each message as it is dealt with. */
  noteRead({ sequence, storedAt }: Stored): void {
    this.readUpTo = sequence;
    // If the two clocks disagree either way, its age is not known.
    if (sequence > this.#keptUpTo && Math.abs(this.#clock.now() - storedAt / 1000) > BACKLOG_MS) {
      this.#keptUpTo = sequence;
    }
  }

  /** The last message that may go, given that all up to `committed` are in the journal by now. */
  allowed(committed: number): number {
    this.#committed.note(committed);
    const onDisk = this.#committed.aged;
    return onDisk >= this.#keptUpTo ? committed : onDisk;
  }
}
