import { UsageError } from "./errors.ts";

/** A key's length in UTF-8. Fixed, since publishers and subjects depend on it. */
export const KEY_BYTES = 512;
/** The length of an `Lf-Id` or of a timer's name. */
export const NAME_LENGTH = 512;
/** A command's input or a request's body. Escaped inside a batch, it still fits one message. */
export const INPUT_BYTES = 256 * 1024;
/** A handler's result. Escaped inside a reply, it still fits one message. */
export const RESULT_BYTES = 256 * 1024;
/** How deeply arrays and objects may nest in input, state and results. */
export const NESTING = 128;
/** The requests, the sends and the timers of one turn, each. */
export const EFFECTS_PER_TURN = 10_000;
/** All that one turn passes to `ctx` and returns, apart from its state. It is committed as one record. */
export const TURN_BYTES = 128 * 1024 * 1024;

/** The bounds that an operator can change. */
export interface Limits {
  /** One actor's state as JSON, and likewise its timers. */
  readonly stateBytes: number;
  /** How many commands a node holds that have not ended. Beyond it, commands wait in the inbox. */
  readonly readAhead: number;
  /** The same bound, on the size of their input. */
  readonly readAheadBytes: number;
  /** The memory of the commands that wait for long, and so do not count as read ahead. Beyond it, no long mailbox grows. */
  readonly waitingBytes: number;
  /** How much of a partition's sends, outcomes and dead letters may wait for NATS before its turns pause. */
  readonly outboxBytes: number;
  /** How long an `Lf-Id` is remembered. */
  readonly idMs: number;
  /** How many are remembered in the namespace. Beyond it, the oldest are forgotten early. */
  readonly ids: number;
  /** The same bound, on their size with their results. */
  readonly idBytes: number;
  /** How long a silent node keeps its partitions. */
  readonly leaseMs: number;
  /** How far a partition's journal may outgrow twice its live data before it is compacted. */
  readonly journalSlackBytes: number;
}

export const DEFAULT_LIMITS: Limits = {
  stateBytes: 4 * 1024 * 1024,
  readAhead: 1_000_000,
  readAheadBytes: 512 * 1024 * 1024,
  waitingBytes: 1024 * 1024 * 1024,
  outboxBytes: 64 * 1024 * 1024,
  idMs: 24 * 3_600_000,
  ids: 2_000_000,
  idBytes: 1024 * 1024 * 1024,
  leaseMs: 6_000,
  journalSlackBytes: 4 * 1024 * 1024,
};

/** Checks the limits that an operator has given, and fills their gaps from the defaults. */
export function checkLimits(given: Partial<Limits> = {}): Limits {
  const limits = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of limits) {
    if (!(name in DEFAULT_LIMITS) || typeof value !== "number" || !(value > 0)) {
      throw new UsageError(
        `limits.${name} must be one of ${Object.keys(DEFAULT_LIMITS).join(", ")}, and a number above 0`,
      );
    }
  }
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(limits) };
}
