import { CommandError, messageOf, UsageError } from "../base/errors.ts";
import { atMost, keepTrying } from "../base/retrying.ts";
import { quote } from "../base/text.ts";
import type { World } from "../wire/world.ts";
import { askCommands } from "./catalogue.ts";
import type { ErrorsList, ListedRow, LoadPolicy, RowMapping } from "./load_policy.ts";
import { RowLog } from "./row_log.ts";
import { isFree, isUnderWay, type Loader, newSource, type Run, type RunView, totalsOf, viewOf } from "./run.ts";
import { RunLease } from "./run_lease.ts";
import { RunStore } from "./run_store.ts";
import type { Source } from "./source.ts";
import { loadSource, type SharedLoad } from "./source_load.ts";
import { stallLimitOf, withStallLimit } from "./stall_limit.ts";

/** Which run a load belongs to, and who watches it. */
export interface RunOptions {
  readonly run: string;
  /** Given by a node, which leaves a run alone while another is loading it. */
  readonly job?: string | undefined;
  /** The loader that the node has seen to be gone, and takes the run from. */
  readonly silentLoader?: Loader | undefined;
  /** When the rows' decisions were made. By default each source tells. */
  readonly asOf?: number | undefined;
  /** Stops the loader, and leaves the run to be resumed. */
  readonly signal: AbortSignal;
  /** Is given a way to look at the run, once it has started. */
  readonly onStart?: (view: () => RunView) => void;
}

/** All that a loader is told. */
export interface Load extends LoadPolicy, RunOptions {
  readonly mapping: RowMapping;
  readonly errors?: ErrorsList | undefined;
}

/** All sources together keep to this many outstanding rows, which is a fifth of a node's read-ahead. */
const OUTSTANDING_PER_RUN = 200_000;
const OUTSTANDING_PER_SOURCE = 20_000;
const POLL_MS = 25;
const MOST_SOURCES = 1_000;
/** Outcomes are stored for 35 days, so the totals of a run that is older would not add up. */
const RESUMABLE_MS = 30 * 86_400_000;
const RELEASE_MS = 3_000;

/** Loads sources side by side, and closes them. Gives the run as it ended, or nothing if a node left it to another. */
export async function loadRun(
  world: World,
  sources: readonly Source[],
  options: Load,
): Promise<Run | undefined> {
  await using cleanUp = new AsyncDisposableStack();
  cleanUp.defer(() => atMost(world.clock, RELEASE_MS, Promise.all(sources.map((source) => source.close()))));
  checkOptions(sources, options, world.clock.now());
  const commands = await askCommands(world, options.mapping.actor).catch((error) => {
    throw error instanceof CommandError && error.code === "unknown_type" ? new UsageError(error.message) : error;
  });
  options.mapping.mapper(commands);
  await options.errors?.check();
  const entry = await new RunStore(world).open(options.run, options.job);
  const lease = await RunLease.take(world, entry, (run) => resumed(run, sources, options, world.clock.now()));
  if (lease === undefined) return undefined;
  options.onStart?.(() => viewOf(lease.current, world.clock.now()));

  const ended = new AbortController();
  // Whatever is thrown, the beats must stop, or the run would stay held with nobody loading it.
  cleanUp.defer(() => ended.abort());
  const signal = AbortSignal.any([options.signal, lease.lost, ended.signal]);
  const keeping = lease.keep(signal).catch((error) => ended.abort(error));
  const shared = sharedLoadOf(world, lease, commands, options, signal);
  await Promise.all(sources.map((source) => {
    const record = lease.sources.find(({ name }) => name === source.name)!;
    return loadSource(shared, withStallLimit(source, options, world.clock, signal), record);
  }));
  // While the run is still held: no node takes up one that has ended, so a crash after that would lose the file.
  const unwritten = await writeErrors(world, lease.current, options.errors, signal).catch(messageOf);
  const failure = ended.signal.reason ?? lease.lost.reason;
  ended.abort();
  await keeping;
  if (failure !== undefined) throw new CommandError("unavailable", `run ${quote(entry.name)}: ${failure.message}`);
  if (options.signal.aborted) await atMost(world.clock, RELEASE_MS, lease.release(undefined));
  else await finish(world, lease, unwritten, options.signal);
  return { ...lease.current, loader: undefined };
}

/** A run's bad rows, source by source. */
export async function* badRowsOf(world: World, run: Run): AsyncGenerator<ListedRow> {
  for (const { name, producer, plan, counts } of run.sources) {
    if (counts.failed + counts.refused === 0) continue;
    for await (const rows of new RowLog(world, producer).badRows()) {
      for (const row of rows) yield { ...row, source: name, asOf: run.asOf ?? plan?.asOf };
    }
  }
}

function checkOptions(sources: readonly Source[], options: Load, now: number): void {
  if (sources.length > MOST_SOURCES) throw new UsageError(`a run has at most ${MOST_SOURCES} sources: split it`);
  stallLimitOf(options);
  const { outstanding = 1 } = options;
  if (!Number.isInteger(outstanding) || outstanding < 1) {
    throw new UsageError(`--outstanding must be a whole number from 1, not ${outstanding}`);
  }
  if (options.mark !== undefined && options.outcomes === "problems") {
    throw new UsageError("--mark needs every outcome: leave out --outcomes problems");
  }
  if ((options.asOf ?? 0) > now + 60_000) {
    throw new UsageError(
      "--as-of is in the future, so its rows would outrank later payments: give a time that has passed",
    );
  }
}

/** The run, ready for these sources. It refuses whatever would give a row another meaning than it had. */
function resumed(
  run: Run,
  sources: readonly Source[],
  options: Load,
  now: number,
): Run | undefined {
  if (options.job !== undefined && (!isFree(run, options.silentLoader) || !isUnderWay(run))) return undefined;
  const refuse = (problem: string): never => {
    throw new UsageError(`run ${quote(run.name)} ${problem}, or start a new run with another --run`);
  };
  const mapping = options.mapping.description;
  const planned = run.sources.filter(({ plan }) => plan !== undefined);
  const missing = planned.find(({ name }) => !sources.some((source) => source.name === name));
  if (run.job !== options.job) refuse(`belongs to the job ${run.job}: use "linefinder job resume"`);
  if (run.status === "cancelled") refuse("was cancelled: leave it");
  if (missing !== undefined) refuse(`has the source ${missing.name}: give it again`);
  if (planned.length > 0) {
    if (run.mapping!.toLowerCase() !== mapping.toLowerCase()) refuse(`was started with ${run.mapping}: give the same`);
    if (options.asOf !== undefined && options.asOf !== run.asOf) refuse("has its as-of time: leave out --as-of");
    if (run.status !== "done" && now - run.startedAt > RESUMABLE_MS) refuse("is over 30 days old: leave it");
  }
  // The time keeps a producer's name new even if an earlier start had other sources that were never read.
  const records = sources.map(({ name }, index) => {
    const record = planned.find((each) => each.name === name);
    return record ? { ...record, error: undefined } : newSource(name, `load-${run.id}-${now.toString(36)}-${index}`);
  });
  const finished = run.status === "done" && records.every(({ done }) => done);
  const status = finished || run.status === "paused" ? run.status : "running";
  const asOf = planned.length > 0 ? run.asOf : options.asOf;
  return { ...run, status, mapping, asOf, sources: records, error: undefined };
}

function sharedLoadOf(
  world: World,
  lease: RunLease,
  commands: readonly string[],
  options: Load,
  signal: AbortSignal,
): SharedLoad {
  const { maxErrors = Infinity } = options;
  const count = lease.sources.length;
  let silent = false;
  return {
    world,
    policy: options,
    actor: options.mapping.actor,
    mapper: () => options.mapping.mapper(commands),
    signal,
    asOf: lease.run.asOf,
    window: options.outstanding ?? Math.min(OUTSTANDING_PER_SOURCE, Math.floor(OUTSTANDING_PER_RUN / count)),
    pollMs: POLL_MS * count,
    save: () => lease.save(signal),
    directive() {
      const { failed, refused } = maxErrors === Infinity ? { failed: 0, refused: 0 } : totalsOf(lease.sources);
      if (lease.run.status === "cancelled" || failed + refused > maxErrors) return "stop";
      return lease.run.status === "paused" ? "wait" : "go";
    },
    onPoll(answered) {
      if (!answered && !silent) world.log("warn", "a partition has no node that answers; the load waits for one");
      silent = !answered;
    },
  };
}

async function writeErrors(
  world: World,
  run: Run,
  list: ErrorsList | undefined,
  signal: AbortSignal,
): Promise<undefined> {
  if (list === undefined) return;
  async function* rows(): AsyncGenerator<ListedRow> {
    for await (const row of badRowsOf(world, run)) {
      signal.throwIfAborted();
      yield row;
    }
  }
  await keepTrying("read a run's bad rows", { ...world, signal }, () => list.write(rows()));
}

/** `unwritten` says why there is no errors file. The run is then left to be resumed, which writes it. */
async function finish(
  world: World,
  lease: RunLease,
  unwritten: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const status = unwritten === undefined && lease.sources.every(({ done }) => done) ? "done" : "incomplete";
  await keepTrying("store the run", { ...world, signal }, () => lease.release(status, { error: unwritten }));
  if (unwritten !== undefined) throw new UsageError(unwritten);
}
