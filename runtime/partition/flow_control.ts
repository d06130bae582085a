import { type Clock, sleep } from "../base/clock.ts";
import type { Journal } from "../journal/journal.ts";
import type { Outbox } from "./outbox.ts";
import type { ReadAhead } from "./read_ahead.ts";

/** Work pauses while this much waits for a commit. */
const UNCOMMITTED_LENGTH = 16 * 1024 * 1024;
/** Work pauses while this much is committed and not delivered. */
const UNDELIVERED_LENGTH = 64 * 1024 * 1024;
/** Adding up what waits costs more than a short turn does, so it is done for one turn in this many. */
const TURNS_PER_CHECK = 16;
const LOOK_EVERY_MS = 10;

/**
 * Decides who in a partition must wait for room. Nothing else does.
 *
 * | Who waits | For what                                                                       |
 * | --------- | ------------------------------------------------------------------------------ |
 * | Intake    | The journal; outcomes and dead letters in the outbox; the node's read-ahead    |
 * | Turns     | The journal; everything in the outbox                                          |
 * | Outbox    | NATS, and for its sends, room in the inbox                                     |
 * | Journal   | NATS alone                                                                     |
 *
 * Intake does not wait for the outbox's sends, because they may be waiting for intake to make room in the inbox.
 */
export class FlowControl {
  readonly #journal: Pick<Journal, "backlogLength">;
  readonly #outbox: Pick<Outbox, "undeliveredLength" | "unstoredLength">;
  readonly #readAhead: ReadAhead;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  /** The actors whose next turn waits for room. */
  #waiting: { wake(): void }[] = [];
  #untilCheck = 0;

  constructor(
    journal: Pick<Journal, "backlogLength">,
    outbox: Pick<Outbox, "undeliveredLength" | "unstoredLength">,
    readAhead: ReadAhead,
    { clock, signal }: { readonly clock: Clock; readonly signal: AbortSignal },
  ) {
    this.#journal = journal;
    this.#outbox = outbox;
    this.#readAhead = readAhead;
    this.#clock = clock;
    this.#signal = signal;
  }

  /** Whether intake may take another message now. If not, it waits for `roomForMessage`. */
  get mayTakeMessage(): boolean {
    return this.#readAhead.open;
  }

  /** Resolves when intake may take another message, or the partition has stopped reading. */
  roomForMessage(): Promise<void> {
    return this.#readAhead.room(this.#signal);
  }

  /** Resolves when intake may start on the messages that it has pulled, or the partition has stopped reading. */
  async roomForBatch(): Promise<void> {
    while (!this.#signal.aborted && this.#isBehind(this.#outbox.unstoredLength)) {
      await sleep(this.#clock, LOOK_EVERY_MS, this.#signal);
    }
  }

  /** Whether an actor must wait before its next turn. If so, it is woken when there is room. */
  holdsBack(actor: { wake(): void }): boolean {
    if (this.#untilCheck-- > 0) return false;
    if (!this.#isBehind(this.#outbox.undeliveredLength)) {
      this.#untilCheck = TURNS_PER_CHECK;
      return false;
    }
    this.#waiting.push(actor);
    if (this.#waiting.length === 1) void this.#wakeWhenRoom();
    return true;
  }

  async #wakeWhenRoom(): Promise<void> {
    do {
      await sleep(this.#clock, LOOK_EVERY_MS, this.#signal);
      if (this.#signal.aborted) return;
    } while (this.#isBehind(this.#outbox.undeliveredLength));
    for (const actor of this.#waiting.splice(0)) actor.wake();
  }

  #isBehind(outboxLength: number): boolean {
    return this.#journal.backlogLength > UNCOMMITTED_LENGTH || outboxLength > UNDELIVERED_LENGTH;
  }
}
