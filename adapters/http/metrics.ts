import process from "node:process";
import { BUCKETS_MS, Histogram } from "../../runtime/base/meter.ts";
import { ownedBy } from "../../runtime/node/lease_table.ts";
import { atMost } from "../../runtime/base/retrying.ts";
import type { Node } from "../../runtime/node/node.ts";
import { censusOf, listSwitches } from "../../runtime/operations/census.ts";
import type { StreamSize } from "../../runtime/wire/broker.ts";
import type { World } from "../../runtime/wire/world.ts";

/** Prometheus's text format. */
export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** What NATS holds for the whole namespace. */
type Backlog = Readonly<Record<"inbox" | "dead", StreamSize>>;

/** Well within the ten seconds that Prometheus gives a scrape. */
const BACKLOG_MS = 3_000;

type Labels = Readonly<Record<string, string>>;
/** A value, or one for each value of a further label. */
type Reading = number | boolean | Histogram | readonly [label: string, values: Readonly<Record<string, number>>];
/** A name that ends in `_total` is a counter. */
type Family<Row> = readonly [name: string, help: string, read: (row: Row) => Reading];

/** One node's metrics. Labels are names of types, pools and a bounded number of switches, and never keys. */
export function renderMetrics(node: Node): string {
  const own = [ofNode, ofDamage, ofTypes, ofPools, ofSwitches].flatMap((linesOf) => linesOf(node));
  return [...own, ""].join("\n");
}

/** The namespace's metrics, or none if NATS is too slow. A gap is better than a false zero, or no scrape at all. */
export async function renderBacklog({ broker, clock }: World): Promise<string> {
  let backlog: Backlog | undefined;
  const sizes = Promise.all([broker.sizeOf(broker.subjects.of("in")), broker.sizeOf(broker.subjects.of("dead"))]);
  await atMost(clock, BACKLOG_MS, sizes.then(([inbox, dead]) => backlog = { inbox, dead }));
  return [...ofBacklog(backlog), ""].join("\n");
}

function ofBacklog(backlog: Backlog | undefined): string[] {
  return render(backlog === undefined ? [] : [backlog], () => ({}), [
    ["inbox_messages", "Messages in the namespace's inbox. A batch of commands is one.", (b) => b.inbox.messages],
    ["inbox_bytes", "The size of those messages.", (b) => b.inbox.bytes],
    ["dead_letters", "Dead letters in the namespace.", (b) => b.dead.messages],
  ]);
}

function ofNode(node: Node): string[] {
  const { readAhead, limits, pauses, world: { broker } } = node;
  const { members, owners } = node.leases.table;
  return render([node], () => ({}), [
    ["ready", "Whether the node holds its lease and runs all of its partitions.", () => node.ready],
    ["nodes", "Members of the namespace, as this node last saw it.", () => members.length],
    ["partitions_running", "Partitions that are running on this node.", () => node.partitions.size],
    ["partitions_configured", "Partitions in the namespace.", () => owners.length],
    [
      "unfinished_commands",
      "Commands that the node has read and that have not ended.",
      () => readAhead.commands + readAhead.aside,
    ],
    ["unfinished_commands_limit", "The read-ahead bound on unfinished commands.", () => limits.readAhead],
    ["intake_full", "Whether a read-ahead bound is reached, so that commands wait in the inbox.", () => readAhead.full],
    ["pauses", "Types and keys that an operator has paused.", () => pauses.size],
    ["nats_reconnects_total", "Times that the connection to NATS has come back.", () => broker.reconnects],
    ["resident_memory_bytes", "Memory that the process holds.", () => process.memoryUsage.rss()],
  ]);
}

function ofDamage({ id, leases, damage }: Node): string[] {
  const stopped = (partition: number): boolean | undefined => damage.find((d) => d.partition === partition)?.stopped;
  return render(ownedBy(leases.table, id), (partition) => ({ partition: String(partition) }), [
    ["partition_damaged", "Whether it is stopped because its journal is damaged.", (p) => stopped(p) === true],
    ["partition_rolled_back", "Whether it runs without its last commits.", (p) => stopped(p) === false],
  ]);
}

function ofTypes(node: Node): string[] {
  const types = [...node.types.all].map(([type, { meter }]) => ({ type, meter, ...censusOf(node, type) }));
  return render(types, ({ type }) => ({ type }), [
    ["commands_total", "Commands that have ended.", ({ meter: { done, failed, superseded } }) => [
      "status",
      { done, failed, superseded },
    ]],
    ["command_retries_total", "Attempts at a command that failed and were to be repeated.", (t) => t.meter.retries],
    ["command_wait_seconds", "Time from being stored to starting.", (t) => t.meter.waitingMs],
    ["handler_seconds", "Time for which an attempt held an executor.", (t) => t.meter.handlerMs],
    ["oldest_command_seconds", "Age of the oldest command that has not ended.", (t) => t.oldestMs / 1000],
    ["actors", "Actors with only state, with commands, and with commands that are paused.", (t) => [
      "phase",
      { dormant: t.dormant, awake: t.awake - t.paused, paused: t.paused },
    ]],
  ]);
}

function ofPools({ types }: Node): string[] {
  const pools = [...types.pools].map(([pool, { stats }]) => ({ pool, ...stats }));
  return render(pools, ({ pool }) => ({ pool }), [
    ["pool_actors", "Actors that wait for an executor, hold one, or are in progress without one.", (p) => [
      "phase",
      { ready: p.ready, running: p.active, parked: p.parked },
    ]],
    ["pool_commands", "Commands in the mailboxes of the pool.", (p) => p.waiting],
    ["pool_executors", "Executors, busy or idle.", (p) => p.size],
    ["pool_executors_limit", "The most executors that the pool may have.", (p) => p.max],
  ]);
}

function ofSwitches({ switches }: Node): string[] {
  return render(listSwitches(switches), ({ subject }) => ({ subject }), [
    ["switch_in_flight", "Requests that await an answer.", (s) => s.inFlight],
    ["switch_in_flight_limit", "The most requests in flight, for all nodes together.", (s) => s.limits.inFlight],
    ["switch_in_flight_allowed", "The most requests in flight on this node at this moment.", (s) => s.allowed],
    ["switch_at_limit", "Whether requests wait for room in flight.", (s) => ![null, "rate"].includes(s.limitedBy)],
    ["switch_at_rate_limit", "Whether requests wait because of the rate.", (s) => s.limitedBy === "rate"],
    ["switch_queued", "Requests that wait to be sent.", (s) => s.queued],
    ["switch_down", "Whether the breaker is open.", (s) => s.breaker !== "closed"],
    ["switch_paused", "Whether an operator has paused the switch.", (s) => s.paused],
    ["switch_answer_seconds", "Time from sending a request to its answer.", (s) => s.meter.answerMs],
    ["switch_timeouts_total", "Attempts that were not answered in time.", (s) => s.meter.timeouts],
    ["switch_retries_total", "Attempts that failed and were to be repeated.", (s) => s.meter.retries],
  ]);
}

function render<Row>(rows: readonly Row[], labelsOf: (row: Row) => Labels, families: readonly Family<Row>[]): string[] {
  if (rows.length === 0) return [];
  return families.flatMap(([suffix, help, read]) => {
    const name = `linefinder_${suffix}`;
    const readings = rows.map(read);
    const kind = readings[0] instanceof Histogram ? "histogram" : name.endsWith("_total") ? "counter" : "gauge";
    const samples = readings.flatMap((reading, index) => samplesOf(name, labelsOf(rows[index]!), reading));
    return [`# HELP ${name} ${help}`, `# TYPE ${name} ${kind}`, ...samples];
  });
}

function samplesOf(name: string, labels: Labels, reading: Reading): string[] {
  if (typeof reading !== "object") return [sample(name, labels, Number(reading))];
  if (!(reading instanceof Histogram)) {
    const [label, values] = reading;
    return Object.entries(values).map(([each, value]) => sample(name, { ...labels, [label]: each }, value));
  }
  let total = 0;
  const buckets = reading.counts.map((count, bucket) => {
    total += count;
    return sample(`${name}_bucket`, { ...labels, le: spell((BUCKETS_MS[bucket] ?? Infinity) / 1000) }, total);
  });
  return [...buckets, sample(`${name}_sum`, labels, reading.sumMs / 1000), sample(`${name}_count`, labels, total)];
}

/** A label's value is a name or a subject, and so holds no line break. */
function sample(name: string, labels: Labels, value: number): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&")}"`);
  return `${name}${pairs.length === 0 ? "" : `{${pairs.join(",")}}`} ${spell(value)}`;
}

function spell(value: number): string {
  return value === Infinity ? "+Inf" : String(value);
}
