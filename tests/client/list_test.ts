import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { Listings } from "../../runtime/node/listings.ts";
import { OPERATIONS } from "../../runtime/operations/operations.ts";
import { Bed, range } from "../support/bed.ts";

const box = defineActor({
  type: "box",
  state: (): unknown => ({}),
  commands: {
    put(ctx, state: unknown) {
      ctx.state = state;
    },
    fill(ctx, length: number) {
      ctx.state = { text: '"é😀'.repeat(length) };
    },
    clear: (ctx) => ctx.clear(),
    async approve(ctx, signal: string) {
      ctx.state = await ctx.waitFor(signal);
    },
  },
});

const putAll = (t: Bed, states: Record<string, unknown>) =>
  Promise.all(Object.entries(states).map(([key, state]) => t.client.call(box, key, "put", state)));
const numbered = (count: number) => Object.fromEntries(range(count).map((n) => [`k${n}`, { n, odd: n % 2 === 1 }]));
const keysOf = async (items: AsyncIterable<{ key: string }>) => (await Array.fromAsync(items, ({ key }) => key)).sort();

test("a list gives the stored actors that match every part of its filter, and a count agrees", async () => {
  await using t = await Bed.start({ actors: [box] }, 4);
  await putAll(t, {
    "a.1": { status: "on", plan: { name: "gold", extras: [1, 2] } },
    "a 2": { plan: { extras: [1, 2], name: "gold" }, status: "off" },
    b: { note: '"status":"on"', inner: { status: "on" }, size: 5 },
    c: { status: "online", size: "5", gone: null },
    d: { size: 55 },
    cleared: { status: "on" },
  });
  await t.client.call(box, "cleared", "clear");
  const cases = [
    [{}, ["a 2", "a.1", "b", "c", "d"]],
    [{ where: { status: "on" } }, ["a.1"]],
    [{ where: { "plan.name": "gold", status: "off" } }, ["a 2"]],
    [{ where: { plan: { name: "gold", extras: [1, 2] } } }, ["a 2", "a.1"]],
    [{ where: { "plan.extras.1": 2 }, prefix: "a." }, ["a.1"]],
    [{ where: { size: 5 } }, ["b"]],
    [{ whereTyped: { size: "5" } }, ["b", "c"]],
    [{ where: { gone: null } }, ["c"]],
    [{ where: { "constructor.name": "Object" } }, []],
  ] as const;
  for (const [filter, keys] of cases) {
    assert.deepEqual(await keysOf(t.client.list(box, filter)), keys, JSON.stringify(filter));
    assert.equal(await t.client.count(box, filter), keys.length);
  }
  assert.deepEqual(await Array.fromAsync(t.client.list(box, { prefix: "d" })), [{ key: "d", state: { size: 55 } }]);
  assert.deepEqual(await Promise.all(["d", "cleared", "never"].map((key) => t.client.has(box, key))), [
    true,
    false,
    false,
  ]);
});

test("a filter that would match more than was meant is refused", async () => {
  await using t = await Bed.start({ actors: [box] });
  const mistakes = [
    [{ status: "on" }, /there is no field "status"/],
    [{ where: { status: undefined } }, /where\.status is undefined/],
    [{ where: { size: NaN } }, /NaN/],
    [{ where: { "a..b": 1 } }, /a path is names with dots/],
    [{ prefix: 5 }, /prefix must be text/],
  ] as const;
  for (const [filter, message] of mistakes) {
    await assert.rejects(keysOf(t.client.list(box, filter)), { code: "bad_input", message });
  }
  await assert.rejects(t.client.count("bxo"), { code: "unknown_type" });
});

test("a list sees states of an older version as they migrate, and stops at one that cannot be read", async () => {
  await using t = await Bed.start({ actors: [box] });
  await putAll(t, { old: { on: true }, other: { on: false } });
  const version2 = (migrate: (state: { on: boolean }) => unknown) =>
    defineActor({ type: "box", version: 2, migrate, state: (): unknown => ({}), commands: { any() {} } });
  await t.restart({ actors: [version2(({ on }) => ({ status: on ? "on" : "off" }))] });
  assert.deepEqual(await Array.fromAsync(t.client.list("box", { where: { status: "on" } })), [
    { key: "old", state: { status: "on" } },
  ]);
  await t.restart({ actors: [version2(() => assert.fail("a slip"))] });
  await assert.rejects(t.client.count("box", { where: { status: "on" } }), /the state of "\w+" cannot be read: a slip/);
});

test("a list finds the actors that wait for a signal, though they have no state yet", async () => {
  await using t = await Bed.start({ actors: [box] }, 2);
  await t.client.send(box, "a", "approve", "manager");
  await t.client.send(box, "b", "approve", "auditor");
  await t.client.send(box, "c", "approve", "manager");
  await t.client.signal(box, "c", "manager", { by: "c" });
  await t.advance("1 hour");
  assert.deepEqual(await Array.fromAsync(t.client.list(box, { waitingFor: "manager" })), [{ key: "a", state: {} }]);
  await t.restart();
  assert.equal(await t.client.count(box, { waitingFor: "auditor" }), 1);
});

test("a list gives each key once while its partitions move, its node dies and its states change", async () => {
  await using t = await Bed.start({ actors: [box], limits: { leaseMs: DEFAULT_LIMITS.leaseMs } }, 2);
  const states = numbered(9_000);
  await putAll(t, states);
  const seen: string[] = [];
  let after: string | undefined;
  let pages = 0;
  do {
    const page = await t.pacer.drive(OPERATIONS.list(t.world, { type: "box", limit: 1_000, after }));
    seen.push(...page.items.map(({ key }) => key));
    after = page.next ?? undefined;
    await putAll(t, { [seen[pages]!]: "x".repeat(3_000), [`k${pages}`]: "y".repeat(3_000) });
    if (++pages === 2 || pages === 6) await t.join();
    if (pages === 3) t.crash();
    if (pages === 7) await t.pacer.drive(t.peers[0]!.node.stop());
  } while (after !== undefined);
  assert.ok(pages > 7);
  assert.deepEqual(seen.sort(), Object.keys(states).sort());
});

test("a partition with more keys than one scan may hold is listed in several, and commands run meanwhile", async () => {
  await using t = await Bed.start({ actors: [box] });
  const states = numbered(6_000);
  await putAll(t, states);
  const { node } = t.running!;
  const group = node.partitions.get(0)!.actors.groups.get("box")!;
  let slices = 0;
  const { clock } = node.world;
  const counting = { ...clock, monotonic: () => clock.monotonic(), after: clock.after.bind(clock) };
  const listings = new Listings({ ...counting, soon: (go) => clock.soon(() => go(++slices)) }, node.signal, 700);
  const seen: string[] = [];
  let page = { after: undefined, done: false };
  while (!page.done) {
    page = await t.pacer.drive(
      listings.page(group, { listing: "x", where: { odd: true }, after: page.after, limit: 300 }),
    );
    seen.push(...page.items.map(({ key }) => key));
  }
  assert.deepEqual(seen.sort(), Object.keys(states).filter((key) => states[key]!.odd).sort());
  assert.ok(slices > 40, `${slices} pauses in five scans`);
});

test("a state up to its size limit can be read, listed and watched", async () => {
  await using t = await Bed.start({ actors: [box] });
  const length = Math.floor(DEFAULT_LIMITS.stateBytes / 8) - 10;
  await t.client.call(box, "big", "fill", length);
  const wanted = JSON.stringify({ text: '"é😀'.repeat(length) });
  assert.ok(JSON.stringify(await t.client.state(box, "big")) === wanted);
  assert.ok(JSON.stringify((await t.client.list(box).next()).value!.state) === wanted);
  assert.ok(JSON.stringify((await t.client.watch(box, "big").next()).value) === wanted);
});
