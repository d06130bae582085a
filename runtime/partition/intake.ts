import { Command } from "../actor/command.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { BrokerError, CommandError } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { quote, shorten, toExactText } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import { type Batch, decodeBatch, type Entry, isAfter } from "../wire/batch.ts";
import type { Broker, Stored } from "../wire/broker.ts";
import { idAt } from "../wire/command_id.ts";
import { unreadable } from "../wire/dead_letter.ts";
import { checkKey, partitionOf, SIGNAL_PREFIX } from "../wire/keys.ts";
import {
  AHEAD_MS,
  checkIssuedAt,
  checkOptions,
  NO_OPTIONS,
  type Options,
  optionsFromHeaders,
} from "../wire/options.ts";
import { failureOf } from "../wire/replies.ts";
import type { Endings } from "./endings.ts";
import type { FlowControl } from "./flow_control.ts";
import type { Ids } from "./ids.ts";
import { InboxTrim } from "./inbox_trim.ts";
import type { Producers } from "./producers.ts";
import { ReadMessages } from "./read_messages.ts";
import type { RecentSends } from "./recent_sends.ts";
import type { TrimPace } from "./trim_pace.ts";

/** What intake works with. */
export interface IntakeOptions {
  readonly partition: number;
  readonly broker: Broker;
  readonly clock: Clock;
  readonly journal: Journal;
  readonly flow: FlowControl;
  readonly trimPace: TrimPace;
  readonly ids: Pick<Ids, "claim">;
  readonly producers: Pick<Producers, "heardFrom">;
  readonly sends: Pick<RecentSends, "take">;
  readonly endings: Pick<Endings, "announce" | "refuseUnreadable">;
  /** Takes each command that has passed its checks. */
  readonly accept: (command: Command) => void;
  /** Called when messages have been read, even if they were known already and so bring on no commit. */
  readonly onRead: () => void;
}

/** How far the inbox has been read: the last message, the latest time on any, and the last position given out. */
type Cursor = [sequence: number, storedAt: number, position: number];

/** Reads a partition's share of the inbox, numbers each command, and hands it to its actor or refuses it. */
export class Intake {
  readonly #options: IntakeOptions;
  readonly #filter: string;
  readonly #counters: Table<string>;
  readonly #prefixLength: number;
  readonly #read: ReadMessages;
  #sequence: number;
  #storedAt: number;
  #position: number;
  /** When the message that is being taken was stored, if the positions of its commands do not say so. */
  #stamp: number | undefined;
  /** How far the present reader has come. */
  #reader: InboxTrim;

  constructor(options: IntakeOptions) {
    const { broker, partition, journal } = options;
    this.#options = options;
    this.#filter = broker.subjects.of("in", partition, ">");
    this.#prefixLength = this.#filter.length - 1;
    this.#counters = journal.table("counters");
    this.#reader = new InboxTrim(options.clock, broker.syncMs);
    [this.#sequence, this.#storedAt, this.#position] = JSON.parse(this.#counters.get("inbox") ?? "[0,0,0]") as Cursor;
    this.#read = new ReadMessages(journal.table("read"), { sequence: this.#sequence, storedAt: this.#storedAt });
  }

  /** Writes how far it has read. */
  write(): void {
    const cursor = JSON.stringify([this.#sequence, this.#storedAt, this.#position] satisfies Cursor);
    if (cursor !== this.#counters.get("inbox")) this.#counters.set("inbox", cursor);
    this.#read.write();
  }

  /** Reads until the signal aborts. */
  follow(lifetime: Lifetime): Promise<void> {
    const { broker, flow, onRead } = this.#options;
    const { signal } = lifetime;
    return keepTrying("read the inbox", lifetime, async () => {
      // From the start each time, and not from the cursor: a restore or a power cut may have renumbered the inbox.
      const reader = this.#reader = new InboxTrim(lifetime.clock, broker.syncMs);
      // The inbox is a log, so everything behind a new message is new.
      let caughtUp = false;
      for await (const messages of broker.read(this.#filter, 1, signal)) {
        await flow.roomForBatch();
        for (const message of messages) {
          if (!flow.mayTakeMessage) await flow.roomForMessage();
          if (signal.aborted) return;
          caughtUp ||= !this.#read.has(message);
          if (caughtUp) this.#take(message);
          reader.noteRead(message);
        }
        if (messages.length > 0) onRead();
      }
    });
  }

  /** Waits until what is in the inbox now has been read, but no longer than `limitMs`. */
  async catchUp(limitMs: number): Promise<void> {
    const { broker, clock } = this.#options;
    const end = clock.monotonic() + limitMs;
    const last = await broker.last(this.#filter).catch((error) => {
      if (!(error instanceof BrokerError)) throw error;
    });
    while (this.#reader.readUpTo < (last?.sequence ?? 0) && clock.monotonic() < end) await sleep(clock, 10);
  }

  /** Whether every message that has been read has been deleted. */
  get trimmed(): boolean {
    return this.#reader.trimmedUpTo >= this.#reader.readUpTo;
  }

  /** Deletes the messages that have been read, once the journal has them; `forRoom`, even if that is not on disk. */
  async trim(forRoom = false): Promise<void> {
    const { broker, journal, partition, trimPace } = this.#options;
    const reader = this.#reader;
    const { readUpTo } = reader;
    if (this.trimmed || !await journal.committed()) return;
    await journal.confirm();
    // A reader that has started over may be reading a renumbered stream.
    if (reader !== this.#reader) return;
    const upTo = forRoom ? readUpTo : reader.allowed(readUpTo);
    if (upTo <= reader.trimmedUpTo) return;
    const trim = async (): Promise<void> => {
      await broker.trim(this.#filter, upTo);
      reader.trimmedUpTo = Math.max(reader.trimmedUpTo, upTo);
    };
    await (forRoom ? trim() : trimPace.offer(partition, trim));
  }

  #take(message: Stored): void {
    this.#sequence = message.sequence;
    this.#storedAt = Math.max(this.#storedAt, message.storedAt);
    this.#read.add(message);
    this.#stamp = this.#stampOf(message);
    this.#options.journal.commitSoon();
    const rest = message.subject.slice(this.#prefixLength);
    const batched = rest === "v1" || rest === "node.v1";
    let read: Batch | Command;
    try {
      const text = toExactText(message.data);
      if (text === undefined) throw new CommandError("bad_input", "the body is not UTF-8: send JSON or an empty body");
      read = batched ? decodeBatch(text) : this.#plain(message, rest, text);
    } catch (error) {
      const { broker: { subjects }, partition, endings } = this.#options;
      const subject = rest.split(".").length === 3 ? subjects.of("cmd", rest) : message.subject;
      const id = idAt(partition, this.#nextPosition(message));
      endings.refuseUnreadable(unreadable(id, subject, batched ? "" : rest, message, failureOf(error)));
      return;
    }
    if (read instanceof Command) this.#admit(read);
    else this.#takeBatch(message, read, rest !== "v1");
  }

  #plain(message: Stored, rest: string, body: string): Command {
    const { type, key, command } = this.#options.broker.subjects.address("cmd", rest);
    const options = this.#dated(optionsFromHeaders(message.headers), message);
    this.#checkHome(type, key);
    return new Command(this.#nextPosition(message), type, key, command, body, this.#claim(type, key, command, options));
  }

  #takeBatch(message: Stored, batch: Batch, trusted: boolean): void {
    const { producers, endings } = this.#options;
    const record = producers.heardFrom(batch.producer, trusted, batch.options?.report !== undefined);
    let shared: Options | undefined;
    for (const entry of batch.commands) {
      const [serial, type, key, name, body, own] = entry;
      const rises = record.last === undefined || isAfter(serial, record.last);
      const send = trusted ? own?.send : undefined;
      const isNew = typeof send === "string"
        ? this.#options.sends.take(batch.producer, send, Number(serial), rises)
        : rises;
      if (!isNew) continue;
      record.last = serial;
      const position = this.#nextPosition(message);
      let command: Command;
      try {
        const options = own === undefined
          ? shared ??= this.#dated(batch.options ? checkOptions(batch.options, trusted) : NO_OPTIONS, message)
          : this.#dated(checkOptions(own, trusted), message);
        checkKey(key);
        this.#checkHome(type, key);
        const producer = options.call || options.report ? batch.producer : undefined;
        command = new Command(position, type, key, name, body, this.#claim(type, key, name, options), producer, serial);
      } catch (error) {
        command = refusable(position, entry, batch, trusted);
        if (command.options.report !== undefined) record.taken++;
        endings.announce(command, failureOf(error));
        continue;
      }
      if (command.options.report !== undefined) record.taken++;
      this.#admit(command);
    }
  }

  /** The same on every replay, and still rising after a restore, because it comes from the time of storage. */
  #nextPosition({ storedAt }: Stored): number {
    this.#position = Math.max(this.#position + 1, storedAt);
    return this.#position;
  }

  /**
   * A position never falls, so it is ahead of a message's own time in two cases. If the server's clock is behind now,
   * the position is the better date. If that clock has been ahead, the position is in the future, and is no date at all.
   */
  #stampOf({ storedAt }: Stored): number | undefined {
    const stamp = Math.floor(storedAt / 1000);
    const byPosition = this.#position / 1000 - AHEAD_MS;
    return byPosition > stamp && byPosition > this.#options.clock.now() ? stamp : undefined;
  }

  /** Adds the time of storage where the position does not give it, and refuses a command that is dated in the future. */
  #dated(options: Options, message: Stored): Options {
    let storedAt = this.#stamp;
    const { issuedAt } = options;
    if (
      issuedAt !== undefined && issuedAt > AHEAD_MS + (storedAt ?? Math.max(this.#position, message.storedAt) / 1000)
    ) {
      // If this node's clock is with the sender's, it is the server's that is behind.
      storedAt = this.#options.clock.now();
      checkIssuedAt(options, storedAt);
    }
    return storedAt === undefined ? options : { ...options, storedAt };
  }

  #checkHome(type: string, key: string): void {
    const { broker, partition } = this.#options;
    const home = partitionOf(type, key, broker.partitions);
    if (home !== partition) {
      throw new CommandError(
        "bad_key",
        `key ${quote(key)} is not UTF-8, or was sent to partition ${partition} for ${home}`,
      );
    }
  }

  #claim(type: string, key: string, name: string, options: Options): Options {
    // A delayed command claimed its id when it was accepted.
    if (options.id === undefined || options.timer !== undefined) return options;
    // A signal is no repeat of the command that waits for it, though both may well have the order's number as their id.
    const own = name.startsWith(SIGNAL_PREFIX) ? { ...options, id: SIGNAL_PREFIX + options.id } : options;
    return this.#options.ids.claim(type, key, own.id!, this.#position) ? own : { ...own, repeat: true };
  }

  #admit(command: Command): void {
    // Nobody waits for the first result, so this repeat has no need of a turn.
    const { repeat, reply, caller } = command.options;
    if (repeat && (command.producer ?? reply ?? caller) === undefined) return;
    this.#options.accept(command);
  }
}

/** An entry that failed its checks, with just enough of its options for the sender to hear of that. */
function refusable(position: number, entry: Entry, batch: Batch, trusted: boolean): Command {
  const [serial, type, key, name, body, { call, report, reply, caller } = batch.options ?? NO_OPTIONS] = entry;
  const options = checkOptions({ call, report, reply, caller }, trusted);
  return new Command(position, shorten(type, 80), shorten(key, 2048), name, body, options, batch.producer, serial);
}
