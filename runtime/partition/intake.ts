import { Command } from "../actor/command.ts";
import { sleep } from "../base/clock.ts";
import { CommandError } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { quote, shorten, toExactText } from "../base/text.ts";
import { type Batch, decodeBatch, type Entry, isAfter } from "../wire/batch.ts";
import type { Stored } from "../wire/broker.ts";
import { unreadable } from "../wire/dead_letter.ts";
import { checkKey, partitionOf } from "../wire/keys.ts";
import { checkIssuedAt, checkOptions, NO_OPTIONS, type Options, optionsFromHeaders } from "../wire/options.ts";
import { failureOf } from "../wire/replies.ts";
import type { Parts } from "./parts.ts";

/** How far the inbox has been read: the last message, the latest time on any, and the last position given out. */
type Cursor = [sequence: number, storedAt: number, position: number];

/** Reads a partition's share of the inbox, numbers each command, and hands it to its actor or refuses it. */
export class Intake {
  /** Called when messages have been read, even if they were known already and so bring on no commit. */
  onRead: () => void = () => {};
  readonly #filter: string;
  readonly #parts: Parts;
  readonly #accept: (command: Command) => void;
  readonly #prefixLength: number;
  #sequence: number;
  #storedAt: number;
  #position: number;
  /** The last message that this reader has dealt with, as of the next commit, and the last that has been deleted. */
  #reader = { readUpTo: 0, trimmedUpTo: 0 };

  constructor(parts: Parts, accept: (command: Command) => void) {
    const { host, partition, journal } = parts;
    this.#parts = parts;
    this.#accept = accept;
    this.#filter = host.subjects.of("in", partition, ">");
    this.#prefixLength = this.#filter.length - 1;
    const counters = journal.table<string>("counters");
    [this.#sequence, this.#storedAt, this.#position] = JSON.parse(counters.get("inbox") ?? "[0,0,0]") as Cursor;
    journal.beforeCommit(() => {
      const cursor = JSON.stringify([this.#sequence, this.#storedAt, this.#position] satisfies Cursor);
      if (cursor !== counters.get("inbox")) counters.set("inbox", cursor);
    });
  }

  /** Reads until the signal aborts. */
  follow(lifetime: Lifetime): Promise<void> {
    const { host: { broker, readAhead }, journal, outbox } = this.#parts;
    const { clock, signal } = lifetime;
    return keepTrying("read the inbox", lifetime, async () => {
      // From the start each time, and not from the cursor: a restore or a power cut may have renumbered the inbox.
      const reader = this.#reader = { readUpTo: 0, trimmedUpTo: 0 };
      for await (const messages of broker.read(this.#filter, 1, signal)) {
        while (!signal.aborted && (journal.congested || outbox.blocked)) await sleep(clock, 10, signal);
        for (const message of messages) {
          if (!readAhead.open) await readAhead.room(signal);
          if (signal.aborted) return;
          if (message.sequence > this.#sequence || message.storedAt > this.#storedAt) this.#take(message);
          reader.readUpTo = message.sequence;
        }
        if (messages.length > 0) this.onRead();
      }
    });
  }

  /** Deletes the messages that have been read, once the journal has them. */
  async trim(): Promise<void> {
    const { host, journal } = this.#parts;
    const reader = this.#reader;
    const { readUpTo } = reader;
    // A reader that has started over may be reading a renumbered stream.
    if (readUpTo === reader.trimmedUpTo || !await journal.committed() || reader !== this.#reader) return;
    await host.broker.trim(this.#filter, readUpTo);
    reader.trimmedUpTo = readUpTo;
  }

  #take(message: Stored): void {
    this.#sequence = message.sequence;
    this.#storedAt = Math.max(this.#storedAt, message.storedAt);
    this.#parts.journal.commitSoon();
    const rest = message.subject.slice(this.#prefixLength);
    const batched = rest === "v1" || rest === "node.v1";
    let read: Batch | Command;
    try {
      const text = toExactText(message.data);
      if (text === undefined) throw new CommandError("bad_input", "the body is not UTF-8: send JSON or an empty body");
      read = batched ? decodeBatch(text) : this.#plain(message, rest, text);
    } catch (error) {
      const { host: { subjects }, partition, outbox } = this.#parts;
      const subject = rest.split(".").length === 3 ? subjects.of("cmd", rest) : message.subject;
      const id = `${partition}-${this.#nextPosition(message)}`;
      return void outbox.parcel.letters.push(unreadable(id, subject, batched ? "" : rest, message, failureOf(error)));
    }
    if (read instanceof Command) this.#admit(read);
    else this.#takeBatch(message, read, rest !== "v1");
  }

  #plain(message: Stored, rest: string, body: string): Command {
    const { type, key, command } = this.#parts.host.subjects.address("cmd", rest);
    const options = optionsFromHeaders(message.headers);
    this.#check(type, key, options, message);
    return new Command(this.#nextPosition(message), type, key, command, body, this.#claim(type, key, options));
  }

  #takeBatch(message: Stored, batch: Batch, trusted: boolean): void {
    const { host, producers, endings } = this.#parts;
    const record = producers.heardFrom(batch.producer, trusted, batch.options?.report !== undefined, host.clock.now());
    let shared: Options | undefined = batch.options === undefined ? NO_OPTIONS : undefined;
    for (const entry of batch.commands) {
      const [serial, type, key, name, body, own] = entry;
      if (record.last !== undefined && !isAfter(serial, record.last)) continue;
      record.last = serial;
      const position = this.#nextPosition(message);
      let command: Command;
      try {
        const options = own === undefined
          ? shared ??= checkOptions(batch.options!, trusted)
          : checkOptions(own, trusted);
        checkKey(key);
        this.#check(type, key, options, message);
        const producer = options.call || options.report ? batch.producer : undefined;
        command = new Command(position, type, key, name, body, this.#claim(type, key, options), producer, serial);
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
    return this.#position = Math.max(this.#position + 1, storedAt);
  }

  #check(type: string, key: string, options: Options, message: Stored): void {
    const { host: { broker }, partition } = this.#parts;
    checkIssuedAt(options, message.storedAt / 1000);
    const home = partitionOf(type, key, broker.partitions);
    if (home !== partition) {
      throw new CommandError(
        "bad_key",
        `key ${quote(key)} is not UTF-8, or was sent to partition ${partition} for ${home}`,
      );
    }
  }

  #claim(type: string, key: string, options: Options): Options {
    const { ids, host } = this.#parts;
    if (options.id === undefined || ids.claim(type, key, options.id, host.clock.now())) return options;
    return { ...options, repeat: true };
  }

  #admit(command: Command): void {
    // Nobody waits for the first result, so this repeat has no need of a turn.
    if (command.options.repeat && command.producer === undefined && command.options.reply === undefined) return;
    this.#parts.unfinished.add(command);
    this.#accept(command);
  }
}

/** An entry that failed its checks, with just enough of its options for the sender to hear of that. */
function refusable(position: number, entry: Entry, batch: Batch, trusted: boolean): Command {
  const [serial, type, key, name, body, { call, report, reply } = batch.options ?? NO_OPTIONS] = entry;
  const options = checkOptions({ call, report, reply }, trusted);
  return new Command(position, shorten(type, 80), shorten(key, 2048), name, body, options, batch.producer, serial);
}
