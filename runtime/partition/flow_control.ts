import type { Journal } from "../journal/journal.ts";
import type { Outbox } from "./outbox.ts";
import type { InboxReader, ReadAhead } from "./read_ahead.ts";

/** Work pauses while this much waits for a commit. */
const UNCOMMITTED_BYTES = 16 * 1024 * 1024;
/** Adding up the journal's tables costs more than a short turn does, so it is done for one turn in this many. */
const TURNS_PER_CHECK = 16;

/** What flow control looks at. */
export interface FlowOptions {
  readonly journal: Pick<Journal, "backlogLength" | "afterCommit">;
  readonly outbox: Pick<Outbox, "uncommittedBytes" | "undeliveredBytes" | "unstoredBytes" | "refused" | "listener">;
  readonly outboxBytes: number;
  readonly readAhead: ReadAhead;
  /** Deletes from the inbox what this partition has read. */
  readonly trimInbox: () => Promise<void>;
  /** Aborts when the partition stops reading. */
  readonly signal: AbortSignal;
}

/**
 * Decides who in a partition must wait for room. Nothing else does.
 *
 * | Who     | Waits for                                     | Frees                                   |
 * | ------- | --------------------------------------------- | --------------------------------------- |
 * | Commits | NATS alone                                    | What waits for a commit                 |
 * | Stores  | NATS alone                                    | The outbox's outcomes and dead letters  |
 * | Intake  | Commits; stores; the node's read-ahead        | The inbox                               |
 * | Turns   | Commits; stores; sends                        | The read-ahead                          |
 * | Sends   | Room in the inbox                             | The rest of the outbox                  |
 *
 * The last three could form a circle: turns wait for sends, sends for intake, and intake for turns. It would close only
 * when the inbox refuses sends and the read-ahead is full. Just then turns are the work that frees room, and work that
 * frees room never waits for room: they do not wait for sends, and the outbox grows past its bound instead.
 *
 * A turn may also wait for something that comes through the inbox, such as a signal or another actor's result. Its
 * actor's commands must not count against the read-ahead meanwhile, or intake would be waiting for itself.
 *
 * Nobody polls. Those who wait are looked at again after a commit, a delivery or a refusal, and when intake comes up
 * against the read-ahead.
 */
export class FlowControl implements InboxReader {
  readonly trimInbox: () => Promise<void>;
  readonly #journal: FlowOptions["journal"];
  readonly #outbox: FlowOptions["outbox"];
  readonly #outboxBytes: number;
  readonly #readAhead: ReadAhead;
  readonly #signal: AbortSignal;
  /** The actors whose next turn waits for room. */
  readonly #waitingActors: { wake(): void }[] = [];
  #waitingIntake: (() => void) | undefined;
  #untilCheck = 0;
  #awaitsCommit = false;

  constructor({ journal, outbox, outboxBytes, readAhead, trimInbox, signal }: FlowOptions) {
    this.trimInbox = trimInbox;
    this.#journal = journal;
    this.#outbox = outbox;
    this.#outboxBytes = outboxBytes;
    this.#readAhead = readAhead;
    this.#signal = signal;
    readAhead.join(this, signal);
    signal.addEventListener("abort", () => this.#waitingIntake?.());
    outbox.listener = {
      onRoom: () => this.review(),
      onRefusal: () => {
        this.review();
        return readAhead.trimInbox();
      },
    };
  }

  /** Whether intake may take another message now. If not, it waits for `roomForMessage`. */
  get mayTakeMessage(): boolean {
    return this.#readAhead.open && !this.#intakeMustWait();
  }

  /** Resolves when intake may take another message, or the partition has stopped reading. */
  async roomForMessage(): Promise<void> {
    await this.roomForBatch();
    await this.#readAhead.room(this.#signal);
  }

  /** Resolves when intake may start on the messages that it has pulled, or the partition has stopped reading. */
  async roomForBatch(): Promise<void> {
    if (this.#signal.aborted || !this.#intakeMustWait()) return;
    await new Promise<void>((go) => this.#waitingIntake = go);
  }

  /** Whether an actor must wait before its next turn. If so, it is woken when there is room. */
  holdsBack(actor: { wake(): void }): boolean {
    if (!this.#turnsMustWait()) return false;
    this.#waitingActors.push(actor);
    return true;
  }

  /** Wakes those who need not wait any more. */
  review(): void {
    if (this.#signal.aborted) return;
    if (this.#waitingIntake !== undefined && !this.#intakeMustWait()) {
      this.#waitingIntake();
      this.#waitingIntake = undefined;
    }
    if (this.#waitingActors.length === 0 || this.#turnsMustWait()) return;
    for (const actor of this.#waitingActors.splice(0)) actor.wake();
  }

  #intakeMustWait(): boolean {
    return this.#outbox.unstoredBytes > this.#outboxBytes || this.#commitsAreBehind();
  }

  #turnsMustWait(): boolean {
    if (this.#intakeMustWait()) return true;
    if (this.#outbox.undeliveredBytes <= this.#outboxBytes) return false;
    const turnsFreeRoom = this.#outbox.refused && this.#readAhead.full;
    return !turnsFreeRoom;
  }

  /** If they are, it arranges a review for when they may have caught up. */
  #commitsAreBehind(): boolean {
    if (this.#awaitsCommit) return true;
    let bytes = this.#outbox.uncommittedBytes;
    if (--this.#untilCheck < 0) {
      this.#untilCheck = TURNS_PER_CHECK;
      bytes += this.#journal.backlogLength;
    }
    if (bytes <= UNCOMMITTED_BYTES) return false;
    this.#awaitsCommit = true;
    this.#journal.afterCommit(() => {
      this.#awaitsCommit = false;
      this.#untilCheck = 0;
      this.review();
    });
    return true;
  }
}
