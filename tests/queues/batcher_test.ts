import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { Batcher, type BatcherOptions } from "../../runtime/queues/batcher.ts";

function setUp(options: Partial<BatcherOptions<number>> = {}, flushMs = 0) {
  const clock = new VirtualClock(0);
  const batches: number[][] = [];
  const flush = (items: number[]) => {
    batches.push(items);
    return flushMs > 0 ? sleep(clock, flushMs) : undefined;
  };
  return { clock, batches, batcher: new Batcher<number>({ size: 3, linger: "1s", clock, flush, ...options }) };
}

test("a batch leaves when full, and the rest when its oldest item has lingered", async () => {
  const { clock, batches, batcher } = setUp();
  for (const item of [1, 2, 3, 4]) batcher.add(item);
  await clock.advance(999);
  batcher.add(5);
  assert.deepEqual(batches, [[1, 2, 3]]);
  await clock.advance(1);
  assert.deepEqual(batches, [[1, 2, 3], [4, 5]]);
  assert.equal(clock.pending, 0);
});

test("with no linger, adds made in one go still share a batch", async () => {
  const { clock, batches, batcher } = setUp({ linger: 0 });
  batcher.add(1);
  batcher.add(2);
  await clock.advance(0);
  assert.deepEqual(batches, [[1, 2]]);
});

test("flush waits for the items added before it, and drain for later ones too", async () => {
  const { clock, batches, batcher } = setUp({}, 10);
  batcher.add(1);
  const flushed = batcher.flush().then(() => clock.now());
  const drained = batcher.drain().then(() => clock.now());
  for (const item of [2, 3, 4, 5]) batcher.add(item);
  await clock.advance(100);
  assert.deepEqual([await flushed, await drained, batches], [10, 30, [[1], [2, 3, 4], [5]]]);
});

test("a new size or linger applies to items that already wait", async () => {
  const { clock, batches, batcher } = setUp({ size: 10 });
  for (const item of [1, 2, 3]) batcher.add(item);
  batcher.size = 2;
  await clock.advance(50);
  batcher.linger = "80ms";
  await clock.advance(29);
  assert.deepEqual(batches, [[1, 2]]);
  await clock.advance(1);
  assert.deepEqual(batches, [[1, 2], [3]]);
});

test("ready holds a fast producer to one waiting batch per consumer", async () => {
  const { clock, batches, batcher } = setUp({ concurrency: 2 }, 10);
  let most = 0;
  const produced = (async () => {
    for (let item = 0; item < 60; item++) {
      await batcher.ready();
      batcher.add(item);
      most = Math.max(most, batcher.waiting);
    }
  })();
  await clock.advance(100);
  await produced;
  assert.deepEqual([most, batches.flat().length], [6, 60]);
});

test("hooks follow a consumer from start to retirement", async () => {
  const events: string[] = [];
  const { clock, batcher } = setUp({
    size: 1,
    keepAlive: "5s",
    flush: ([item]) => item === 2 && Promise.reject("down"),
    onStart: (id) => events.push(`start ${id}`),
    beforeBatch: (items) => events.push(`before ${items}`),
    afterBatch: (items, error) => events.push(`after ${items} ${error}`),
    onIdle: (id) => events.push(`idle ${id}`),
    onEnd: (id) => events.push(`end ${id}`),
  });
  await Promise.allSettled([batcher.add(1), batcher.add(2)]);
  await clock.advance(4999);
  assert.deepEqual(events, ["start 1", "before 1", "after 1 undefined", "before 2", "after 2 down", "idle 1"]);
  await clock.advance(1);
  assert.deepEqual([events.at(-1), batcher.consumers], ["end 1", 0]);
});

test("a consumer that cannot start fails one batch, and the next gets a new consumer", async () => {
  const { batches, batcher } = setUp({ size: 1, onStart: (id) => id === 1 && Promise.reject(new Error("refused")) });
  await Promise.all([assert.rejects(batcher.add(1), /refused/), batcher.add(2)]);
  assert.deepEqual(batches, [[2]]);
});

test("a hook that fails after the flush leaves the items done and rejects the next drain", async () => {
  const { batcher } = setUp({ size: 1, afterBatch: () => Promise.reject(new Error("hook")) });
  await batcher.add(1);
  await assert.rejects(batcher.drain(), /hook/);
  await batcher.drain();
});

test("closing flushes what waits, retires consumers and refuses more", async () => {
  const { clock, batches, batcher } = setUp({ keepAlive: "1h", concurrency: 2 });
  {
    await using scoped = batcher;
    for (const item of [1, 2, 3, 4]) scoped.add(item);
    await clock.advance(1);
  }
  assert.deepEqual([batches, batcher.consumers, clock.pending], [[[1, 2, 3], [4]], 0, 0]);
  await assert.rejects(batcher.add(5), { name: "ClosedError" });
});

test("a wrong batcher setting is named", () => {
  assert.throws(() => setUp({ size: 0 }), /size must be a whole number of at least 1, but is 0/);
  assert.throws(() => setUp({ concurrency: 1.5 }), /concurrency/);
  assert.throws(() => setUp({ linger: "soon" }), /linger/);
  assert.throws(() => setUp({ flush: undefined }), /needs a flush function/);
});

const SEED = 20_260_401;

test(`each item is flushed once, in order, and its caller learns how that went (seed ${SEED})`, async () => {
  const kind = fc.constantFrom("add", "add", "add", "add", "wait", "size", "linger", "flush", "abort");
  const steps = fc.array(fc.tuple(kind, fc.nat(9)), { maxLength: 50, size: "max" });
  const property = fc.asyncProperty(
    steps,
    fc.integer({ min: 1, max: 3 }),
    fc.nat(5),
    async (steps, limit, keepAlive) => {
      const [flushed, expected, got]: [number[], string[], string[]] = [[], [], []];
      const controllers: AbortController[] = [];
      let [active, alive, largest] = [0, 0, 3];
      const { clock, batcher } = setUp({
        linger: 5,
        concurrency: limit,
        keepAlive,
        onStart: () => assert.ok(++alive <= limit),
        onEnd: () => alive--,
        async flush(items) {
          assert.ok(++active <= limit && items.length >= 1 && items.length <= largest);
          flushed.push(...items);
          await sleep(clock, items[0] % 7);
          active--;
          const outcome = items[0] % 4 === 1 ? `failed ${items[0]}` : "done";
          for (const item of items) expected[item] = outcome;
          if (outcome !== "done") throw outcome;
        },
      });
      for (const [kind, amount] of steps) {
        if (kind === "add") {
          const item = controllers.push(new AbortController()) - 1;
          expected[item] = "withdrawn";
          batcher.add(item, controllers[item]).then(() => got[item] = "done", (error) => got[item] = error);
        }
        if (kind === "size") largest = Math.max(largest, batcher.size = amount + 1);
        if (kind === "linger") batcher.linger = amount;
        if (kind === "flush") batcher.flush();
        if (kind === "abort") controllers.at(-amount)?.abort("withdrawn");
        if (kind === "wait") await clock.advance(amount);
      }
      await clock.advance(1000);
      assert.deepEqual(got, expected);
      assert.deepEqual(flushed.toSorted((a, b) => a - b), [...got.keys()].filter((item) => got[item] !== "withdrawn"));
      if (limit === 1) assert.deepEqual(flushed, flushed.toSorted((a, b) => a - b));
      assert.deepEqual([alive, batcher.consumers, batcher.waiting, clock.pending], [0, 0, 0, 0]);
    },
  );
  await fc.assert(property, { seed: SEED, numRuns: 150 });
});
