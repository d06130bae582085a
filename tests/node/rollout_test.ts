import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, subscriber } from "../../mod.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";

const limits = { leaseMs: DEFAULT_LIMITS.leaseMs };
const commands = { add: (ctx, item: unknown) => ctx.state.push(item) };
const older = defineActor({ type: "cart", state: () => [] as unknown[], commands });
const newer = defineActor({ type: "cart", version: 2, state: () => [], migrate: (old) => old, commands });
const warnings = (t: Bed) => t.logs.filter(({ level }) => level === "warn").map((line) => JSON.stringify(line)).join();

test("while the only node with a state version restarts, commands wait for it and become no dead letters", async () => {
  await using t = await Bed.start({ actors: [older], limits }, 4);
  t.options = { ...t.options, actors: [newer, subscriber] };
  const peer = await t.join();
  await t.advance("3s");
  assert.deepEqual([t.running!.node.partitions.size, peer.node.partitions.size], [0, 4]);
  assert.match(warnings(t), /takes no partitions.*cart version 2/);
  await t.client.call(older, "k", "add", 1);
  await t.pacer.drive(peer.node.stop());
  await t.client.send(older, "k", "add", 2);
  assert.equal(await t.client.call(older, "untouched", "add", 1), 1);
  t.clock.after(20_000, () => void t.join());
  assert.equal(await t.client.call(older, "k", "add", 3, { timeout: "1 minute" }), 3);
  assert.deepEqual([await t.client.state(older, "k"), await t.codes()], [[1, 2, 3], []]);
});

test("a lone node that was rolled back says so, keeps commands for a day, and then refuses them", async () => {
  await using t = await Bed.start({ actors: [newer], limits: { leaseMs: 3_600_000 } });
  await t.client.call(newer, "k", "add", 1);
  await t.restart({ actors: [older] });
  assert.match(warnings(t), /lacks state versions.*cart version 2/);
  await t.client.send(older, "k", "add", 2);
  await t.advance(DAY - 3_600_000);
  assert.deepEqual(await t.codes(), []);
  await t.advance("2 hours");
  await t.client.send(older, "k", "add", "too late");
  assert.deepEqual(await t.codes(), ["rejected"]);
  await t.restart({ actors: [newer] });
  assert.deepEqual(await t.client.state(newer, "k"), [1, 2]);
});

test("a clock that is days wrong makes no type forgotten, and a day without the type does", async () => {
  for (const [lastSkewMs, skewMs] of [[0, 2 * DAY], [-2 * DAY, 0]]) {
    await using t = await Bed.start({ actors: [list], limits: { leaseMs: 3_600_000 } });
    t.running!.clock.skewMs = lastSkewMs;
    await t.advance("1 hour");
    await t.restart({ actors: [] });
    t.running!.clock.skewMs = skewMs;
    await t.advance("1 hour");
    t.running!.clock.skewMs = 0;
    await t.client.send(list, "k", "add", 1);
    assert.deepEqual(await t.codes(), []);
    await t.advance(DAY);
    await t.client.send(list, "k", "add", 2);
    assert.deepEqual(await t.codes(), ["unknown_type"]);
  }
});

/** Makes a node take five seconds over each reading of a journal from its start, as a large state would. */
function readSlowly(t: Bed, { broker }) {
  const read = broker.read.bind(broker);
  broker.read = async function* (filter: string, from: number, signal: AbortSignal) {
    if (filter.startsWith("lf.journal.") && from === 1) await new Promise<void>((go) => t.clock.after(5_000, go));
    yield* read(filter, from, signal);
  };
}

/** Calls a key of every partition again and again, and gives the longest wait. */
async function longestWait(t: Bed, forMs: number) {
  let longest = 0;
  for (const end = t.now() + forMs; t.now() < end; await t.advance(200)) {
    const start = t.now();
    await Promise.all(range(8).map((key) => t.client.call(list, `k${key}`, "add", 0, { timeout: "30s" })));
    longest = Math.max(longest, t.now() - start);
  }
  return longest;
}

test("a node that joins or leaves makes no call wait for the reading of a journal", async () => {
  await using t = await Bed.start({ actors: [list, subscriber], limits }, 4);
  const peer = await t.join((peer) => readSlowly(t, peer));
  assert.ok(await longestWait(t, 8_000) < 1_000);
  assert.equal(peer.node.partitions.size, 2);
  void t.running!.node.stop();
  const stopped = t.running!.node;
  t.running = undefined;
  assert.ok(await longestWait(t, 8_000) < 1_000);
  assert.deepEqual([peer.node.partitions.size, stopped.signal.aborted, warnings(t)], [4, true, ""]);
  const lengths = await Promise.all(range(8).map(async (key) => (await t.client.state(list, `k${key}`)).length));
  assert.equal(new Set(lengths).size, 1);
});

test("a standby runs a killed node's partitions within the lease and a second, and any other reads first", async () => {
  for (const standby of [true, false]) {
    await using t = await Bed.start({ actors: [list, subscriber], limits, standby }, 4);
    await t.join((peer) => readSlowly(t, peer));
    await longestWait(t, 8_000);
    const count = (await t.client.state(list, "k0")).length;
    t.crash();
    const waitedMs = await longestWait(t, 1);
    assert.equal(waitedMs <= limits.leaseMs + 1_000, standby, `${waitedMs} ms`);
    for (const key of range(8)) assert.equal((await t.client.state(list, `k${key}`)).length, count + 1);
  }
});

test("a standby keeps to that time wherever the kill falls between two renewals", async () => {
  for (const step of range(20)) {
    await using t = await Bed.start({ actors: [list], limits, standby: true }, 2);
    await t.join();
    await t.advance(3_000 + 330 * step);
    t.crash();
    const waitedMs = await longestWait(t, 1);
    assert.ok(waitedMs > limits.leaseMs / 2 && waitedMs <= limits.leaseMs + 600, `step ${step}: ${waitedMs} ms`);
  }
});

test("a node that stops does not wait for a successor that is frozen", async () => {
  await using t = await Bed.start({ actors: [list, subscriber], limits }, 4);
  const peer = await t.join();
  await t.advance("3s");
  peer.clock.freeze();
  const start = t.now();
  await t.pacer.drive(t.running!.node.stop());
  assert.ok(t.now() - start < limits.leaseMs * 2 / 3);
});
