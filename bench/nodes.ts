import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { openWorld } from "../adapters/connect.ts";
import { type Client, connect, subscriber } from "../mod.ts";
import { JournalLog } from "../runtime/journal/journal_log.ts";
import { encodeRecord } from "../runtime/journal/record.ts";
import type { Rows } from "../runtime/journal/table.ts";
import { loadLeases } from "../runtime/node/leases.ts";
import { partitionOf } from "../runtime/wire/keys.ts";
import type { World } from "../runtime/wire/world.ts";
import { startNats } from "../tests/support/nats.ts";
import { until } from "../tests/support/until.ts";
import { KEYS } from "./counter/work.ts";
import { scratch, startServe } from "./support/servers.ts";
import { timed } from "./support/trial.ts";
import { waiter } from "./waiter.ts";

/** Some `serve` processes that have shared out the partitions, and a client. */
async function startNodes(count: number) {
  await using parts = new AsyncDisposableStack();
  const { url } = parts.use(await startNats());
  const nodes = [];
  while (nodes.length < count) {
    nodes.push(parts.use(await startServe(url, "--actors", fileURLToPath(new URL("waiter.ts", import.meta.url)))));
  }
  const client = parts.use(await connect({ nats: url }));
  await sleep(3_000);
  return Object.assign(parts.move(), { nodes, client });
}

const round = (client: Client, keys: readonly string[], ms: number) =>
  Promise.all(keys.map((key) => client.call(waiter, key, "wait", ms)));

/** Commands a second with a handler that waits 100 ms, on default pools. */
export async function scaleOut(count: number): Promise<number> {
  await using cluster = await startNodes(count);
  const rounds = 2 * count;
  let results: number[][] = [];
  const seconds = await timed(async () => {
    results = await Promise.all(Array.from({ length: rounds }, () => round(cluster.client, KEYS, 100)));
  });
  if (results.some((counts, index) => counts.some((each) => each !== index + 1))) {
    throw new Error("a key lost its order");
  }
  return rounds * KEYS.length / seconds;
}

/** The seconds from a signal to one of two nodes until every partition answers again. */
export async function takeover(signal: NodeJS.Signals): Promise<number> {
  await using cluster = await startNodes(2);
  await round(cluster.client, KEYS, 0);
  return await timed(async () => {
    cluster.nodes[0]!.signal(signal);
    // Long enough for it to have stopped reading, so that it is not the one that answers.
    await sleep(100);
    await round(cluster.client, KEYS.slice(0, 200), 0);
  });
}

/** Writes the states of suspended subscribers straight into the journals, as a snapshot would have them. */
async function storeSubscribers(world: World, count: number): Promise<void> {
  const lifetime = { ...world, signal: new AbortController().signal };
  const partitions = Array.from({ length: world.broker.partitions }, (_, index) => ({
    log: new JournalLog(world.broker, index, "bench", lifetime),
    rows: { keys: [], values: [] } as Rows,
  }));
  for (let row = 0, issuedAt = Date.now(); row < count; row++) {
    const key = `${9995910000000 + row}`;
    const { rows } = partitions[partitionOf("subscriber", key, partitions.length)]!;
    rows.keys.push(key);
    const decision = `{"action":"suspend","issuedAt":${issuedAt},"position":${issuedAt * 1000 + row}}`;
    rows.values.push(`{"status":"suspended","decision":${decision}}`);
    if (row % 32_000 !== 0 && row < count - 1) continue;
    await Promise.all(
      partitions.map(({ log, rows: { keys, values } }) =>
        log.append(encodeRecord([["state subscriber", { keys: keys.splice(0), values: values.splice(0) }]]))
      ),
    );
  }
}

/**
 * The longest that a call waits, in seconds, beside this many stored subscribers: while a second node joins, and then
 * while the first one stops; or, with `standby`, is killed.
 */
export async function longestWaits(actors: number, standby: boolean): Promise<Record<string, number>> {
  using folder = scratch();
  await using server = await startNats();
  const world = await openWorld({ nats: server.url, log() {}, storage: {} });
  await storeSubscribers(world, actors);
  const config = join(folder.path, "linefinder.json");
  writeFileSync(config, JSON.stringify({ standby, actors: [fileURLToPath(new URL("waiter.ts", import.meta.url))] }));
  await using first = await startServe(server.url, "--config", config);
  await using client = await connect({ nats: server.url });
  await using later = new AsyncDisposableStack();
  const longestDuring = async (change: Promise<unknown>): Promise<number> => {
    let changed = false;
    const ended = change.finally(() => changed = true);
    let longest = 0;
    do longest = Math.max(longest, await timed(() => round(client, KEYS.slice(0, 100), 0))); while (
      await sleep(20, !changed)
    );
    await ended;
    return Math.max(longest, await timed(() => round(client, KEYS.slice(0, 100), 0)));
  };
  await round(client, KEYS.slice(0, 100), 0);

  const joins = await longestDuring((async () => {
    const { pid } = later.use(await startServe(server.url, "--config", config));
    await until("the second node's share", async () => {
      const { members, owners } = (await loadLeases(world)).table;
      const { id, warm } = members.find((member) => member.pid === pid)!;
      return owners.filter((owner) => owner === id).length === 8 && warm!.length === (standby ? 8 : 0);
    });
  })());
  first.signal(standby ? "SIGKILL" : "SIGTERM");
  const goes = await longestDuring(first.exited);
  if ((await client.state(subscriber, "9995910000001")).status !== "suspended") throw new Error("state was lost");
  return standby ? { "is killed": goes } : { joins, leaves: goes };
}
