// Bits that are flipped in a real server's files.
import assert from "node:assert/strict";
import { mkdtempDisposableSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { chromium } from "playwright-core";
import { startHttp } from "../../adapters/http/server.ts";
import { launch, type LaunchedNode } from "../../adapters/start.ts";
import { verify } from "../../runtime/operations/verify.ts";
import { partitionOf } from "../../runtime/wire/keys.ts";
import { ledger } from "../faults/actors.ts";
import { startWitness } from "../faults/witness.ts";
import { range } from "../support/bed.ts";
import { runCli } from "../support/cli.ts";
import { startCluster } from "../support/cluster.ts";
import { startNats } from "../support/nats.ts";
import { restoreSnapshot, takeSnapshot } from "../support/snapshots.ts";
import { until } from "../support/until.ts";

const settings = { actors: [ledger], partitions: 2, log() {} };
const keysIn = (partition: number) =>
  range(20).map((n) => `k${n}`).filter((k) => partitionOf("ledger", k, 2) === partition);
const [[first, second, third], [other]] = [keysIn(0), keysIn(1)];

async function write({ client }: LaunchedNode) {
  for (const key of [other, first, second, third]) await client.call(ledger, key, "note", `entry of ${key}.`);
}

/** Waits until the lease table knows of a commit that has been answered. */
async function marked({ node }: LaunchedNode) {
  const { latest } = node.partitions.get(0)!.journal;
  await until("the mark", () => node.leases.table.marks?.[0]?.latest >= latest);
}

const journalFiles = (data: string) =>
  readdirSync(data, { recursive: true, encoding: "utf8" }).filter((path) => path.includes("lf_journal")).map((path) =>
    join(data, path)
  );

/** Flips one bit in the last place where the journal's file has this text. */
function flip(data: string, text: string) {
  const file = journalFiles(data).find((path) => path.endsWith(".blk"))!;
  const bytes = readFileSync(file);
  const at = bytes.lastIndexOf(text);
  assert.ok(at > 0);
  bytes[at + 2] ^= 1;
  writeFileSync(file, bytes);
}

test("a flipped bit in the middle stops one partition, which is named everywhere and can be repaired", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-damage-"));
  {
    await using node = await launch({ ...settings, data: folder.path });
    await write(node);
  }
  flip(folder.path, `entry of ${second}.`);
  const logged: string[] = [];
  await using node = await launch({
    ...settings,
    data: folder.path,
    log: (...line) => logged.push(JSON.stringify(line)),
  });
  await using http = await startHttp({ listen: "127.0.0.1:0", node: node.node, log() {} });
  const cli = (...args: string[]) => runCli([...args, "--nats", node.url]);
  assert.equal(await node.client.call(ledger, other, "note", 2), 2);
  assert.match(logged.join(), /"error","a partition is stopped.*"partition":0.*has a hole/);
  const ready = await fetch(`${http.url}/readyz`);
  assert.deepEqual([ready.status, await ready.text()], [
    503,
    "not ready\npartition 0 is stopped: its journal is damaged\n",
  ]);
  const [status, verified, planned] = await Promise.all([cli("status"), cli("verify"), cli("repair", "0")]);
  assert.deepEqual([status.code, verified.code, planned.code], [1, 1, 1]);
  assert.match(status.stdout, /1 of 2 partitions[^]*Partition 0 is STOPPED: .*has a hole/);
  assert.match(verified.stdout, /Partition 0 is damaged[^]*1 of 2 partitions are whole/);
  assert.match(
    planned.stdout,
    /Lost: the commits between \d{4}-.*\nKept: the states of 2 actors\. 1 may be[^]*--accept-loss/,
  );

  await using browser = await chromium.launch({
    executablePath: process.env.CHROMIUM_BIN ?? "/usr/bin/chromium",
    args: ["--no-sandbox"],
  });
  const page = await browser.newPage();
  await page.goto(http.url, { timeout: 60_000 });
  await page.getByText("Partition 0 is stopped.").waitFor({ timeout: 60_000 });

  const repaired = await cli("repair", "0", "--accept-loss", "--json");
  assert.deepEqual([repaired.code, JSON.parse(repaired.stdout).doubtful], [0, [["ledger", first]]]);
  await until("readiness", () => node.node.ready);
  assert.equal(await node.client.call(ledger, third, "note", 2), 2);
  assert.equal((await verify(node.node.world)).ok, true);
});

test("a flipped bit in a quiet partition's last record stops it, until a repair", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-damage-"));
  {
    await using node = await launch({ ...settings, data: folder.path });
    await write(node);
  }
  flip(folder.path, '{"v"');
  await using node = await launch({ ...settings, data: folder.path });
  const [{ partition, cause }] = node.node.damage;
  assert.match(cause, /is unreadable: the server counts/);
  assert.deepEqual([...node.node.partitions.keys()], [1 - partition]);
  assert.equal((await runCli(["repair", `${partition}`, "--accept-loss", "--nats", node.url])).code, 0);
  await until("readiness", () => node.node.ready);
  assert.equal(await node.client.call(ledger, first, "note", 2), 2);
});

test("commits that a server drops behind a flipped bit, as it starts after a crash, are reported", async () => {
  await using server = await startNats();
  {
    await using node = await launch({ ...settings, nats: server.url });
    await write(node);
    await marked(node);
    node.node.halt();
  }
  await server.kill();
  flip(server.data, `entry of ${second}.`);
  await server.restart();
  await using node = await launch({ ...settings, nats: server.url });
  assert.match(node.node.damage.find(({ partition }) => partition === 0)!.cause, /lost its last commits|has a hole/);
});

test("a backup of running streams opens, though its journal is older than all the rest", async () => {
  await using old = await startNats();
  await using node = await launch({ ...settings, nats: old.url });
  const { connection } = node.broker;
  await write(node);
  const backup = [await takeSnapshot(connection, "lf_journal")];
  await write(node);
  await marked(node);
  for await (const name of (await jetstreamManager(connection)).streams.names()) {
    if (name !== "lf_journal") backup.push(await takeSnapshot(connection, name));
  }
  await node.close();
  await using fresh = await startNats();
  await using witness = await startWitness(fresh.url);
  for (const snapshot of backup) await restoreSnapshot(witness.nats, snapshot);
  await using restored = await launch({ ...settings, nats: fresh.url });
  assert.equal((await restored.client.state(ledger, third)).entries[0], `entry of ${third}.`);
  assert.deepEqual([restored.node.ready, restored.node.damage[0].stopped], [true, false]);
});

test("a damaged replica that leads stops its partition, and a healthy one lets it run with nothing lost", async () => {
  await using cluster = await startCluster();
  await using witness = await startWitness(cluster.url);
  const journal = () => witness.poller.streams.info("lf_journal").then((info) => info.cluster, () => undefined);
  const current = () =>
    until("current replicas", async () => (await journal())?.replicas?.filter((each) => each.current).length === 2);
  {
    await using node = await launch({ ...settings, nats: cluster.url });
    await write(node);
  }
  await current();
  const [bad] = cluster.servers;
  await bad.shutDown();
  flip(bad.data, '{"v"');
  await bad.restart();
  await until("the damaged replica to lead", async () => {
    await current();
    if ((await journal())?.leader === bad.name) return true;
    const preferred = JSON.stringify({ placement: { preferred: bad.name } });
    await witness.nats.request("$JS.API.STREAM.LEADER.STEPDOWN.lf_journal", preferred).catch(() => {});
  });
  await using node = await launch({ ...settings, nats: cluster.url });
  assert.deepEqual(node.node.damage.map(({ stopped }) => stopped), [true]);

  await bad.shutDown();
  await until("readiness", () => node.node.ready);
  rmSync(journalFiles(bad.data).find((path) => path.endsWith("lf_journal"))!, { recursive: true });
  await bad.restart();
  for (const key of [first, second, third, other]) {
    assert.equal(await witness.insist(`lf.call.ledger.${key}.note`, 2, "2"), 2);
  }
  await until("the replica to copy the stream", () => {
    try {
      const blocks = journalFiles(bad.data).filter((path) => path.endsWith(".blk"));
      return blocks.some((path) => readFileSync(path, "latin1").includes(`entry of ${first}.`));
    } catch (error) {
      // The server is running, and may move a file between its listing and its reading.
      if (error.code !== "ENOENT") throw error;
    }
  });
});
