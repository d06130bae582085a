import assert from "node:assert/strict";
import { test } from "node:test";
import { Clock, Context, Data, Effect, Layer } from "effect";
import { fromPromise, setup } from "xstate";
import { contextOf, defineActor, defineMachineActor } from "../../mod.ts";
import { Bed, DAY, doing } from "../support/bed.ts";

class Bank extends Context.Service<Bank, { charge(cents: number): Effect.Effect<number> }>()("Bank") {}

test("a type's layer is built once, serves handlers and steps, and is released with the node", async () => {
  const events: string[] = [];
  const open = Effect.sync(() => (events.push("built"), { charge: (cents: number) => Effect.succeed(cents + 1) }));
  const layer = Layer.effect(Bank, Effect.acquireRelease(open, () => Effect.sync(() => events.push("released"))));
  const shop = defineActor({
    type: "shop",
    layer,
    state: () => 0,
    commands: {
      pay: (ctx) =>
        Effect.gen(function* () {
          const direct = yield* (yield* Bank).charge(1);
          const step = yield* Effect.promise(() => ctx.run("charge", () => Bank.use((bank) => bank.charge(10))));
          return direct + step;
        }),
    },
  });
  await using t = await Bed.start({ actors: [shop], patience: "1 minute" });
  assert.deepEqual([await t.client.call(shop, "a", "pay"), await t.client.call(shop, "b", "pay")], [13, 13]);
  assert.deepEqual(events, ["built"]);
  await t.pacer.drive(t.running!.node.stop());
  assert.deepEqual(events, ["built", "released"]);
});

test("a node whose layer cannot be built does not start", async () => {
  const layer = Layer.effect(Bank, Effect.fail(new Error("no such host")));
  const shop = defineActor({ type: "shop", layer, state: () => 0, commands: { pay: () => 1 } });
  await assert.rejects(Bed.start({ actors: [shop] }), /layer of the actor type shop cannot be built: no such host/);
});

test("an Effect's clock is the node's", async () => {
  const job = doing(() => Effect.andThen(Effect.sleep("20 seconds"), Clock.currentTimeMillis));
  await using t = await Bed.start({ actors: [job], patience: "1 minute" });
  const start = t.now();
  assert.equal(await t.client.call(job, "k", "go"), start + 20_000);
});

test("a typed failure that is marked terminal is not retried, and its fields reach the caller", async () => {
  class Declined extends Data.TaggedError("Declined")<{ readonly short: number }> {
    readonly terminal = true;
  }
  let runs = 0;
  const job = doing(() => (runs++, Effect.fail(new Declined({ short: 5 }))));
  await using t = await Bed.start({ actors: [job], patience: "1 minute" });
  await assert.rejects(t.client.call(job, "k", "go"), { code: "rejected", details: { _tag: "Declined", short: 5 } });
  assert.equal(runs, 1);
});

test("a statechart invokes steps, and goes on from their records after a long wait", async () => {
  let charges = 0;
  const machine = setup({
    actors: {
      charge: fromPromise(({ self }) => contextOf(self).run("charge", () => ++charges)),
      approval: fromPromise(({ self }) => contextOf(self).waitFor("approve", { timeout: "2 days" })),
    },
  }).createMachine({
    initial: "new",
    states: {
      new: { on: { place: "charging" } },
      charging: { invoke: { src: "charge", onDone: "waiting" } },
      waiting: { invoke: { src: "approval", onDone: "approved", onError: "expired" } },
      approved: {},
      expired: {},
    },
  });
  const order = defineMachineActor({ type: "order", machine });
  await using t = await Bed.start({ actors: [order] });
  for (const key of ["a", "b"]) await t.client.send(order, key, "place");
  await t.advance("1 day");
  await t.restart();
  await t.client.signal(order, "a", "approve");
  await t.advance("2 days");
  const values = await Promise.all(["a", "b"].map(async (key) => (await t.client.state(order, key)).value));
  assert.deepEqual([values, charges], [["approved", "expired"], 2]);
});

test("a statechart's after wins over a late step and no other, however often the turn is run again", async () => {
  const approval = fromPromise(({ self }) => contextOf(self).waitFor("approve"));
  const pause = fromPromise(({ self }) => contextOf(self).sleep("5 days"));
  const machine = setup({ actors: { approval, pause } }).createMachine({
    initial: "new",
    states: {
      new: { on: { place: "first" } },
      first: { invoke: { src: "approval", onDone: "second" }, after: { [2 * DAY]: "lateAtFirst" } },
      second: { invoke: { src: "approval", onDone: "packing" }, after: { [2 * DAY]: "lateAtSecond" } },
      packing: { invoke: { src: "pause", onDone: "shipped" } },
      shipped: {},
      lateAtFirst: {},
      lateAtSecond: {},
    },
  });
  const order = defineMachineActor({ type: "order", machine });
  await using t = await Bed.start({ actors: [order] });
  const cases = { shipped: [1.5, 1.5], lateAtFirst: [3, 0], lateAtSecond: [1, 3] };
  for (const [ending, waits] of Object.entries(cases)) {
    await t.client.send(order, ending, "place");
    for (const days of waits) {
      await t.advance(days * DAY);
      await t.restart();
      await t.client.signal(order, ending, "approve");
    }
    await t.advance("6 days");
    assert.equal((await t.client.state(order, ending)).value, ending);
  }
});
