import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed } from "../support/bed.ts";

const DEFAULTS = { items: [] as string[] };

const cart = (more: object = {}) =>
  defineActor({
    type: "cart",
    state: () => ({ ...DEFAULTS }),
    retry: { attempts: 1 },
    commands: {
      add: (ctx, item: string) => ctx.state.items.push(item),
      look: (ctx) => ctx.state,
      slip(ctx, item: string) {
        ctx.state.items.push(item);
        throw new Error("after the push");
      },
      put: (ctx) => void (ctx.state = { items: [] }),
      forget: (ctx) => void (ctx.state = undefined as never),
      promise: (ctx) => void (ctx.state = Promise.reject(new Error("late")) as never),
    },
    ...more,
  });

test("a migrate that gives no state fails the command and keeps the state", async () => {
  await using t = await Bed.start({ actors: [cart()] });
  await t.client.call("cart", "k", "add", "tea");
  const slips: [() => unknown, RegExp][] = [
    [() => {}, /migrate of cart returned nothing/],
    [() => Promise.resolve({ items: [] }), /must not be async/],
    [() => Promise.reject(new Error("late")), /must not be async/],
  ];
  for (const [migrate, message] of slips) {
    await t.restart({ actors: [cart({ version: 2, migrate })] });
    await assert.rejects(t.client.call("cart", "k", "look"), { message });
    await assert.rejects(t.client.state("cart", "k"), { message });
  }
  await t.restart({ actors: [cart({ version: 2, migrate: (old: unknown) => old })] });
  assert.deepEqual(await t.client.call("cart", "k", "look"), { items: ["tea"] });
});

test("undefined or a promise never replaces a state, unless keys start with nothing", async () => {
  const maybe = defineActor({
    type: "maybe",
    state: (): string | undefined => undefined,
    commands: { set: (ctx, text?: string) => void (ctx.state = text) },
  });
  await using t = await Bed.start({ actors: [cart(), maybe] });
  await t.client.call("cart", "k", "add", "tea");
  await assert.rejects(t.client.call("cart", "k", "forget"), /set to undefined.*ctx.clear/);
  await assert.rejects(t.client.call("cart", "k", "promise"), /await it/);
  assert.deepEqual(await t.client.state("cart", "k"), { items: ["tea"] });
  await t.client.call(maybe, "k", "set", "text");
  await t.client.call(maybe, "k", "set");
  assert.equal(await t.client.state(maybe, "k"), null);
});

test("a first state and a migrated one share nothing with other keys", async () => {
  await using t = await Bed.start({ actors: [cart()] });
  await assert.rejects(t.client.call("cart", "a", "slip", "lost"));
  await t.client.call("cart", "b", "add", "tea");
  assert.deepEqual(await t.client.state("cart", "b"), { items: ["tea"] });
  await t.restart({ actors: [cart({ version: 2, migrate: () => ({ ...DEFAULTS }) })] });
  await t.client.call("cart", "b", "add", "milk");
  assert.deepEqual(DEFAULTS, { items: [] });
});

test("a command that only reads stores no actor, and writes no state again", async () => {
  await using t = await Bed.start({ actors: [cart()] });
  const stored = () => t.running!.node.partitions.get(0)!.journal.packedTable("state cart").committed.size;
  await t.client.call("cart", "unknown", "look");
  assert.equal(stored(), 0);
  await t.client.call("cart", "k", "add", "a long name");
  await t.client.call("cart", "empty", "put");
  assert.equal(stored(), 2);
  const writes = t.running!.node.partitions.get(0)!.journal.packedTable("state cart");
  writes.set = () => assert.fail("the state was written again");
  assert.deepEqual(await t.client.call("cart", "k", "look"), { items: ["a long name"] });

  // A first state that differs from key to key must stay as it was seen.
  let made = 0;
  await t.restart({ actors: [cart({ state: () => ({ items: [`gift ${++made}`] }) })] });
  assert.deepEqual(await t.client.call("cart", "new", "look"), await t.client.call("cart", "new", "look"));
});
