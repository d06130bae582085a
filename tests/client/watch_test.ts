import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, TerminalError } from "../../mod.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { Bed, range } from "../support/bed.ts";

const limits = { leaseMs: DEFAULT_LIMITS.leaseMs };

const counter = defineActor({
  type: "counter",
  state: () => ({ count: 0 }),
  commands: {
    add: (ctx, amount: number) => ctx.state.count += amount,
    read: (ctx) => ctx.state.count,
    async slowly(ctx, amount: number) {
      ctx.state.count += amount;
      await ctx.sleep("1 minute");
      return ctx.state.count;
    },
    refuse(ctx) {
      ctx.state.count = -1;
      throw new TerminalError("no");
    },
    clear: (ctx) => ctx.clear(),
  },
});

const nextOf = (watch: AsyncIterator<{ count: number }>) => async () => (await watch.next()).value?.count;

test("a watch gives the current state, and then each committed change and nothing else", async () => {
  await using t = await Bed.start({ actors: [counter] });
  const next = nextOf(t.client.watch(counter, "k"));
  assert.equal(await next(), 0);
  await t.client.call(counter, "k", "add", 1);
  await t.client.call(counter, "k", "read");
  await t.client.call(counter, "other", "add", 7);
  await assert.rejects(t.client.call(counter, "k", "refuse"));
  await t.client.call(counter, "k", "add", 1);
  await t.client.call(counter, "k", "clear");
  assert.deepEqual([await next(), await next(), await next()], [1, 2, 0]);
  const startedAt = t.now();
  await t.client.send(counter, "k", "slowly", 5);
  assert.equal(await next(), 5);
  assert.ok(t.now() - startedAt >= 60_000);
});

test("a watch skips ahead for a reader that is far behind or has been away", async () => {
  await using t = await Bed.start({ actors: [counter] });
  const next = nextOf(t.client.watch(counter, "k"));
  await next();
  for (const _ of range(257)) await t.client.call(counter, "k", "add", 1);
  assert.deepEqual([await next(), await next()], [256, 257]);
  await t.advance("1 minute");
  for (const _ of range(3)) await t.client.call(counter, "k", "add", 1);
  assert.equal(await next(), 260);
});

test("a watch goes on through a crash and a hand-over, and repeats nothing", async () => {
  await using t = await Bed.start({ actors: [counter], limits });
  const peer = await t.join();
  await t.client.call(counter, "k", "add", 1);
  const next = nextOf(t.client.watch(counter, "k"));
  assert.equal(await next(), 1);
  const second = next();
  t.crash();
  await t.advance("20s");
  await t.client.call(counter, "k", "add", 1);
  assert.equal(await second, 2);
  const third = next();
  await t.join();
  await t.pacer.drive(peer.node.stop());
  await t.client.call(counter, "k", "add", 1);
  assert.equal(await third, 3);
});

test("a watch that waits ends with its signal, with return, and with its client", async () => {
  await using t = await Bed.start({ actors: [counter] });
  const stop = new AbortController();
  const watches = [{ signal: stop.signal }, {}, {}].map((options) => t.client.watch(counter, "k", options));
  for (const watch of watches) await watch.next();
  const waits = watches.map((watch) => watch.next());
  stop.abort();
  assert.equal((await waits[0]!).done, true);
  await watches[1]!.return();
  assert.equal((await waits[1]!).done, true);
  await t.client.close();
  assert.equal((await waits[2]!).done, true);
});

test("asking with no node up fails, and does not pass for an empty answer", async () => {
  await using t = await Bed.start({ actors: [counter] });
  t.crash();
  const { client } = t;
  const asks = [
    client.watch(counter, "k").next(),
    client.list(counter).next(),
    client.history(counter, "k").next(),
    client.count(counter),
    client.has(counter, "k"),
    client.cancel(counter, "k"),
    client.result(counter, "k", "id", { timeout: "1s" }),
  ];
  await Promise.all(asks.map((ask) => assert.rejects(ask, { code: "unavailable", message: /no node answered/ })));
});

test("result waits for a command that was given an id, before it is sent and through a restart", async () => {
  await using t = await Bed.start({ actors: [counter] });
  const early = t.client.result(counter, "k", "first");
  await t.client.send(counter, "k", "slowly", 3, { id: "first" });
  await t.restart();
  assert.equal(await early, 3);
  assert.equal(await t.client.result(counter, "k", "first", { timeout: 0 }), 3);
  await t.client.send(counter, "k", "refuse", undefined, { id: "second" });
  await assert.rejects(t.client.result(counter, "k", "second"), { code: "rejected", message: "no" });
  await t.client.send(counter, "k", "add", 1, { id: "later", after: "30s" });
  assert.equal(await t.client.result(counter, "k", "later"), 4);
});

test("a result that does not come in time says whether the command is known", async () => {
  await using t = await Bed.start({ actors: [counter] });
  await t.client.send(counter, "k", "slowly", 3, { id: "slow" });
  const failure = (message: RegExp) => ({ code: "unavailable", message });
  await assert.rejects(t.client.result(counter, "k", "slow", { timeout: "5s" }), failure(/has not ended yet/));
  await assert.rejects(t.client.result(counter, "j", "slow", { timeout: "5s" }), failure(/knows no such id/));
  await assert.rejects(t.client.result(counter, "k", ""), { code: "bad_input" });
});
