import { Buffer } from "node:buffer";
import type { Command } from "../actor/command.ts";
import { sleep } from "../base/clock.ts";
import { toMilliseconds } from "../base/duration.ts";
import { CommandError } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import type { Broker } from "../wire/broker.ts";
import type { HistoryPlace } from "../wire/queries.ts";
import type { Outcome } from "../wire/replies.ts";
import type { ActorType } from "../actor/actor_type.ts";
import { findInLine, type Found, HistoryLine, linesWith, packLines, timeOfLine } from "./history_rows.ts";

/** What the history of a partition works with. */
export interface HistoryOptions {
  readonly partition: number;
  readonly broker: Broker;
  readonly journal: Pick<Journal, "table" | "afterCommit" | "commitSoon">;
  readonly lifetime: Lifetime;
  readonly onFailure: (error: unknown) => void;
}

/** Some of a key's endings, how many stored batches are missing, and where older endings may be. */
export interface FoundPage {
  readonly found: readonly Found[];
  readonly lost: number;
  readonly next: HistoryPlace | null;
}

/** A batch's row, under the number of its first line: the number of its last line, and the time of its newest. */
type BatchRow = [last: number, at: number];

/** Even with every character escaped, a line of this length and a full batch fit one message. */
const LINE_LENGTH = 64 * 1024;
const BATCH_BYTES = 512 * 1024;
const BATCH_LINES = 1_024;
const BATCHES_PER_PAGE = 64;
/** What a type has recorded is kept this long once its `history` is taken away, which may be a slip. */
const LEFT_OVER_MS = 35 * 86_400_000;
const EXPIRE_EVERY_MS = 60_000;

/**
 * How one type's commands have ended in one partition. Each commit writes its endings as a line in the journal. Once
 * there are enough lines they become a batch, which moves, compressed, to the history stream. The journal keeps a
 * short row for each batch, so a reader knows what to fetch and notices a batch that is missing.
 */
export class History {
  readonly #options: HistoryOptions;
  readonly #type: string;
  readonly #isOn: boolean;
  readonly #keepMs: number;
  readonly #lines: Table<number>;
  readonly #batches: Table<number>;
  /** The endings of the next commit. */
  #open: HistoryLine[] = [];
  /** The lines that are in no batch yet, oldest first. */
  #loose: { number: number; bytes: number; at: number }[] = [];
  #looseBytes = 0;
  #number = 0;
  #storing: Promise<unknown> = Promise.resolve();
  #lastLook: { now: number; monotonic: number } | undefined;

  constructor(options: HistoryOptions, { name, definition }: ActorType) {
    this.#options = options;
    this.#type = name;
    const keepMs = toMilliseconds(definition.history ?? 0);
    this.#isOn = keepMs > 0;
    this.#keepMs = keepMs || LEFT_OVER_MS;
    this.#lines = options.journal.table(`history ${name}`);
    this.#batches = options.journal.table(`history batches ${name}`);
    for (const [first, [last]] of this.#committedBatches()) {
      this.#number = last;
      if (this.#lines.committed.has(first)) this.#move(first, last);
    }
    for (const [number, line] of this.#linesAfter(this.#number)) this.#addLoose(number, line);
  }

  /** Notes an ending, for the next commit. */
  ended(command: Command, outcome: Outcome): void {
    if (!this.#isOn) return;
    let line = this.#open[this.#open.length - 1];
    if (line === undefined || line.length > LINE_LENGTH) {
      line = new HistoryLine();
      this.#open.push(line);
      this.#options.journal.commitSoon();
    }
    line.add(command, typeof outcome === "string" ? "" : outcome.code);
  }

  /** Writes the endings since the last commit. */
  write(): void {
    if (this.#open.length === 0) return;
    const now = this.#options.lifetime.clock.now();
    for (const open of this.#open.splice(0)) {
      const number = this.#number + 1;
      const line = open.encode(number, now);
      this.#lines.set(number, line);
      this.#addLoose(number, line);
      if (this.#looseBytes >= BATCH_BYTES || this.#loose.length >= BATCH_LINES) this.#closeBatch();
    }
  }

  /** Deletes what is older than the type keeps. */
  async trim(): Promise<void> {
    const { broker, lifetime: { clock } } = this.#options;
    const last = this.#lastLook;
    if (last !== undefined && clock.monotonic() < last.monotonic + EXPIRE_EVERY_MS) return;
    this.#lastLook = { now: clock.now(), monotonic: clock.monotonic() };
    // Two looks must agree, so that a wall clock that is far ahead for a moment deletes nothing.
    const oldest = Math.min(clock.now(), last?.now ?? -Infinity) - this.#keepMs;
    while (this.#loose.length > 0 && this.#loose[0]!.at < oldest) {
      const { number, bytes } = this.#loose.shift()!;
      this.#looseBytes -= bytes;
      this.#lines.set(number, null);
    }
    for (const [first, [, at]] of this.#committedBatches()) {
      if (at >= oldest || this.#lines.committed.has(first)) continue;
      const stored = await broker.last(this.#subjectOf(first));
      if (stored !== undefined) await broker.trim(stored.subject, stored.sequence);
      this.#batches.set(first, null);
    }
  }

  /** A key's committed endings before a place, newest first. */
  async page(key: string, before: HistoryPlace | undefined, limit: number): Promise<FoundPage> {
    const { broker, partition, lifetime: { clock } } = this.#options;
    if (!this.#isOn) {
      const fix = 'give its definition a setting such as history: "35 days"';
      throw new CommandError("rejected", `the type ${this.#type} keeps no history: ${fix}`);
    }
    const [beforeLine, beforeRow] = before ?? [Infinity, 0];
    const oldest = clock.now() - this.#keepMs;
    const needle = JSON.stringify(key);
    const found: Found[] = [];
    let lost = 0;
    /** Takes the key's endings from some lines, and says whether the page is full. */
    const fills = (lines: readonly string[]): boolean => {
      for (const line of lines.toReversed()) {
        if (!line.includes(needle) || timeOfLine(line) < oldest || parseInt(line.slice(1, 20)) > beforeLine) continue;
        for (const each of findInLine(line, key, partition)) {
          if (each.line === beforeLine && each.row >= beforeRow) continue;
          if (found.length === limit) return true;
          found.push(each);
        }
      }
      return false;
    };
    const full = (): FoundPage => ({ found, lost, next: [found.at(-1)!.line, found.at(-1)!.row] });
    const batches = this.#committedBatches();
    if (fills(this.#linesAfter(batches.at(-1)?.[1][0] ?? 0).map(([, line]) => line))) return full();
    const isWanted = ([first, [, at]]: [number, BatchRow]): boolean =>
      at >= oldest && (first < beforeLine || (first === beforeLine && beforeRow > 0));
    for (const [index, [first, [last]]] of batches.filter(isWanted).reverse().entries()) {
      if (index === BATCHES_PER_PAGE) return { found, lost, next: [last + 1, 0] };
      let lines = this.#linesFrom(first, last);
      if (lines.length === 0) {
        const stored = await broker.last(this.#subjectOf(first));
        if (stored === undefined) lost++;
        else lines = linesWith(stored, needle);
      }
      if (fills(lines)) return full();
    }
    return { found, lost, next: null };
  }

  #addLoose(number: number, line: string): void {
    const bytes = Buffer.byteLength(line);
    this.#number = number;
    this.#loose.push({ number, bytes, at: timeOfLine(line) });
    this.#looseBytes += bytes;
  }

  /** The members of a batch are committed before it is stored, so that every owner stores the same bytes. */
  #closeBatch(): void {
    const [first, last] = [this.#loose[0]!.number, this.#number];
    this.#batches.set(first, JSON.stringify([last, Math.max(...this.#loose.map(({ at }) => at))] satisfies BatchRow));
    this.#loose = [];
    this.#looseBytes = 0;
    this.#options.journal.afterCommit(() => this.#move(first, last));
  }

  #move(first: number, last: number): void {
    const { broker, lifetime, lifetime: { clock, signal }, onFailure } = this.#options;
    const stored = this.#storing = this.#storing.then(() => {
      const packed = packLines(this.#linesFrom(first, last));
      return keepTrying("store history", lifetime, () => broker.append(this.#subjectOf(first), packed));
    });
    stored.then(async () => {
      // A power cut may cost the last moments and no more, so older lines stay until their batch must be on the disk.
      const isOld = timeOfLine(this.#lines.committed.get(first)!) < clock.now() - broker.syncMs;
      if (isOld && broker.syncMs > 0) await sleep(clock, 2 * broker.syncMs, signal);
      for (let number = first; number <= last; number++) this.#lines.set(number, null);
    }).catch(onFailure);
  }

  #committedBatches(): [first: number, BatchRow][] {
    return Array.from(this.#batches.committed, ([first, text]): [number, BatchRow] => [first, JSON.parse(text)])
      .sort(([a], [b]) => a - b);
  }

  #linesAfter(number: number): [number, string][] {
    return [...this.#lines.committed].filter(([each]) => each > number).sort(([a], [b]) => a - b);
  }

  /** A batch's lines, which leave the journal all together. */
  #linesFrom(first: number, last: number): string[] {
    const { committed } = this.#lines;
    return committed.has(first) ? Array.from({ length: last - first + 1 }, (_, at) => committed.get(first + at)!) : [];
  }

  #subjectOf(first: number): string {
    return this.#options.broker.subjects.of("history", this.#type, this.#options.partition, first);
  }
}
