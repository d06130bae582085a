import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, RetryLater, subscriber, TerminalError } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { Bed, doing, range } from "../support/bed.ts";

test("the count of attempts and the wait between them survive restarts", async () => {
  const runs: [attempt: number, minutes: number][] = [];
  const job = doing((ctx) => {
    runs.push([ctx.attempt, (t.now() - start) / 60_000]);
    throw new Error("no");
  });
  await using t = await Bed.start({ actors: [job], retry: { attempts: 2, delay: "1 hour" } });
  const start = t.now();
  await t.client.send(job, "k", "go");
  for (const _ of range(3)) await t.advance("1 minute").then(() => t.restart());
  await t.advance("1 hour");
  assert.deepEqual(runs.map(([attempt]) => attempt), [1, 2]);
  assert.ok(runs[1][1] >= 30);
  assert.deepEqual(await t.codes(), ["failed"]);
});

test("RetryLater sets the wait, and each retry is logged without the error's text", async () => {
  const job = doing((ctx) => ctx.attempt === 1 ? Promise.reject(new RetryLater("90s", "SECRET")) : ctx.now());
  await using t = await Bed.start({ actors: [job] });
  const start = t.now();
  assert.equal(await t.client.call(job, "k", "go"), start + 90_000);
  assert.equal(t.logs.filter(({ message }) => message.includes("tried again")).length, 1);
  assert.doesNotMatch(JSON.stringify(t.logs), /SECRET/);
});

test("a flood of retries is logged ten times a second, and the next line counts the rest", async () => {
  const job = doing((ctx) => ctx.attempt === 1 ? Promise.reject(new RetryLater("90s")) : undefined);
  await using t = await Bed.start({ actors: [job] });
  const lines = () => t.logs.filter(({ message }) => message.includes("tried again"));
  await Promise.all(Array.from({ length: 200 }, (_, key) => t.client.call(job, `k${key}`, "go")));
  const logged = lines().length;
  // The flood may straddle two seconds.
  assert.ok(logged >= 10 && logged <= 20, `${logged} lines`);
  await t.client.call(job, "late", "go");
  const skipped = [...JSON.stringify(lines()).matchAll(/"skipped":(\d+)/g)].reduce((sum, [, n]) => sum + Number(n), 0);
  assert.deepEqual([lines().length, logged + skipped], [logged + 1, 200]);
});

test("a batch keeps its members through a failed attempt and through a crash", async () => {
  for (const mishap of ["fails", "hangs"]) {
    const turns: [string, number[]][] = [];
    const sink = defineActor({
      type: "sink",
      state: () => 0,
      commands: {
        put: {
          batch: 10,
          async handle(ctx, numbers: number[]) {
            if (turns.push([ctx.id, numbers]) > 1) return;
            await (mishap === "fails" ? Promise.reject(new Error("again")) : new Promise(() => {}));
          },
        },
      },
    });
    await using t = await Bed.start({ actors: [sink] });
    for (const number of [1, 2, 3]) await t.client.send(sink, "k", "put", number);
    if (mishap === "hangs") await t.restart();
    await t.advance("1s");
    assert.deepEqual(turns.map(([, numbers]) => numbers), [[1], [1], [2, 3]]);
    assert.deepEqual([turns[1][0] === turns[0][0], turns[2][0] === turns[0][0]], [true, false]);
  }
});

test("an attempt that passes its time limit and writes late is waited for, by the next attempt or command", async () => {
  for (const attempts of [1, 2]) {
    const writes: string[] = [];
    const job = doing(async (ctx, value) => {
      await sleep(t.world.clock, value === "old" && ctx.attempt === 1 ? 4_000 : 0);
      writes.push(value as string);
    });
    await using t: Bed = await Bed.start({ actors: [job], timeout: "1s", retry: { attempts } });
    await t.client.send(job, "k", "go", "old");
    await t.advance("2s");
    await t.client.call(job, "k", "go", "new");
    await t.advance("5s");
    assert.deepEqual(writes, attempts === 1 ? ["old", "new"] : ["old", "old", "new"]);
  }
});

test("one that never ends holds its key up for ten seconds", async () => {
  const job = doing((ctx) => ctx.attempt === 1 ? new Promise(() => {}) : ctx.now());
  await using t = await Bed.start({ actors: [job], timeout: "1s" });
  const start = t.now();
  assert.equal(await t.client.call(job, "k", "go"), start + 11_000);
});

test("onFailure gets the input as it was sent, though the handler has changed it", async () => {
  const order = defineActor({
    type: "order",
    state: () => null as unknown,
    commands: {
      place(_, input: { id: number }) {
        input.id = 0;
        throw new TerminalError("no");
      },
    },
    onFailure: (ctx, _, input) => void (ctx.state = input),
  });
  await using t = await Bed.start({ actors: [order] });
  await t.client.send(order, "k", "place", { id: 7 });
  assert.deepEqual(await t.client.state(order, "k"), { id: 7 });
});

test("running handlers get the time of drain when their node stops or a peer joins, and run once", async () => {
  for (const change of ["stop", "join"]) {
    const runs: string[] = [];
    const job = doing(async (ctx) => (runs.push(ctx.key), await sleep(t.world.clock, 12_000), "done"));
    await using t: Bed = await Bed.start({ actors: [job, subscriber], drain: "15s", limits: { leaseMs: 6_000 } }, 4);
    await Promise.all(range(12).map((key) => t.client.send(job, `k${key}`, "go")));
    await t.join();
    if (change === "stop") await t.pacer.drive(t.running!.node.stop().then(() => t.crash()));
    await t.advance("20s");
    assert.equal(runs.length, 12);
    for (const key of runs) assert.equal(await t.client.state(job, key), "done");
  }
});
