import assert from "node:assert/strict";
import { test } from "node:test";
import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { MemoryStream } from "../../adapters/memory/memory_stream.ts";
import { defineActor } from "../../mod.ts";
import { toBytes, toText } from "../../runtime/base/text.ts";
import { Journal } from "../../runtime/journal/journal.ts";
import { JournalLog } from "../../runtime/journal/journal_log.ts";
import { encodeRecord } from "../../runtime/journal/record.ts";
import { Bed, list, range } from "../support/bed.ts";

const blob = defineActor({
  type: "blob",
  state: () => ({ writes: 0, text: "" }),
  commands: {
    write: (ctx, length: number) => void (ctx.state = { writes: ctx.state.writes + 1, text: "x".repeat(length) }),
    writes: (ctx) => ctx.state.writes,
    clear: (ctx) => ctx.clear(),
  },
});

const headerOf = ({ data }: { data: Uint8Array }) => JSON.parse(toText(data.subarray(0, data.indexOf(10))));

test("the streams follow live state and not history", async () => {
  await using t = await Bed.start({ actors: [blob, list], limits: { journalSlackBytes: 10_000 } });
  t.device("device");
  for (const round of range(300)) {
    await Promise.all([t.client.send(blob, "k", "write", 1_000), t.client.send(list, `k${round % 3}`, "ask", 0)]);
  }
  await t.advance("10s");
  const { in: inbox, cb, journal } = t.server.streams;
  assert.deepEqual([inbox.messages.length, cb.messages.length], [0, 0]);
  assert.ok(journal.bytes < 20_000, `${journal.bytes} bytes`);
  await t.restart();
  assert.equal(await t.client.call(blob, "k", "writes"), 300);
});

test("the journal shrinks once its state has been cleared, with no further command", async () => {
  await using t = await Bed.start({ actors: [blob], limits: { journalSlackBytes: 10_000 } });
  await Promise.all(range(20).map((key) => t.client.send(blob, `k${key}`, "write", 50_000)));
  await t.advance("10s");
  await Promise.all(range(20).map((key) => t.client.send(blob, `k${key}`, "clear")));
  await t.advance("10s");
  assert.ok(t.server.streams.journal.bytes < 10_000, `${t.server.streams.journal.bytes} bytes`);
});

test("a crash anywhere in the snapshot of state far larger than one message loses nothing", async () => {
  const keys = range(12).map((key) => `k${key}`);
  let snapshots = 0;
  for (const crashAt of range(16, 1)) {
    await using t = await Bed.start({ actors: [blob], limits: { journalSlackBytes: 1 } });
    const writeAll = () =>
      Promise.all(keys.map((key) => t.client.send(blob, key, "write", key === "k0" ? 1.2e6 : 150_000)));
    await writeAll();
    let messages = 0;
    const passed = t.hear("lf.journal.0");
    const stop = t.server.subscribe("lf.journal.0", () => ++messages === crashAt && t.crash());
    await writeAll();
    await writeAll();
    await t.advance("3s");
    stop();
    if (passed.some((message) => headerOf(message).base > 0)) snapshots++;
    await t.restart();
    await t.advance("3s");
    await t.restart();
    const writes = await Promise.all(keys.map((key) => t.client.call(blob, key, "writes")));
    assert.deepEqual(writes, keys.map(() => 3), `crash at message ${crashAt}`);
  }
  assert.ok(snapshots > 0 && snapshots < 16, "some crashes must come before the snapshot ends, and some after");
});

test("a new owner keeps a record that the old one finishes while it is taking over", async () => {
  await using t = await Bed.start({ actors: [] });
  t.crash();
  const around = { ...t.world, signal: new AbortController().signal };
  const [slow, late] = [new MemoryBroker(t.server), new MemoryBroker(t.server)];
  const old = new JournalLog(slow, 0, "old", around);
  await t.pacer.drive(Array.fromAsync(old.records()));
  const loses = (nth: number, count = 0) => (operation: string) =>
    operation === "append" && ++count === nth ? "lost" : undefined;
  slow.faults.mishap = loses(2);
  late.faults.mishap = loses(1);
  const written = old.append(encodeRecord([["rows", { keys: ["big"], values: ["x".repeat(1.5e6)] }]]));
  await t.advance("1s");
  const journal = new Journal(new JournalLog(late, 0, "new", around), around, {
    slackLength: 1e9,
    isPacked: () => false,
    onFailure: assert.ifError,
  });
  await t.pacer.drive(Promise.all([written, journal.takeOver()]));
  assert.equal(journal.table("rows").get("big")?.length, 1.5e6);
});

test("a journal of a newer version is refused, and nothing is overwritten or trimmed", async () => {
  await using t = await Bed.start({ actors: [list] });
  await t.client.send(list, "k", "add", 1);
  t.crash();
  t.server.append({ subject: "lf.journal.0", data: toBytes('{"v":3}\n'), headers: undefined });
  await t.client.send(list, "k", "add", 2);
  const contents = () => Object.values(t.server.streams).map(({ messages }) => messages.map((each) => each.sequence));
  const before = contents();
  await assert.rejects(t.restart(), /format version 3.*upgrade/);
  t.crash();
  await t.advance("1 minute");
  assert.deepEqual(contents(), before);
});

test("a journal with a hole is refused", async () => {
  await using t = await Bed.start({ actors: [list] });
  for (const item of range(3)) await t.client.send(list, "k", "add", item);
  t.crash();
  t.server.streams.journal.trim(() => true, 2);
  await t.restart();
  await assert.rejects(t.client.state(list, "k"), /has a hole/);
});

test("a full inbox refuses new commands out loud, and takes them again when there is room", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.server.streams.in.maxBytes = 0;
  await assert.rejects(t.client.send(list, "k", "add", 1), { code: "unavailable", message: /full/ });
  t.server.streams.in.maxBytes = Infinity;
  assert.equal(await t.client.call(list, "k", "add", 2), 1);
});

test("while the journal is full nothing is answered or trimmed, the log says so, and then all goes on", async () => {
  await using t = await Bed.start({ actors: [list] });
  const replies = t.hear("_INBOX.me");
  t.server.streams.journal.maxBytes = 0;
  t.world.broker.publish("lf.call.list.k.add", "1", undefined, "_INBOX.me");
  await t.advance("1 minute");
  assert.deepEqual([replies.length, t.server.streams.in.messages.length], [0, 1]);
  assert.deepEqual(await t.client.state(list, "k"), []);
  assert.ok(t.logs.some(({ level, fields }) => level === "warn" && /full/.test(String(fields?.cause))));
  t.server.streams.journal.maxBytes = Infinity;
  await t.advance("2s");
  assert.deepEqual([replies.length, await t.client.state(list, "k")], [1, [1]]);
});

test("a dead letter waits through a full stream and a restart, and its caller does not", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").fail(400);
  t.server.streams.dead.maxBytes = 0;
  await assert.rejects(t.client.call(list, "k", "ask", 1, { timeout: "2s" }), { code: "rejected" });
  await t.advance("10s");
  t.server.streams.dead.maxBytes = Infinity;
  await t.restart();
  assert.deepEqual(await t.codes(), ["rejected"]);
});

test("commands of a type that the node lacks for a while are kept in order", async () => {
  await using t = await Bed.start({ actors: [list] });
  await t.client.send(list, "k", "add", 1);
  await t.restart({ actors: [] });
  await t.client.send(list, "k", "add", 2);
  await t.advance("1 hour");
  await t.restart({ actors: [list] });
  await t.client.send(list, "k", "add", 3);
  assert.deepEqual(await t.client.state(list, "k"), [1, 2, 3]);
});

test("commands that the last owner read and did not trim are trimmed, however late they are read again", async () => {
  await using t = await Bed.start({ actors: [list] });
  await t.client.send(list, "k", "add", 1);
  t.crash();
  const next = await t.join(({ broker }) => {
    let reads = 0;
    broker.faults.mishap = (operation, subject) =>
      operation === "read" && subject === "lf.in.0.>" && reads++ === 0 ? "lost" : undefined;
  });
  await t.advance("10s");
  assert.deepEqual([next.node.partitions.size, t.server.streams.in.messages.length], [1, 0]);
});

test("new commands run, with rising sequences, after the inbox has been made anew", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device");
  for (const item of range(3)) await t.client.send(list, "k", "ask", item);
  t.crash();
  await t.advance("1s");
  Object.assign(t.server.streams, { in: new MemoryStream("all") });
  await t.client.send(list, "k", "ask", 3);
  await t.restart();
  await t.restart();
  assert.deepEqual(await t.client.state(list, "k"), range(4));
  assert.ok(t.requests()[3].sequence > t.requests()[2].sequence);
});

test("a snapshot whose last record is cut off does not stand for the journal before it", async () => {
  await using t = await Bed.start({ actors: [] });
  t.crash();
  const around = { ...t.world, signal: new AbortController().signal };
  const read = (log: JournalLog) => t.pacer.drive(Array.fromAsync(log.records()));
  const broker = new MemoryBroker(t.server);
  const old = new JournalLog(broker, 0, "old", around);
  await read(old);
  await t.pacer.drive(old.append(toBytes("kept")));
  t.server.subscribe("lf.journal.0", () => broker.disconnect());
  void old.append(new Uint8Array(1.5e6), old.tail);
  await t.advance(0);
  const records = await read(new JournalLog(t.world.broker, 0, "new", around));
  assert.deepEqual(records.slice(-1).map(toText), ["kept"]);
});

test("a journal that its last owner compacts during a takeover is read again, with no alarm", async () => {
  await using t = await Bed.start({ actors: [] });
  t.crash();
  const around = { ...t.world, signal: new AbortController().signal };
  const old = new JournalLog(t.world.broker, 0, "old", around);
  await t.pacer.drive(Array.fromAsync(old.records()).then(() => old.append(encodeRecord([]))));
  const slow = new MemoryBroker(t.server);
  slow.faults.latencyMs = () => 100;
  const reading = Array.fromAsync(new JournalLog(slow, 0, "new", around).records());
  await t.advance(250);
  await t.pacer.drive(old.append(encodeRecord([]), old.tail).then(() => old.trim()));
  await assert.rejects(t.pacer.drive(reading), { name: "BrokerError", kind: "conflict" });
});

test("turns pause while much waits for a commit that is stuck, and then go on", async () => {
  await using t = await Bed.start({ actors: [blob] });
  t.running!.broker.faults.mishap = (operation) => operation === "append" ? "lost" : undefined;
  await t.client.send(blob, "first", "write", 1);
  await Promise.all(range(300).map((key) => t.client.send(blob, `k${key}`, "write", 100_000)));
  const { meter } = t.running!.node.types.all.get("blob")!;
  assert.ok(meter.done < 200, `${meter.done} turns ran`);
  t.running!.broker.faults = {};
  await t.advance("5s");
  assert.equal(meter.done, 301);
});

test("an owner that outlives a power cut deletes nothing behind the snapshot that the cut took", async () => {
  await using t = await Bed.start({ actors: [] });
  t.crash();
  t.server.syncMs = 1_000;
  const log = new JournalLog(t.world.broker, 0, "old", { ...t.world, signal: new AbortController().signal });
  await t.pacer.drive(Array.fromAsync(log.records()).then(() => log.append(toBytes("kept"))));
  const { tail } = log;
  await t.pacer.drive(log.append(toBytes("snapshot"), tail));
  t.server.streams.journal.rollBack(tail);
  await t.advance("1 minute");
  await assert.rejects(t.pacer.drive(log.trim()), { name: "Fenced" });
  assert.equal(t.server.streams.journal.messages.at(-1)!.sequence, tail);
});

test("a commit that compresses well takes a fraction of its size", async () => {
  await using t = await Bed.start({ actors: [blob] });
  await t.client.send(blob, "k", "write", 100_000);
  assert.ok(t.server.streams.journal.bytes < 5_000);
  await t.restart();
  assert.equal((await t.client.state(blob, "k")).text.length, 100_000);
});
