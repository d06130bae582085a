import { sleep } from "../base/clock.ts";
import { UsageError } from "../base/errors.ts";
import type { Options } from "../wire/options.ts";
import type { World } from "../wire/world.ts";
import { Feed, type Frontier } from "./feed.ts";
import { KeyLog } from "./key_log.ts";
import type { LoadPolicy, ToCommand } from "./load_policy.ts";
import { type BadRow, RowLog } from "./row_log.ts";
import type { SourceRecord } from "./run.ts";
import type { Plan, Position, RowBatch, Source } from "./source.ts";
import { sourceError } from "./source_error.ts";
import { markOutcomes, settleBadRows } from "./write_back.ts";

/** What the sources of one run share. */
export interface SharedLoad {
  readonly world: World;
  readonly policy: LoadPolicy;
  /** The actor type that the commands are sent to. */
  readonly actor: string;
  /** Makes one source's way from rows to commands. */
  mapper(): ToCommand;
  /** The as-of time that was given for the run. */
  readonly asOf: number | undefined;
  /** Aborts when the loader must stop at once. */
  readonly signal: AbortSignal;
  /** How many rows of one source may be outstanding. */
  readonly window: number;
  /** How often one source asks what has ended. */
  readonly pollMs: number;
  /** `wait` while the run is paused. After `stop`, what was sent is seen to its end. */
  directive(): "go" | "wait" | "stop";
  /** Stores the run, with this source's record as it is now. */
  save(): Promise<void>;
  /** Hears whether the nodes answered. */
  onPoll(answered: boolean): void;
}

const MARK_EVERY_MS = 1_000;
/** A full window is filled again once it has fallen below this share, so that messages and commits are large. */
const REFILL_BELOW = 7 / 8;

/** Loads one source of a run, from its checkpoint to its end. Whatever keeps it from that is left in its record. */
export async function loadSource(shared: SharedLoad, source: Source, record: SourceRecord): Promise<void> {
  try {
    source.joinRun?.(new KeyLog(shared.world, record.producer, shared.signal), record.plan as Plan | undefined);
    if (record.done) {
      await checkUnchanged(source, record);
      return;
    }
    const { mark } = shared.policy;
    if (mark !== undefined && !source.mark) {
      throw new UsageError("--mark needs a database; this has no table to write to");
    }
    const plan = record.plan as Plan | undefined ?? await source.plan();
    if (mark !== undefined) await source.mark!(mark, []);
    record.plan = plan;
    await shared.save();
    await new SourceLoad(shared, source, record, plan).run();
  } catch (error) {
    if (!shared.signal.aborted) record.error = sourceError(source.name, error).message;
  }
}

/** A finished run sends nothing more, but must not pass for a run of a file that has changed since. */
async function checkUnchanged(source: Source, record: SourceRecord): Promise<void> {
  const plan = record.plan as Plan;
  // A list of keys may have expired, and a read past its end needs none.
  for await (const _ of source.read(plan, plan.keyColumns && plan.size)) return;
}

class SourceLoad {
  readonly #shared: SharedLoad;
  readonly #source: Source;
  readonly #record: SourceRecord;
  readonly #plan: Plan;
  /** What goes with each command. */
  readonly #options: Options;
  readonly #feed: Feed;
  readonly #log: RowLog;
  /** How far the source has been read: as a position, and as a share of all of it. */
  #read: Position | undefined;
  #share = 0;
  /** The next checkpoint, which waits until the partitions have committed all that was sent before it. */
  #pending: { checkpoint: Position | undefined; frontier: Frontier } | undefined;
  #polledAt = -Infinity;

  constructor(shared: SharedLoad, source: Source, record: SourceRecord, plan: Plan) {
    const { world, policy: { priority = "low", outcomes = "all" }, asOf = plan.asOf, signal } = shared;
    this.#shared = shared;
    this.#source = source;
    this.#record = record;
    this.#plan = plan;
    this.#options = { priority, issuedAt: asOf, report: outcomes };
    this.#feed = new Feed(world, record.producer, this.#options, signal);
    this.#log = new RowLog(world, record.producer);
    this.#read = record.checkpoint;
  }

  async run(): Promise<void> {
    const { world, policy: { mark }, signal } = this.#shared;
    const parts = { world, signal, source: this.#source, record: this.#record, log: this.#log, mark };
    await this.#poll();
    const ended = new AbortController();
    const failures: unknown[] = [];
    const fail = (error: unknown): void => {
      failures.push(error);
    };
    const marking = (async () => {
      while (mark !== undefined && !ended.signal.aborted) {
        await sleep(world.clock, MARK_EVERY_MS, ended.signal);
        await markOutcomes(parts);
      }
    })().catch(fail);
    let whole;
    try {
      whole = await this.#send(() => failures.length > 0).catch(fail);
      // Also after a failure, so that the totals and the errors file cover every row that was sent.
      do await this.#poll(); while (!this.#feed.settled);
    } finally {
      ended.abort();
      await marking;
    }
    await settleBadRows(parts).then(() => markOutcomes(parts)).catch(fail);
    if (failures.length > 0) throw failures[0];
    if (whole) Object.assign(this.#record, { done: true, progress: 1 });
  }

  /** Says whether it came to the source's end. */
  async #send(failed: () => boolean): Promise<boolean> {
    const { actor, mapper, directive, window, pollMs, signal, world: { clock } } = this.#shared;
    const feed = this.#feed;
    const toCommand = mapper();
    const { counts } = this.#record;
    const goesOn = (): boolean => directive() !== "stop" && !failed();
    // A refusal stands, though a table's row may since have been mended, or marked out of the query.
    const earlier = await this.#log.refused(signal);
    counts.refused = earlier.count;
    for await (const batch of this.#source.read(this.#plan, this.#read)) {
      for (let index = 0; index < batch.rows.length;) {
        if (clock.monotonic() - this.#polledAt > 4 * pollMs) await this.#poll();
        for (let bound = window; goesOn() && (directive() === "wait" || feed.outstanding >= bound);) {
          const before = feed.outstanding;
          await this.#poll();
          // More room is worth waiting for only while rows are ending: the rest may be stuck at a switch that is down.
          bound = feed.outstanding < before ? window * REFILL_BELOW : window;
        }
        if (!goesOn()) return false;
        const refused: BadRow[] = [];
        for (const end = Math.min(batch.rows.length, index + window - feed.outstanding); index < end;) {
          const row = batch.rows[index++]!;
          if (earlier.positions.has(row.position)) continue;
          const mapped = toCommand(row);
          if ("body" in mapped) {
            const { key, command, body, issuedAt } = mapped;
            const entry = [row.position, actor, key, command, body] as const;
            feed.send(issuedAt === undefined ? entry : [...entry, { ...this.#options, issuedAt }]);
            continue;
          }
          const { position, line, columns, values } = row;
          refused.push({ position, line, columns, values, status: "refused", cause: mapped.refused });
          counts.refused++;
          if (!goesOn()) break;
        }
        await this.#log.add(refused, signal);
        this.#advance(batch, index);
      }
    }
    this.#share = 1;
    return true;
  }

  #advance({ rows, progress }: RowBatch, count: number): void {
    this.#read = rows[count - 1]!.position;
    const batchEnd = Math.min(1, progress / Math.max(1, this.#plan.size));
    this.#share += (batchEnd - this.#share) * count / rows.length;
  }

  /** Learns what the partitions have committed, and moves the checkpoint up to that and no further. */
  async #poll(): Promise<void> {
    const { world: { clock }, pollMs, signal, onPoll } = this.#shared;
    const [feed, record] = [this.#feed, this.#record];
    let answered;
    do {
      await sleep(clock, Math.max(0, Math.min(pollMs, this.#polledAt + pollMs - clock.monotonic())), signal);
      signal.throwIfAborted();
      this.#polledAt = clock.monotonic();
      answered = await feed.refresh();
      onPoll(answered);
    } while (!answered);
    const { done, failed, superseded } = Object.assign(record.counts, feed.counts);
    const ended = done + failed + superseded + record.counts.refused;
    if (this.#share > 0 && ended > 0) record.progress = this.#share * ended / (ended + Math.max(0, feed.outstanding));
    if (this.#pending !== undefined && !feed.hasTaken(this.#pending.frontier)) return;
    record.checkpoint = this.#pending?.checkpoint ?? record.checkpoint;
    this.#pending = { checkpoint: this.#read, frontier: feed.frontier };
  }
}
