import type { AccountLimits, JetStreamAccountStats, JetStreamManager, StreamInfo } from "@nats-io/jetstream";
import { PermissionViolationError } from "@nats-io/transport-node";
import type { Log } from "../../runtime/base/log.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { probeRoom } from "./probes.ts";
import { codeOf, TOO_MANY_STREAMS } from "./streams.ts";

/** The inbox's size, and how it came about. */
export interface InboxSize {
  readonly max_bytes: number;
  /** Lets the next node tell this size from one that an operator has set since. */
  readonly metadata: Record<string, string>;
}

const DEFAULT_INBOX_BYTES = 2 ** 31;
/** However large the inbox, this much beside it is enough for a node to start draining it. */
const MOST_SPARE_BYTES = 2 ** 31;
/** Less than this holds no message of the largest size. */
const LEAST_BYTES = 2 ** 21;
const WANTED = "linefinder.inbox.wanted";
const GIVEN = "linefinder.inbox.given";

/** The account's limits and usage. A user who may not ask for them is taken to have no limits. */
export async function accountOf(manager: JetStreamManager): Promise<JetStreamAccountStats> {
  try {
    return await manager.getAccountInfo();
  } catch (error) {
    if (!isForbidden(error)) throw error;
    return { limits: { max_storage: -1, max_consumers: -1, storage_max_stream_bytes: -1 } } as JetStreamAccountStats;
  }
}

function isForbidden(error: unknown): boolean {
  return error instanceof PermissionViolationError || (error as Error).cause instanceof PermissionViolationError;
}

/** The account's limits on streams with this many copies. A limit of 0 or less is none. */
export function limitsOf(account: JetStreamAccountStats, replicas: number): AccountLimits {
  return (account.tiers?.[`R${replicas}`] ?? account).limits;
}

/**
 * Fits a namespace into the room that the servers and the account have. A full store refuses every write, a lease and a
 * commit too, so an inbox that could fill it could never be drained.
 */
export class Room {
  readonly #manager: JetStreamManager;
  readonly #subjects: Subjects;
  readonly #account: JetStreamAccountStats;
  readonly #replicas: number;
  readonly #log: Log;

  constructor(
    manager: JetStreamManager,
    subjects: Subjects,
    account: JetStreamAccountStats,
    replicas: number,
    log: Log,
  ) {
    this.#manager = manager;
    this.#subjects = subjects;
    this.#account = account;
    this.#replicas = replicas;
    this.#log = log;
  }

  /** Where every stream needs a limit: the room to share out, up to `mostBytes`. */
  measureToShare(asked: number | undefined, mostBytes: number): Promise<number> {
    return this.#measure(Math.min(mostBytes, 4 * Math.max(asked ?? 0, DEFAULT_INBOX_BYTES)));
  }

  /** A stream's limit, where it has this fraction of what the inbox leaves of the shared room. */
  share(sharedBytes: number, fraction: number): number {
    return Math.floor(Math.min(this.#streamBytes, 0.7 * sharedBytes * fraction));
  }

  /** The size of a new inbox. It has a quarter of `sharedBytes`, if the room is being shared out. */
  async sizeNewInbox(asked: number | undefined, sharedBytes: number | undefined): Promise<InboxSize> {
    const wanted = asked ?? DEFAULT_INBOX_BYTES;
    return this.#size(wanted, sharedBytes === undefined ? await this.#fit(wanted, 0) : sharedBytes / 4);
  }

  /** Gives an existing inbox the size that is asked for, or that it was meant to have, as far as there is room. */
  async resizeInbox({ config }: StreamInfo, asked: number | undefined): Promise<void> {
    const { name, max_bytes: held, metadata = {} } = config;
    const meant = metadata[GIVEN] === String(held) ? Number(metadata[WANTED]) : undefined;
    const wanted = asked ?? meant ?? held;
    if (wanted === held && (held < 0 || GIVEN in metadata)) return;
    const fitted = await this.#fit(wanted, Math.max(0, held));
    // It was fitted before, and has no more room now.
    if (wanted === meant && fitted <= held) return;
    // To the server, a limit of 0 is none.
    if (fitted === 0) return;
    // The inbox discards what is new, so a limit below what it holds drops nothing.
    const size = this.#size(wanted, fitted);
    await this.#manager.streams.update(name, { ...size, metadata: { ...metadata, ...size.metadata } });
  }

  /** The most that one stream may be given. */
  get #streamBytes(): number {
    const { storage_max_stream_bytes: limit } = limitsOf(this.#account, this.#replicas);
    return limit > 0 ? limit : Infinity;
  }

  /** The default inbox leaves three quarters of a small store to the other streams, and one that was chosen a half. */
  async #fit(wanted: number, heldBytes: number): Promise<number> {
    const parts = wanted === DEFAULT_INBOX_BYTES ? 4 : 2;
    const roomBytes = heldBytes + await this.#measure(Math.min(parts * wanted, wanted + MOST_SPARE_BYTES) - heldBytes);
    return Math.floor(Math.min(wanted, this.#streamBytes, Math.max(roomBytes / parts, roomBytes - MOST_SPARE_BYTES)));
  }

  #size(wanted: number, mostBytes: number): InboxSize {
    const given = Math.floor(Math.min(wanted, mostBytes, this.#streamBytes));
    if (given < wanted && given > 0) {
      const message = "the inbox is smaller than inboxBytes, to fit the store and leave room for the journal";
      this.#log(wanted === DEFAULT_INBOX_BYTES ? "info" : "warn", message, { inboxBytes: wanted, limit: given });
    }
    return { max_bytes: given, metadata: { [WANTED]: String(wanted), [GIVEN]: String(given) } };
  }

  /** How much of `bytes` is free. */
  async #measure(bytes: number): Promise<number> {
    if (bytes <= 0) return bytes;
    const wanted = Math.min(bytes, this.#accountBytes());
    const most = Math.min(wanted, this.#streamBytes);
    try {
      const found = await probeRoom(this.#manager, this.#subjects, this.#replicas, most, Math.min(bytes, LEAST_BYTES));
      // No more than one stream's worth can be tried, so the rest is taken on trust.
      return found === most ? wanted : found;
    } catch (error) {
      // Neither a user whose permissions name each stream can measure, nor an account that has no stream to spare.
      if (isForbidden(error) || codeOf(error) === TOO_MANY_STREAMS) return wanted;
      throw error;
    }
  }

  /** What is left of the account's own limit. Unless that is by tier, each copy counts against it. */
  #accountBytes(): number {
    const { limits: { max_storage }, storage, reserved_storage } = this.#account;
    if (max_storage <= 0) return Infinity;
    return Math.floor((max_storage - Math.max(storage, reserved_storage)) / this.#replicas);
  }
}
