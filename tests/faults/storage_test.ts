import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cpSync, mkdtempDisposableSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { openWorld } from "../../adapters/connect.ts";
import { connect, start, type StartOptions } from "../../mod.ts";
import { listDead } from "../../runtime/client/dead_letters.ts";
import { startNats } from "../support/nats.ts";
import { restoreSnapshot, takeSnapshot } from "../support/snapshots.ts";
import { until } from "../support/until.ts";
import { ledger } from "./actors.ts";
import { startWitness } from "./witness.ts";

const settings = { actors: [ledger], partitions: 1, log() {} } satisfies StartOptions;

test("a full inbox refuses commands out loud, and takes them again once a node has made room", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await (await start({ ...settings, nats: server.url, inboxBytes: 20_000 })).close();
  await using client = await connect({ nats: server.url });
  const entry = "x".repeat(3_000);
  for (let count = 0; count < 6; count++) await client.send(ledger, "a", "note", entry);
  await assert.rejects(client.send(ledger, "a", "note", entry), { code: "unavailable", message: /is full/ });
  const refusal = await witness.nats.request("lf.cmd.ledger.a.note", `"${entry}"`, { timeout: 60_000 });
  assert.match(refusal.string(), /maximum bytes exceeded/);
  await using _node = await start({ ...settings, nats: server.url });
  await witness.settled();
  assert.equal(await client.call(ledger, "a", "note", entry), 7);
});

test("a full journal is logged, nothing is answered before its commit, and work goes on when there is room", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const causes: unknown[] = [];
  const log: StartOptions["log"] = (level, _, fields) => void (level === "warn" && causes.push(fields?.cause));
  await using node = await start({ ...settings, nats: server.url, log });
  await witness.manager.streams.update("lf_journal", { max_bytes: 2_000 });
  let answered = false;
  const call = node.client.call(ledger, "a", "note", randomBytes(3_000).toString("hex")).finally(() => answered = true);
  await until("the warning", () => causes.some((cause) => /is full/.test(String(cause))));
  assert.deepEqual([await witness.entries("a"), answered], [[], false]);
  await witness.manager.streams.update("lf_journal", { max_bytes: -1 });
  assert.equal(await call, 1);
});

test("commands in an inbox that was made anew are not taken for old ones", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using node = await start({ ...settings, nats: server.url });
  for (const entry of [1, 2, 3]) await node.client.call(ledger, "a", "apply", entry);
  await witness.manager.streams.delete("lf_inbox");
  // A node that starts makes the stream, and the one that is running has the partition.
  await (await start({ ...settings, nats: server.url })).close();
  assert.equal(await node.client.call(ledger, "a", "apply", 4), 4);
  const sequences = witness.device.requests.map(({ sequence }) => sequence);
  assert.ok(sequences.at(-1)! > sequences.at(-2)!);
});

test("an inbox that has rolled back behind the journal repeats nothing and drops nothing new", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await (await start({ ...settings, nats: server.url })).close();
  await witness.insist("lf.cmd.ledger.a.note", 1);
  const earlier = await takeSnapshot(witness.nats, "lf_inbox");
  {
    await using node = await start({ ...settings, nats: server.url });
    for (const entry of [2, 3]) await node.client.call(ledger, "a", "note", entry);
  }
  await witness.manager.streams.delete("lf_inbox");
  await restoreSnapshot(witness.nats, earlier);
  assert.equal((await witness.insist("lf.cmd.ledger.a.note", 4)).seq, 2);
  await using node = await start({ ...settings, nats: server.url });
  await node.client.call(ledger, "a", "note", 5);
  assert.deepEqual(await witness.entries("a"), [1, 2, 3, 4, 5]);
});

test("a node refuses a namespace whose journal is missing or newer, and writes nothing to it", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const { nats, manager: { streams } } = witness;
  await (await start({ ...settings, nats: server.url })).close();
  const { seq } = await witness.insist("lf.journal.0", { v: 3 });
  await assert.rejects(start({ ...settings, nats: server.url }), /format version 3.*upgrade/);
  assert.equal((await streams.info("lf_journal")).state.last_seq, seq);
  await streams.delete("lf_journal");
  await assert.rejects(start({ ...settings, nats: server.url }), /lf_journal.*is missing: restore it/);
  assert.match((await nats.request("$JS.API.STREAM.INFO.lf_journal")).string(), /stream not found/);
});

test("a list of dead letters goes on after the server has forgotten its reader", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const world = await openWorld({ nats: server.url, log() {}, storage: {} });
  await using _closed = { [Symbol.asyncDispose]: () => world.broker.close() };
  const ids = ["a", "b", "c", "d", "e"];
  // One fills a pull, so the later ones are still on the server.
  const body = "x".repeat(600_000);
  for (const id of ids) await world.broker.append(`lf.dead.${id}`, JSON.stringify({ v: 1, id, body, error: {} }));
  const { consumers } = witness.manager;
  const listed: string[] = [];
  for await (const { letter } of listDead(world)) {
    if (listed.push(letter.id) > 1) continue;
    for await (const { name } of consumers.list("lf_dead")) await consumers.delete("lf_dead", name);
  }
  assert.deepEqual(listed, ids);
});

test("a backup of the streams restores states, ids and waiting commands on a new server", async () => {
  await using old = await startNats();
  await using before = await startWitness(old.url);
  {
    await using node = await start({ ...settings, nats: old.url });
    await node.client.call(ledger, "a", "apply", 1, { id: "once" });
  }
  await before.insist("lf.cmd.ledger.a.apply", 2);
  const backup = [];
  for await (const name of before.manager.streams.names()) backup.push(await takeSnapshot(before.nats, name));

  await using fresh = await startNats();
  await using after = await startWitness(fresh.url);
  for (const snapshot of backup) await restoreSnapshot(after.nats, snapshot);
  await using node = await start({ ...settings, nats: fresh.url });
  assert.equal(await node.client.call(ledger, "a", "apply", 1, { id: "once" }), 1);
  await node.client.call(ledger, "a", "apply", 3);
  assert.deepEqual(await after.entries("a"), [1, 2, 3]);
  assert.ok(after.device.requests[0]!.sequence > before.device.requests[0]!.sequence);
});

test("a copy of a stopped node's data folder is a backup, and opens beside the original", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-data-"));
  const [data, copy] = [join(folder.path, "data"), join(folder.path, "copy")];
  {
    await using node = await start({ ...settings, data });
    await node.client.call(ledger, "a", "note", "before");
  }
  cpSync(data, copy, { recursive: true });
  await using original = await start({ ...settings, data });
  await original.client.call(ledger, "a", "note", "after");
  await using restored = await start({ ...settings, data: copy });
  assert.deepEqual(await restored.client.state(ledger, "a"), { entries: ["before"] });
  assert.equal(await original.client.call(ledger, "a", "note", "still here"), 3);
});
