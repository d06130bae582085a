import type { Lifetime } from "../base/retrying.ts";
import { type AnyTable, Compaction } from "./compaction.ts";
import { giveWay } from "./give_way.ts";
import { Fenced, type JournalLog } from "./journal_log.ts";
import { checkAgainst, type Mark, rollbackOf } from "./mark.ts";
import { PackedMap } from "./packed_map.ts";
import { encodeRecord, type JournalRecord } from "./record.ts";
import { Recovery } from "./recovery.ts";
import { type Key, Table } from "./table.ts";

/** How much of a snapshot goes with one commit, at least. */
const SLICE_LENGTH = 256 * 1024;
/** How much is read before other work has a turn: the node may be running partitions meanwhile. */
const READ_AT_ONCE = 512 * 1024;

/** How a journal is kept. */
export interface JournalOptions {
  /** How far the log may outgrow twice its live rows before it is compacted. */
  readonly slackLength: number;
  /** Whether the table with this name may hold millions of rows, and so is kept outside the heap. */
  readonly isPacked: (table: string) => boolean;
  /** Hears why a commit has failed. Nothing is committed after that. */
  readonly onFailure: (error: unknown) => void;
}

/**
 * A partition's durable memory: named tables whose writes are committed together. One commit is in flight at a time,
 * and whatever is written meanwhile goes into the next, so the busier a partition is, the larger its commits are.
 */
export class Journal {
  /** How long a commit that nobody hurries waits for more to put in it. */
  lingerMs = 0;
  /** Called when a commit is about to be made, to write the rows that were left until then. */
  beforeCommit: () => void = () => {};
  readonly #log: JournalLog;
  readonly #lifetime: Lifetime;
  readonly #options: JournalOptions;
  readonly #tables = new Map<string, AnyTable>();
  readonly #recovery = new Recovery((name) => this.#table(name));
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
  #snapshotAsked = false;
  #latest = 0;
  #readAtOnce = 0;

  constructor(log: JournalLog, lifetime: Lifetime, options: JournalOptions) {
    this.#log = log;
    this.#lifetime = lifetime;
    this.#options = options;
  }

  /** How much waits for the commit that is in flight to end. */
  get backlogLength(): number {
    return this.#writing === undefined ? 0 : this.#sum("draftLength");
  }

  /** The sequence of the last commit that changed anything, or 0 if the partition has no history. */
  get latest(): number {
    return this.#latest;
  }

  /** Whether the server is known to have kept every commit. It is not from a reconnect until it has been asked. */
  get confirmed(): boolean {
    return this.#log.confirmed;
  }

  /** Whether `tidy` has nothing left to delete, now or once a snapshot is on the disk. */
  get trimmed(): boolean {
    return this.#log.trimmed;
  }

  /** Reads what has been committed so far into the tables. It writes nothing, so the owner can go on meanwhile. */
  async catchUp(): Promise<void> {
    for await (const record of this.#log.records()) await this.#read(record);
  }

  /** Goes on from `catchUp` with each commit of the owner, until `signal` aborts. */
  async follow(signal: AbortSignal): Promise<void> {
    let { base } = this.#log;
    for await (const record of this.#log.follow(signal)) {
      await this.#read(record);
      if (this.#log.base > base) this.#length = this.#sum("length");
      base = this.#log.base;
    }
  }

  /**
   * Catches up and appends an empty record, after which no earlier owner can commit. Throws `Damaged`, with nothing
   * written, if the journal lacks what it must have by the mark. If it lacks only its last moments, that is described.
   */
  async takeOver(mark?: Mark): Promise<string | undefined> {
    const log = this.#log;
    for (let fencedAt = -1;;) {
      await this.catchUp();
      this.#recovery.finish();
      const { tail } = log;
      checkAgainst(mark, log.subject, tail);
      try {
        await log.append(encodeRecord([]));
        return rollbackOf(mark, log.subject, tail);
      } catch (error) {
        // The last owner got another commit in. Unless that brought us no further last time, catch up with it.
        if (!(error instanceof Fenced) || tail === fencedAt) throw error;
        fencedAt = tail;
      }
    }
  }

  /** Throws `Fenced` if the server has lost a commit while the connection was down. */
  async confirm(): Promise<void> {
    if (!this.#log.confirmed) await this.#log.confirm();
  }

  table<K extends Key>(name: string): Table<K> {
    return this.#table(name) as Table<K>;
  }

  /** A table for which `isPacked` holds. */
  packedTable(name: string): Table<string, PackedMap> {
    return this.#table(name) as Table<string, PackedMap>;
  }

  /** Asks for a commit. */
  commitSoon(): void {
    if (this.#asked !== undefined) return;
    this.#asked = [];
    if (this.#writing === undefined) this.#schedule();
  }

  /** Asks for a snapshot, however short the log is. */
  compactSoon(): void {
    this.#snapshotAsked = true;
    this.commitSoon();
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

  /** Commits the writes that nobody was in a hurry for, and deletes what a snapshot on the disk has replaced. */
  tidy(): Promise<void> {
    if (this.#sum("draftLength") > 0 || this.#overgrown) this.commitSoon();
    return this.#log.trim();
  }

  /** Whether a snapshot is due. Straight after one it is not, however small the slack, or it would never rest. */
  get #overgrown(): boolean {
    if (this.#snapshotAsked) return true;
    const beyondSlack = this.#length - this.#options.slackLength;
    return beyondSlack > 0 && beyondSlack > 2 * this.#sum("length") && !this.#justCompacted;
  }

  #schedule(): void {
    const { clock } = this.#lifetime;
    this.#stopLingering = this.lingerMs > 0 && !this.#hurried ? clock.after(this.lingerMs, this.#commit) : undefined;
    if (this.#stopLingering === undefined) clock.soon(this.#commit);
  }

  readonly #commit = (): void => void this.#write().catch(this.#options.onFailure);

  async #write(): Promise<void> {
    this.#stopLingering = undefined;
    this.#hurried = false;
    this.beforeCommit();
    const waiting = this.#writing = this.#asked!;
    this.#asked = undefined;
    if (this.#overgrown && this.#compaction === undefined) {
      this.#compaction = new Compaction(this.#log.tail, this.#tables);
      this.#justCompacted = true;
      this.#snapshotAsked = false;
    }
    const compaction = this.#compaction;
    const snapshot = compaction?.slice(Math.max(SLICE_LENGTH, this.#sum("draftLength"))) ?? [];
    const changes: JournalRecord = [];
    for (const [name, table] of this.#tables) if (table.draftLength > 0) changes.push([name, table.cut()]);
    const record = encodeRecord(snapshot.concat(changes));

    await this.#log.append(record, compaction?.finished ? compaction.base : undefined);

    for (const [name, rows] of changes) this.#table(name).apply(rows);
    this.#count(record, changes.length > 0);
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

  async #read(record: Uint8Array): Promise<void> {
    this.#count(record, this.#recovery.read(record));
    this.#readAtOnce += record.length;
    if (this.#readAtOnce < READ_AT_ONCE) return;
    this.#readAtOnce = 0;
    await giveWay(this.#lifetime.clock);
  }

  /** Takes note of the record at the log's tail. */
  #count(record: Uint8Array, hasChanges: boolean): void {
    if (hasChanges) this.#latest = this.#log.tail;
    // Each message costs the stream more than its record.
    this.#length += record.length + 200;
  }

  #table(name: string): AnyTable {
    let table = this.#tables.get(name);
    if (table === undefined) {
      table = new Table(this.#options.isPacked(name) ? new PackedMap() : new Map());
      this.#tables.set(name, table);
    }
    return table;
  }

  #sum(field: "length" | "draftLength"): number {
    let sum = 0;
    for (const table of this.#tables.values()) sum += table[field];
    return sum;
  }
}
