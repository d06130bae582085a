import assert from "node:assert/strict";
import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { Pacer } from "../../adapters/memory/pacer.ts";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { subscriber } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { messageOf } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { toBytes } from "../../runtime/base/text.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import type { NodeSettings } from "../../runtime/node/settings.ts";
import { check, type Ending } from "./checks.ts";
import { Cluster } from "./cluster.ts";
import { type Dice, dice as diceFor } from "./dice.ts";
import { ledger, type Line } from "./ledger.ts";
import { KEYS, Outsiders } from "./outsiders.ts";
import { Sagas } from "./sagas.ts";

const STORM_MS = 20_000;
const LIMIT_MS = 15 * 60_000;

export interface SimulationOptions {
  /** Hears each fault and each line that a node logs. */
  trace?: (line: string) => void;
  /** Breaks each node's broker, to show that the checks notice. */
  sabotage?: (broker: MemoryBroker) => void;
}

/** Runs the real runtime through the storm that a seed chooses, and throws if it breaks a guarantee. */
export async function simulate(seed: number, { trace, sabotage }: SimulationOptions = {}) {
  const dice = diceFor(seed);
  const clock = new VirtualClock();
  const start = clock.now();
  const log: Log = (level, message, fields) =>
    trace?.(`${Math.round(clock.now() - start)} ${level} ${message} ${JSON.stringify(fields ?? {})}`);
  const server = new MemoryServer(clock, dice.between(1, 4));
  const sagas = new Sagas(dice);
  const cluster = new Cluster(server, dice, settingsFor(dice, clock, sagas), log, sabotage);
  cluster.fetch = sagas.fetch;
  const outsiders = new Outsiders(cluster);
  const overdue = sleep(clock, LIMIT_MS).then(() =>
    assert.fail(`not at rest long after the last fault: ${unrest(cluster)}`)
  );
  try {
    const ending = await new Pacer(clock).drive(Promise.race([live(cluster, outsiders, sagas), overdue]));
    check(outsiders, server, ending);
    assert.deepEqual(cluster.complaints, []);
    return ending;
  } catch (cause) {
    const complaints = [...new Set(cluster.complaints)].slice(0, 3).map((text) => `\na node said: ${text}`).join("");
    const replay = `npm run simulate -- --seeds 1 --from ${seed} --trace`;
    throw new Error(`seed ${seed}: ${messageOf(cause)}${complaints}\nreplay it with: ${replay}`, { cause });
  }
}

/** Small bounds, so that a short run meets them. */
function settingsFor({ pick }: Dice, clock: VirtualClock, sagas: Sagas): NodeSettings {
  const executors = pick([1, 4]);
  return {
    actors: [ledger(clock), subscriber, ...sagas.actors],
    retry: { attempts: Infinity, maxDelay: "1s" },
    pools: { default: { core: executors, max: executors, block: pick([1, 16]) } },
    switches: { ">": { inFlight: pick([6, 5_000]), timeout: pick(["1s", "5s"]) } },
    limits: { journalSlackBytes: pick([1, 5_000, 1e6]), readAhead: pick([2, 10, 1e6]), outboxBytes: pick([1, 1e6]) },
  };
}

async function live(cluster: Cluster, outsiders: Outsiders, sagas: Sagas): Promise<Ending> {
  const { dice, server, log } = cluster;
  for (let nodes = dice.between(1, 3); nodes > 0; nodes--) await cluster.add();
  await Promise.all([
    cluster.storm(STORM_MS),
    outsiders.client("app", STORM_MS, dice.chance(0.03)),
    outsiders.client("billing", STORM_MS, false),
    outsiders.publisher("script", STORM_MS),
    sagas.play(cluster, STORM_MS),
  ]);
  if (dice.chance(0.5)) fillInbox(cluster, outsiders);
  for (let calmMs = 0; calmMs < 4_000 || unrest(cluster) !== ""; calmMs += 1_000) {
    await sleep(server.clock, 1_000);
    if (cluster.complaints.length > 0) break;
  }
  for (const member of [...cluster.nodes]) cluster.kill(member);
  await cluster.add();
  const client = new BrokerClient({ broker: new MemoryBroker(server), clock: server.clock, random: dice.random, log });
  const ending: Ending = { ledgers: {}, statuses: {} };
  for (const key of KEYS) ending.ledgers[key] = (await client.state("ledger", key) as { lines: Line[] }).lines;
  for (const key of outsiders.asked.keys()) ending.statuses[key] = (await client.state(subscriber, key)).status;
  await sagas.check(client);
  return ending;
}

/** Publishes commands that fan out, and lets the inbox hold no more than it then does. The work must drain all the same. */
function fillInbox({ server, dice }: Cluster, { sent }: Outsiders) {
  for (let count = 0; count < 8; count++) {
    const [key, item] = [dice.pick(KEYS), { sender: "flood", number: sent.length, onward: dice.pick(KEYS) }];
    sent.push({ ...item, key, command: "scatter" });
    server.append({ subject: `lf.cmd.ledger.${key}.scatter`, data: toBytes(JSON.stringify(item)), headers: undefined });
  }
  server.streams.in.maxBytes = server.streams.in.bytes;
}

/** What is still to be done, or has leaked. */
function unrest({ nodes, server }: Cluster) {
  const partitions = [...nodes].flatMap(({ node }) => [...node.partitions.values()]);
  const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);
  return Object.entries({
    "partitions without one owner": Math.abs(partitions.length - server.partitions),
    "messages in the inbox": server.streams.in.messages.length,
    "commands read ahead": sum([...nodes].map(({ node }) => Math.abs(node.readAhead.commands))),
    "commands set aside": sum([...nodes].map(({ node }) => Math.abs(node.readAhead.aside))),
    "bytes read ahead": sum([...nodes].map(({ node }) => Math.abs(node.readAhead.bytes))),
    "open requests": sum(partitions.map(({ steps }) => steps.open.size)),
    "rows of steps": sum(partitions.map(({ journal }) => journal.table("steps").committed.size)),
    "early signals": sum(partitions.map(({ journal }) => journal.table("signals").committed.size)),
    "outboxes with work": partitions.filter(({ outbox }) => !outbox.empty).length,
    "timers": sum(partitions.map(({ journal }) => journal.table("timer ledger").committed.size)),
    "delayed commands": sum(partitions.map(({ journal }) => journal.table("delayed ledger").committed.size)),
  }).flatMap(([what, count]) => count === 0 ? [] : `${count} ${what}`).join(", ");
}
