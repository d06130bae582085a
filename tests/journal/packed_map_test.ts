import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { PackedMap } from "../../runtime/journal/packed_map.ts";
import { decodeRecord, encodeRecord, type JournalRecord } from "../../runtime/journal/record.ts";
import { Recovery } from "../../runtime/journal/recovery.ts";
import { Shapes } from "../../runtime/journal/shapes.ts";
import { Table } from "../../runtime/journal/table.ts";
import { startTest } from "../../testing.ts";

const seed = Date.now() % 1e9;

test(`a packed map agrees with a plain one, and a snapshot has every row that was left alone (seed ${seed})`, () => {
  const random = seededRandom(seed);
  const below = (count: number) => Math.floor(random() * count);
  const keys = Array.from(
    { length: 3_000 },
    (_, index) => [`${index}`, `福州\n${index}`, `\uFEFF😀${index}`][index % 3],
  );
  const [packed, model] = [new PackedMap(20), new Map()];
  let [snapshot, owed] = [packed.snapshot(), new Map()];
  let snapshots = 0;
  for (let step = 0; step < 120_000; step++) {
    const key = keys[below(keys.length)];
    // Spells of filling and of emptying, with values that grow and shrink.
    if (random() < (Math.floor(step / 15_000) % 2 === 0 ? 0.1 : 0.8)) {
      packed.delete(key);
      model.delete(key);
    } else {
      const value = `${step}`.padEnd(below(random() < 0.01 ? 4_000 : 300), "aé福"[below(3)]);
      packed.set(key, value);
      model.set(key, value);
    }
    owed.delete(key);
    const other = keys[below(keys.length)];
    assert.deepEqual([packed.get(key), packed.get(other), packed.size], [model.get(key), model.get(other), model.size]);

    const { done, value: row } = snapshot.next();
    if (done) {
      assert.equal(owed.size, 0);
      [snapshot, owed] = [packed.snapshot(), new Map(model)];
      snapshots++;
    } else {
      assert.equal(row[1], model.get(row[0]));
      owed.delete(row[0]);
    }
  }
  assert.ok(snapshots > 10);
});

test("the states of many actors survive changes, clearing, snapshots and a restart", async () => {
  const commands = {
    put: (ctx, text: string) => void (ctx.state = text),
    forget: (ctx) => ctx.clear(),
    read: (ctx) => ctx.state,
  };
  const note = defineActor({ type: "note", state: () => "", commands });
  await using t = await startTest({ actors: [note], limits: { journalSlackBytes: 1 } });
  const keys = Array.from({ length: 6_000 }, (_, index) => `${index}`);
  await Promise.all(keys.map((key) => t.client.send(note, key, "put", `first ${key}`)));
  for (const round of [1, 2, 3]) {
    await t.advance("5s");
    await Promise.all(
      keys.filter((key) => +key % 3 === 1).map((key) => t.client.send(note, key, "put", `${round}`.repeat(200))),
    );
  }
  await Promise.all(keys.filter((key) => +key % 3 === 2).map((key) => t.client.send(note, key, "forget")));
  await t.advance("5s");
  await t.restart();
  const wanted = keys.map((key) => [`first ${key}`, "3".repeat(200), ""][+key % 3]);
  assert.deepEqual(await Promise.all(keys.map((key) => t.client.call(note, key, "read"))), wanted);
});

test(`values that are alike but for their digits come back exactly, as text or as bytes (seed ${seed})`, () => {
  const random = seededRandom(seed);
  const below = (count: number) => Math.floor(random() * count);
  const digits = () => ["", "0", "007", `${below(1e15)}`, "9".repeat(200)][below(5)];
  // More shapes than a map learns, some of them the start of others.
  const valueOf = (shape: number) =>
    `${digits()}${"é/:".repeat(shape % 20)}${digits()}x${"y".repeat(shape / 20)}${digits()}`;
  const [packed, model] = [new PackedMap(0), new Map<string, string>()];
  for (let step = 0; step < 30_000; step++) {
    const [key, value] = [`${below(2_000)}`, valueOf(below(step < 10_000 ? 3 : 100))];
    const bytes = Buffer.from(`${key}${value}1`);
    if (step % 2 === 0) packed.set(key, value);
    else packed.load(bytes, 0, key.length, key.length, bytes.length - 1);
    model.set(key, value);
    assert.equal(packed.get(key), value);
  }
  assert.deepEqual(new Map(Iterator.from(packed.snapshot())), model);
  assert.equal(
    packed.length,
    model.entries().reduce((sum, [key, value]) => sum + Buffer.byteLength(key + value) + 4, 0),
  );
  for (const key of model.keys()) packed.delete(key);
  assert.deepEqual([packed.size, packed.length], [0, 0]);
});

test(`any text comes back exactly, also at the lengths where its way of storing changes (seed ${seed})`, () => {
  const random = seededRandom(seed);
  const below = (count: number) => Math.floor(random() * count);
  // The second bytes of ° and ¹ are those of digits that end their runs.
  const pieces = ["0", "9", "/", ":", "°", "¹", "\0", "\r", "\x7f", "\uFEFF", "\uFFFD", "\u2028", "😀", "٣"];
  const textOf = () => Array.from({ length: 1 + below(6) }, () => pieces[below(pieces.length)]).join("");
  const padded = (text: string) => {
    const bytes = [0, 512, 2_048][below(3)] + below(12) - 8;
    return text + "7x"[below(2)].repeat(Math.max(0, bytes - Buffer.byteLength(text)));
  };
  for (let round = 0; round < 10; round++) {
    const [packed, model] = [new PackedMap(below(20)), new Map<string, string>()];
    const values = Array.from({ length: 100 }, () => padded(textOf()));
    for (let step = 0; step < 1_000; step++) {
      const [key, value] = [`${below(200)}`, values[below(100)].replace(/\d/, `${below(100)}`)];
      const bytes = Buffer.from(key + value);
      if (below(2) === 0) packed.set(key, value);
      else packed.load(bytes, 0, key.length, key.length, bytes.length);
      model.set(key, value);
      assert.equal(packed.get(key), value);
    }
    assert.deepEqual(new Map(Iterator.from(packed.snapshot())), model);
  }
});

test("only 255 shapes are learnt, and none from a value that is seen once", () => {
  const shapes = new Shapes();
  const sightings = Array.from({ length: 1_000 }, (_, index) => {
    const value = Buffer.from(`${"a".repeat(index % 40)}1${"b".repeat(index / 40)}`);
    return [shapes.find(value, 0, value.length), shapes.find(value, 0, value.length)];
  });
  assert.deepEqual(sightings, sightings.map((_, index) => [0, index < 255 ? index + 1 : 0]));
});

test(`records with any keys and values are recovered as they were written (seed ${seed})`, () => {
  const random = seededRandom(seed);
  const below = (count: number) => Math.floor(random() * count);
  const textKey = () => ["", "福", '"', "\\", "\n],", '\\"]]'][below(6)] + below(100);
  const valueOf = () => ["", `{"n":${below(1e9)}}`, `${below(9)}`.padEnd(below(3_000), "é")][below(3)];
  const stores = { 'a "packed" one': new PackedMap(50), plain: new Map() };
  const tables = new Map(Object.entries(stores).map(([name, store]) => [name, new Table(store)]));
  const models = new Map(tables.keys().map((name) => [name, new Map()]));
  const recovery = new Recovery((name) => tables.get(name)!);
  for (let count = 0; count < 300; count++) {
    const record: JournalRecord = [...models].filter(() => random() < 0.8).map(([name, model]) => {
      const keys = Array.from(
        { length: 1 + below(30) },
        () => name === "plain" && below(2) ? below(50) * 1e14 : textKey(),
      );
      const values = keys.map(valueOf);
      keys.forEach((key, at) => values[at] === "" ? model.delete(key) : model.set(key, values[at]));
      return [name, { keys, values }];
    });
    assert.deepEqual(decodeRecord(encodeRecord(record)), record);
    assert.equal(recovery.read(encodeRecord(record)), record.length > 0);
  }
  recovery.finish();
  assert.deepEqual([...stores.plain], [...models.get("plain")!]);
  assert.deepEqual(new Map(Iterator.from(stores['a "packed" one'].snapshot())), models.get('a "packed" one'));
});

test("a record that is cut anywhere is refused as damaged", () => {
  const bytes = encodeRecord([["one", { keys: ["a", 2], values: ["x", ""] }], ["two", { keys: ['"'], values: ["y"] }]]);
  const headEnd = bytes.indexOf(10);
  for (let length = 0; length < bytes.length; length++) {
    assert.throws(() => decodeRecord(bytes.subarray(0, length)), { name: "Damaged" });
    if (length >= headEnd) continue;
    const shortHead = Buffer.concat([bytes.subarray(0, length), bytes.subarray(headEnd)]);
    assert.throws(() => decodeRecord(shortHead), { name: "Damaged" }, `${length}`);
  }
});
