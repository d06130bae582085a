import { eligible, type LeaseTable, type Member, ownedBy } from "../node/lease_table.ts";
import type { Damage } from "../node/ownership.ts";
import type { Overrides } from "../node/settings.ts";
import type { World } from "../wire/world.ts";
import type { NodeReport, SwitchReport, TypeReport } from "./node_report.ts";
import { loadOverrides } from "./overrides.ts";
import { type Latency, latencyOf, type RecentCommands, type RecentRequests } from "./recent.ts";
import { askAll } from "./survey.ts";

/** One actor type, over all nodes. Totals count from each node's start. */
export interface TypeStatus extends Omit<TypeReport, "recent" | "paused"> {
  readonly paused: boolean;
  readonly perSecond: RecentCommands["perSecond"];
  readonly waitingMs: Latency;
  readonly handlerMs: Latency;
}

/** One pool, over all nodes. Its limits are for each node, and a `null` is no limit. */
export interface PoolStatus {
  readonly name: string;
  /** Executors that are in use, and that there are. */
  readonly busy: number;
  readonly size: number;
  /** Actors that wait for an executor. */
  readonly ready: number;
  readonly commands: number;
  readonly limits: Readonly<Record<"core" | "max" | "capacity" | "block" | "keepAlive", number | null>>;
}

/** One switch, over all nodes. Its limits are for all of them together, and a `null` is no limit. */
export interface SwitchStatus extends Omit<SwitchReport, "recent" | "limits" | "timeoutMs" | "allowed"> {
  /** How many requests may be in flight at this moment: `limits.inFlight`, or less if the switch is adaptive. */
  readonly allowed: number | null;
  readonly perSecond: RecentRequests["perSecond"];
  readonly answerMs: Latency;
  readonly limits: Readonly<Record<"inFlight" | "rate" | "timeout" | "breakAfter" | "probeEvery", number | null>>;
}

/** One member of the namespace. One that is `silent` did not answer, and is in none of the counts. */
export interface NodeStatus extends Pick<Member, "id" | "host" | "pid"> {
  readonly state: "ready" | "recovering" | "damaged" | "standing by" | "leaving" | "silent";
  readonly partitions: readonly number[];
  readonly startedAt: number | null;
  readonly unfinished: number;
  /** Whether it has reached its read-ahead bound, so that new commands wait in the inbox. */
  readonly full: boolean;
}

/** A whole namespace at one moment. */
export interface Status {
  readonly v: 1;
  readonly namespace: string;
  readonly at: number;
  readonly actors: Readonly<Record<"dormant" | "ready" | "inProgress" | "paused", number>>;
  /** Commands that nodes have read and that have not ended. */
  readonly unfinished: number;
  readonly perSecond: RecentCommands["perSecond"];
  readonly latency: Readonly<Record<"waitingMs" | "handlerMs" | "answerMs", Latency>>;
  readonly types: readonly TypeStatus[];
  readonly pools: readonly PoolStatus[];
  readonly switches: readonly SwitchStatus[];
  readonly nodes: readonly NodeStatus[];
  /** The id of each partition's owner. */
  readonly partitions: LeaseTable["owners"];
  /** The partitions whose journals have lost something. */
  readonly damage: readonly Damage[];
  readonly overrides: Overrides;
}

/** Asks every node, and adds up what they say. */
export async function readStatus(world: World): Promise<Status> {
  const [{ table, answers }, { overrides }] = await Promise.all([
    askAll<NodeReport>(world, "report"),
    loadOverrides(world),
  ]);
  const types = answers.flatMap((report) => report.types);
  const pools = answers.flatMap((report) => report.pools);
  const switches = answers.flatMap((report) => report.switches);
  const { paused, unfinished } = totals(answers, "paused", "unfinished");
  const { ready, active, parked } = totals(pools, "ready", "active", "parked");
  const { perSecond, ...latency } = recently(types);
  return {
    v: 1,
    namespace: world.broker.subjects.namespace,
    at: world.clock.now(),
    actors: { ...totals(types, "dormant"), ready, inProgress: Math.max(0, active + parked - paused), paused },
    unfinished,
    perSecond,
    latency: { ...latency, answerMs: latencyOf(switches.map((each) => each.recent.answer)) },
    types: grouped(types, (each) => each.name).map((group) => typeStatus(group, overrides)),
    pools: grouped(pools, (each) => each.name).map(poolStatus),
    switches: grouped(switches, (each) => each.subject).map(switchStatus),
    nodes: table.members.map((member) => nodeStatus(table, member, answers.find(({ node }) => node === member.id))),
    partitions: table.owners,
    damage: answers.flatMap((report) => report.damage ?? []).sort((a, b) => a.partition - b.partition),
    overrides,
  };
}

function typeStatus(reports: TypeReport[], { paused }: Overrides): TypeStatus {
  const { name, pool } = reports[0]!;
  return {
    name,
    pool,
    paused: paused.types.includes(name),
    ...totals(reports, "dormant", "awake", "done", "failed", "superseded", "retries"),
    oldestMs: Math.max(...reports.map((report) => report.oldestMs)),
    ...recently(reports),
  };
}

function poolStatus(reports: NodeReport["pools"]): PoolStatus {
  const { name, core, max, capacity, block, keepAlive } = reports[0]!;
  const { active: busy, size, ready, waiting: commands } = totals(reports, "active", "size", "ready", "waiting");
  return { name, busy, size, ready, commands, limits: { core, max, capacity, block, keepAlive } };
}

function switchStatus(reports: SwitchReport[]): SwitchStatus {
  const { subject, paused, limits, timeoutMs } = reports[0]!;
  // A node of the first release reports none of these three.
  const adaptive = reports.every((report) => report.adaptive === true);
  const allowed = adaptive ? totals(reports, "allowed").allowed : limits.inFlight;
  const limitedBy = reports.find((report) => report.limitedBy)?.limitedBy ?? null;
  return {
    subject,
    paused,
    adaptive,
    allowed,
    limitedBy,
    breaker: reports.find((report) => report.breaker !== "closed")?.breaker ?? "closed",
    ...totals(reports, "inFlight", "queued", "timeouts", "retries"),
    perSecond: totals(reports.map((report) => report.recent.perSecond), "answers", "timeouts"),
    answerMs: latencyOf(reports.map((report) => report.recent.answer)),
    limits: { ...limits, timeout: timeoutMs },
  };
}

function nodeStatus(table: LeaseTable, member: Member, report: NodeReport | undefined): NodeStatus {
  const { id, host, pid } = member;
  const { startedAt = null, unfinished = 0, full = false } = report ?? {};
  let state: NodeStatus["state"] = report?.ready ? "ready" : "recovering";
  if (report?.damage?.some(({ stopped }) => stopped)) state = "damaged";
  if (!eligible(table.members).includes(member)) state = member.leaving ? "leaving" : "standing by";
  if (report === undefined) state = "silent";
  return { id, host, pid, state, partitions: ownedBy(table, id), startedAt, unfinished, full };
}

function recently(reports: readonly TypeReport[]): Pick<TypeStatus, "perSecond" | "waitingMs" | "handlerMs"> {
  return {
    perSecond: totals(reports.map((report) => report.recent.perSecond), "done", "failed", "superseded"),
    waitingMs: latencyOf(reports.map((report) => report.recent.waiting)),
    handlerMs: latencyOf(reports.map((report) => report.recent.handler)),
  };
}

function totals<Name extends string>(
  rows: readonly Record<NoInfer<Name>, number>[],
  ...names: Name[]
): Record<Name, number> {
  const sum = (name: Name): number => Math.round(10 * rows.reduce((total, row) => total + row[name], 0)) / 10;
  return Object.fromEntries(names.map((name) => [name, sum(name)])) as Record<Name, number>;
}

/** Rows with the same name together, in the order of the names. */
function grouped<Row>(rows: readonly Row[], nameOf: (row: Row) => string): Row[][] {
  return [...Map.groupBy(rows, nameOf)].sort(([a], [b]) => a < b ? -1 : 1).map(([, group]) => group);
}
