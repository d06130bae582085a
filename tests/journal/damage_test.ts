import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { renderMetrics } from "../../adapters/http/metrics.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { repair } from "../../runtime/operations/repair.ts";
import { serveOperations } from "../../runtime/operations/serve_operations.ts";
import { readStatus } from "../../runtime/operations/status.ts";
import { verify } from "../../runtime/operations/verify.ts";
import { partitionOf } from "../../runtime/wire/keys.ts";
import { Bed, list, range } from "../support/bed.ts";

const limits = { leaseMs: DEFAULT_LIMITS.leaseMs };
const keysIn = (partition: number) =>
  range(20).map((n) => `k${n}`).filter((k) => partitionOf("list", k, 2) === partition);
const [[first, second, third], [other]] = [keysIn(0), keysIn(1)];

/** Two partitions. The first has one commit for each of three keys, a second apart. */
async function written() {
  const t = await Bed.start({ actors: [list], limits }, 2);
  for (const key of [first, second, other, third]) {
    await t.client.send(list, key, "add", key);
    await t.advance("1s");
  }
  await t.advance("2s");
  return t;
}

const messagesOf = (t: Bed) => t.server.streams.journal.messages.filter(({ subject }) => subject === "lf.journal.0");
const holding = (t: Bed, key: string) => messagesOf(t).find(({ data }) => Buffer.from(data).includes(`"${key}"`))!;
const cutThird = (t: Bed) => t.server.streams.journal.rollBack(holding(t, third).sequence - 1);
const errors = (t: Bed) => t.logs.filter(({ level }) => level === "error");
const contents = (t: Bed) =>
  JSON.stringify([Object.values(t.server.streams).map((each) => each.messages), [...t.server.documents]]);

const HARMS: Record<string, [RegExp, string[], (t: Bed) => unknown]> = {
  "missing": [/is missing/, [], (t) => t.server.streams.journal.trim((each) => each === "lf.journal.0", Infinity)],
  "holed": [/has a hole/, [first, third], (t) => t.server.streams.journal.spoil(holding(t, second))],
  "unreadable at its end": [/is unreadable/, [first, second], (t) => {
    for (const message of messagesOf(t)) {
      if (message.sequence >= holding(t, third).sequence) t.server.streams.journal.spoil(message);
    }
  }],
  "changed with no word from the server": [/fails its checksum/, [first, third], (t) => {
    const { data } = holding(t, second);
    data[data.length - 4] ^= 1;
  }],
  "short of an old commit": [/is cut short/, [first, second], async (t) => {
    await t.restart();
    await t.advance("11 minutes");
    t.crash();
    cutThird(t);
  }],
  "short after a clean stop": [/is cut short/, [first, second], async (t) => {
    await t.restart();
    await t.pacer.drive(t.running!.node.stop());
    t.crash();
    cutThird(t);
  }],
};

for (const [name, [cause, kept, harm]] of Object.entries(HARMS)) {
  test(`a journal that is ${name} stops its partition alone, is named everywhere, and can be repaired`, async () => {
    await using t = await written();
    t.crash();
    await harm(t);
    const before = contents(t);
    const found = await t.pacer.drive(verify(t.world));
    assert.deepEqual([found.ok, ...found.partitions.map(({ state }) => state)], [false, "damaged", "whole"]);
    assert.equal(contents(t), before);

    const stored = messagesOf(t).length;
    await t.restart();
    const { node } = t.running!;
    await t.pacer.drive(serveOperations(node));
    await t.client.send(list, third, "add", "meanwhile");
    assert.equal(await t.client.call(list, other, "add", 2), 2);
    await assert.rejects(t.client.state(list, first), { code: "unavailable", message: cause });
    await t.advance("20s");
    assert.deepEqual(errors(t).map(({ fields }) => fields!.partition), [0]);
    const status = await t.pacer.drive(readStatus(t.world));
    assert.deepEqual([node.ready, status.nodes[0].state, status.damage.length], [false, "damaged", 1]);
    assert.match(status.damage[0].cause, cause);
    assert.match(renderMetrics(node), /^linefinder_partition_damaged\{partition="0"\} 1$/m);

    const planned = await t.pacer.drive(repair(t.world, 0, false));
    assert.deepEqual([planned.outcome, planned.lost.length, planned.actors], ["planned", 1, kept.length]);
    assert.deepEqual(planned.doubtful, kept.filter((key) => key !== third).map((key) => ["list", key]));
    assert.equal(messagesOf(t).length, stored);
    assert.equal((await t.pacer.drive(repair(t.world, 0, true))).outcome, "repaired");
    await t.advance("10s");
    assert.deepEqual([node.ready, node.damage], [true, []]);
    await t.restart();
    const states = await Promise.all([first, second, third].map((key) => t.client.state(list, key)));
    assert.deepEqual(states.flat(), [...kept, "meanwhile"]);
    assert.equal((await t.pacer.drive(verify(t.world))).ok, true);
  });
}

test("a journal that lacks only its last moments runs on, and says so", async () => {
  await using t = await written();
  t.crash();
  cutThird(t);
  assert.equal((await t.pacer.drive(verify(t.world))).partitions[0].state, "rolled back");
  await t.restart();
  assert.deepEqual([await t.client.state(list, second), await t.client.state(list, third)], [[second], []]);
  assert.deepEqual([t.running!.node.ready, errors(t).length], [true, 1]);
  assert.match(renderMetrics(t.running!.node), /^linefinder_partition_rolled_back\{partition="0"\} 1$/m);
  await t.advance("2s");
  await t.restart();
  assert.equal(errors(t).length, 1);
});

test("an idle node that outlives a power cut notices it, and stops showing the state that is lost", async () => {
  await using t = await written();
  t.running!.broker.disconnect();
  cutThird(t);
  await t.advance("20 minutes");
  t.running!.broker.reconnect();
  await t.advance("5s");
  assert.deepEqual(await t.client.state(list, third), []);
  assert.deepEqual(t.running!.node.damage.map(({ partition, stopped }) => [partition, stopped]), [[0, false]]);
});

test("damage under a running owner is repaired from its memory, with no loss", async () => {
  await using t = await written();
  await t.pacer.drive(serveOperations(t.running!.node));
  t.server.streams.journal.spoil(holding(t, second));
  assert.equal((await t.pacer.drive(repair(t.world, 0, false))).outcome, "rewritten");
  await t.advance("1s");
  await t.restart();
  assert.deepEqual([await t.client.state(list, second), errors(t)], [[second], []]);
});

test("a repair that is cut off leaves the partition stopped, and can be repeated", async () => {
  await using t = await written();
  t.crash();
  t.server.streams.journal.spoil(holding(t, second));
  const { broker } = t.world;
  const append = broker.append.bind(broker);
  let count = 0;
  broker.append = (...args) => ++count === 3 ? Promise.reject(new Error("killed")) : append(...args);
  await assert.rejects(t.pacer.drive(repair(t.world, 0, true)), /killed/);
  await t.restart();
  assert.equal(t.running!.node.damage[0].stopped, true);
  await t.pacer.drive(repair(t.world, 0, true));
  await t.advance("10s");
  assert.deepEqual([await t.client.state(list, first), await t.client.state(list, third)], [[first], [third]]);
});

test("verify notices a waiting command that cannot be read", async () => {
  await using t = await written();
  t.crash();
  for (const item of range(3)) await t.client.send(list, first, "add", item);
  t.server.streams.in.spoil(t.server.streams.in.messages[1]);
  assert.match((await t.pacer.drive(verify(t.world))).problems.join(), /in the inbox cannot be read/);
});

test("what a snapshot replaces is kept for the sync interval, counted anew by each owner, whatever the date", async () => {
  await using t = await Bed.start({ actors: [list], limits: { ...limits, journalSlackBytes: 1 } });
  t.server.syncMs = 120_000;
  await t.restart();
  const oldest = () => t.server.streams.journal.messages[0].sequence;
  const before = oldest();
  for (const item of range(10)) await t.client.send(list, "k", "add", item);
  await t.advance("100s");
  await t.restart();
  t.running!.clock.skewMs = 86_400_000;
  await t.advance("140s");
  assert.equal(oldest(), before);
  await t.advance("15s");
  assert.ok(oldest() > before);
});

test("the inbox keeps a backlog until its commit is on the disk, and prompt commands only where that is soon", async () => {
  for (const [syncMs, waitedMs, keptMs] of [[1_000, 0, 5_000], [120_000, 60_000, 150_000], [120_000, 0, 0]]) {
    await using t = await Bed.start({ actors: [list] });
    t.crash();
    t.server.syncMs = syncMs;
    await t.client.send(list, "k", "add", 1);
    await t.advance(waitedMs);
    await t.restart();
    await t.advance(keptMs);
    assert.equal(t.server.streams.in.messages.length, 1);
    await t.advance("4s");
    assert.equal(t.server.streams.in.messages.length, 0);
  }
});
