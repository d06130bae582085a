import type { Lifetime } from "../base/retrying.ts";
import { type AnyTable, Compaction } from "./compaction.ts";
import { Fenced, type JournalLog } from "./journal_log.ts";
import { PackedMap } from "./packed_map.ts";
import { decodeRecord, encodeRecord, type JournalRecord } from "./record.ts";
import { type Key, Table } from "./table.ts";

/** The start of the name of each table of states. */
const STATES = "state ";
/** How much of a snapshot goes with one commit, at least. */
const SLICE_LENGTH = 256 * 1024;
/** Work pauses while this much waits for a commit. */
const DRAFT_LENGTH = 16 * 1024 * 1024;
/** How long a commit that nobody hurries waits for more to put in it. */
const LINGER_MS = 50;

/**
 * A partition's durable memory: named tables whose writes are committed together. One commit is in flight at a time,
 * and whatever is written meanwhile goes into the next, so the busier a partition is, the larger its commits are.
 */
export class Journal {
  /** While this is set, a commit lingers unless it is hurried. */
  mayLinger = false;
  readonly #log: JournalLog;
  readonly #lifetime: Lifetime;
  readonly #slackLength: number;
  readonly #onFailure: (error: unknown) => void;
  readonly #tables = new Map<string, AnyTable>();
  readonly #beforeCommit: (() => void)[] = [];
  /** Who waits for the commit that is in flight, if one is. */
  #writing: (() => void)[] | undefined;
  /** Who waits for the next commit, if one has been asked for. */
  #asked: (() => void)[] | undefined;
  #hurried = false;
  #stopLingering: (() => void) | undefined;
  #compaction: Compaction | undefined;
  /** How much of the log a recovery would have to read. */
  #length = 0;
  /** Whether nothing has changed since the last snapshot began. */
  #justCompacted = false;

  constructor(log: JournalLog, lifetime: Lifetime, slackLength: number, onFailure: (error: unknown) => void) {
    this.#log = log;
    this.#lifetime = lifetime;
    this.#slackLength = slackLength;
    this.#onFailure = onFailure;
  }

  /** Whether so much waits for a commit that work should pause. */
  get congested(): boolean {
    return this.#writing !== undefined && this.#sum("draftLength") > DRAFT_LENGTH;
  }

  /** Reads the log into the tables and appends an empty record, after which no earlier owner can commit. */
  async takeOver(): Promise<void> {
    while (true) {
      const before = this.#log.tail;
      for await (const record of this.#log.records()) this.#apply(decodeRecord(record), record.length);
      try {
        return await this.#log.append(encodeRecord([]));
      } catch (error) {
        // The last owner got another commit in. Unless it is unreadable, catch up with it.
        if (!(error instanceof Fenced) || this.#log.tail === before) throw error;
      }
    }
  }

  table<K extends Key>(name: string): Table<K> {
    return this.#table(name) as Table<K>;
  }

  /** The states of a type's actors. There may be millions. */
  states(type: string): Table<string, PackedMap> {
    return this.#table(STATES + type) as Table<string, PackedMap>;
  }

  /** Registers something that writes its rows only when a commit is about to be made. */
  beforeCommit(write: () => void): void {
    this.#beforeCommit.push(write);
  }

  /** Asks for a commit. */
  commitSoon(): void {
    if (this.#asked !== undefined) return;
    this.#asked = [];
    if (this.#writing === undefined) this.#schedule();
  }

  /** Keeps the next commit from lingering. */
  hurry(): void {
    this.#hurried = true;
    if (this.#stopLingering === undefined) return;
    this.#stopLingering();
    this.#schedule();
  }

  /** Calls `then` once every commit that has been asked for is made, which may be at once; or never, if one fails. */
  afterCommit(then: () => void): void {
    const waiting = this.#asked ?? this.#writing;
    if (waiting === undefined) then();
    else waiting.push(then);
  }

  /** Resolves with true once every commit that has been asked for is made, or with false if the partition stops. */
  committed(): Promise<boolean> {
    const { signal } = this.#lifetime;
    return new Promise((resolve) => {
      const done = (): void => {
        signal.removeEventListener("abort", done);
        resolve(!signal.aborted);
      };
      signal.addEventListener("abort", done);
      if (signal.aborted) done();
      else this.afterCommit(done);
    });
  }

  /** Commits the writes that nobody was in a hurry for, and deletes what a snapshot has replaced. */
  tidy(): Promise<void> {
    if (this.#sum("draftLength") > 0 || this.#overgrown) this.commitSoon();
    return this.#log.trim();
  }

  /** Whether a snapshot is due. Straight after one it is not, however small the slack, or it would never rest. */
  get #overgrown(): boolean {
    return this.#length > 2 * this.#sum("length") + this.#slackLength && !this.#justCompacted;
  }

  #schedule(): void {
    const { clock } = this.#lifetime;
    this.#stopLingering = this.mayLinger && !this.#hurried ? clock.after(LINGER_MS, this.#commit) : undefined;
    if (this.#stopLingering === undefined) clock.soon(this.#commit);
  }

  readonly #commit = (): void => void this.#write().catch(this.#onFailure);

  async #write(): Promise<void> {
    this.#stopLingering = undefined;
    this.#hurried = false;
    for (const write of this.#beforeCommit) write();
    const waiting = this.#writing = this.#asked!;
    this.#asked = undefined;
    if (this.#overgrown && this.#compaction === undefined) {
      this.#compaction = new Compaction(this.#log.tail, this.#tables);
      this.#justCompacted = true;
    }
    const compaction = this.#compaction;
    const snapshot = compaction?.slice(Math.max(SLICE_LENGTH, this.#sum("draftLength"))) ?? [];
    const changes: JournalRecord = [];
    for (const [name, table] of this.#tables) if (table.draftLength > 0) changes.push([name, table.cut()]);
    const record = encodeRecord(snapshot.concat(changes));

    await this.#log.append(record, compaction?.finished ? compaction.base : undefined);

    this.#apply(changes, record.length);
    if (changes.length > 0) this.#justCompacted = false;
    if (compaction !== undefined) this.#advance(compaction, record.length);
    this.#writing = undefined;
    if (this.#asked !== undefined) this.#schedule();
    for (const then of waiting) then();
  }

  #advance(compaction: Compaction, written: number): void {
    compaction.length += written;
    if (!compaction.finished) return this.commitSoon();
    this.#compaction = undefined;
    this.#length = compaction.length;
  }

  #apply(changes: JournalRecord, length: number): void {
    for (const [name, rows] of changes) this.#table(name).apply(rows);
    // Each message costs the stream more than its record.
    this.#length += length + 200;
  }

  #table(name: string): AnyTable {
    let table = this.#tables.get(name);
    if (table === undefined) {
      this.#tables.set(name, table = new Table(name.startsWith(STATES) ? new PackedMap() : new Map()));
    }
    return table;
  }

  #sum(field: "length" | "draftLength"): number {
    let sum = 0;
    for (const table of this.#tables.values()) sum += table[field];
    return sum;
  }
}
