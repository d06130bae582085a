import type { Clock } from "../base/clock.ts";
import type { Limits } from "../base/limits.ts";
import type { Log } from "../base/log.ts";

/**
 * Intake steps aside after this many commands, so that executors keep up with it. A command that ends before the next
 * commit is never written to the journal, and an urgent one is not stuck behind a long burst of parsing.
 */
const COMMANDS_PER_BURST = 2048;
/** About what a command takes in memory, beside its input. */
const COMMAND_BYTES = 400;

/** A partition that is reading its share of the inbox. */
export interface InboxReader {
  /** Called when a reader on this node starts to wait because the bound is reached. */
  review(): void;
  /** Deletes from the inbox what it has read. */
  trimInbox(): Promise<void>;
}

/** The node's bound on commands that it has read and not finished. Its partitions share it. */
export class ReadAhead {
  commands = 0;
  /** The unfinished commands that do not count, because they wait for long, or for something in the inbox. */
  aside = 0;
  asideBytes = 0;
  bytes = 0;
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #log: Log;
  #burst = 0;
  /** Readers that wait for the next burst, in order. */
  readonly #waiting: (() => void)[] = [];
  /** Readers that wait for commands to end. */
  readonly #blocked = new Set<() => void>();
  readonly #readers = new Set<InboxReader>();
  #trimming: Promise<unknown> | undefined;
  #unblocking = false;
  #warnedAt = -Infinity;

  constructor(limits: Limits, clock: Clock, log: Log) {
    this.#limits = limits;
    this.#clock = clock;
    this.#log = log;
  }

  /** Whether the bound has been reached. */
  get full(): boolean {
    return this.commands >= this.#limits.readAhead || this.bytes >= this.#limits.readAheadBytes;
  }

  /** Whether the commands that do not count have used up the memory that is allowed them. */
  get asideFull(): boolean {
    return this.aside * COMMAND_BYTES + this.asideBytes >= this.#limits.waitingBytes;
  }

  /** Whether another message may be read now. If not, wait for `room`. */
  get open(): boolean {
    return this.#burst < COMMANDS_PER_BURST && !this.full;
  }

  /** Adds a partition, until the signal aborts. */
  join(reader: InboxReader, signal: AbortSignal): void {
    this.#readers.add(reader);
    signal.addEventListener("abort", () => {
      this.#readers.delete(reader);
      this.#unblock();
    });
  }

  /** Counts commands and the bytes of their input in, or out with negative numbers. */
  add(commands: number, bytes: number): void {
    this.commands += commands;
    this.bytes += bytes;
    if (commands > 0) this.#burst += commands;
    else if (this.#blocked.size > 0 && !this.#unblocking && !this.full) this.#unblockSoon();
  }

  /** Makes room in the inbox without waiting for the partitions' housekeeping, which also mends what fails here. */
  trimInbox(): Promise<unknown> {
    this.#trimming ??= Promise.allSettled([...this.#readers].map((reader) => reader.trimInbox()))
      .finally(() => this.#trimming = undefined);
    return this.#trimming;
  }

  /** Resolves when another message may be read, or the signal that its reader joined with has aborted. */
  async room(signal: AbortSignal): Promise<void> {
    if (!this.full) {
      await new Promise<void>((go) => {
        this.#waiting.push(go);
        if (this.#waiting.length === 1) this.#clock.soon(() => this.#nextBurst());
      });
    }
    while (this.full && !signal.aborted) {
      this.#warn();
      for (const reader of this.#readers) reader.review();
      await new Promise<void>((go) => this.#blocked.add(go));
    }
  }

  /** Not at once: more commands are likely to end in the same moment. */
  #unblockSoon(): void {
    this.#unblocking = true;
    this.#clock.soon(() => {
      this.#unblocking = false;
      this.#unblock();
    });
  }

  /** The first to wake may take all the room, so they take turns at being first. */
  #unblock(): void {
    const [first, ...others] = this.#blocked;
    this.#blocked.clear();
    for (const go of others) go();
    first?.();
  }

  #nextBurst(): void {
    this.#burst = 0;
    this.#waiting.shift()!();
    if (this.#waiting.length > 0) this.#clock.soon(() => this.#nextBurst());
  }

  #warn(): void {
    if (this.#clock.monotonic() < this.#warnedAt + 60_000) return;
    this.#warnedAt = this.#clock.monotonic();
    const message =
      "the read-ahead bound is reached, so new commands wait in the inbox; look for a stuck key or switch";
    this.#log("warn", message, { commands: this.commands, bytes: this.bytes });
  }
}
