import { Damaged } from "./message.ts";

/**
 * Evidence of a partition's history, kept apart from its journal: a chain shows a hole in itself, but not that its end,
 * or all of it, has gone. The numbers are sequences of journal messages.
 */
export interface Mark {
  /** The last commit that changed anything. */
  readonly latest: number;
  /** A commit so old that neither a power cut nor a backup of running streams can have left the journal without it. */
  readonly settled: number;
  /** Whether the last node stopped in good order at `latest`, and none has run the partition since. */
  readonly closed?: boolean;
}

/** The streams of a backup may be copied this far apart, beyond the time that a write takes to reach the disk. */
export const BACKUP_SPREAD_MS = 10 * 60_000;

/** Throws if a journal that ends at `tail` lacks more than a power cut or a backup explains. */
export function checkAgainst(mark: Mark | undefined, subject: string, tail: number): void {
  if (mark === undefined || tail >= mark.latest) return;
  if (tail === 0) throw new Damaged(`${subject} is missing: it is empty, but had reached message ${mark.latest}`);
  if (mark.closed || tail < mark.settled) {
    throw new Damaged(`${subject} is cut short: it ends at message ${tail}, but had reached message ${mark.latest}`);
  }
}

/** What a journal that has passed {@link checkAgainst} has lost all the same, if anything. */
export function rollbackOf(mark: Mark | undefined, subject: string, tail: number): string | undefined {
  if (mark === undefined || tail >= mark.latest) return undefined;
  return `${subject} has lost its last commits: it ends at message ${tail}, but had reached message ${mark.latest}`;
}
