import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { PackedMap } from "../../runtime/journal/packed_map.ts";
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
