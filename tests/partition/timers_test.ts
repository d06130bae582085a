import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, TerminalError } from "../../mod.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";

const alarm = defineActor({
  type: "alarm",
  state: () => [] as [string, number][],
  commands: {
    set: (ctx, { name = "t", ...when }: Record<string, unknown>) =>
      ctx.schedule(name as string, { command: "ring", input: name, ...when } as never),
    cancel: (ctx) => ctx.cancel("t"),
    next: (ctx) => ctx.firesAt("t") ?? null,
    clear: (ctx) => ctx.clear(),
    wait: (ctx) => ctx.request("device"),
    ring(ctx, name: string) {
      if (name === "broken") throw new TerminalError("broken");
      ctx.state.push([name, ctx.now()]);
    },
  },
});

const rings = (t: Bed) => t.client.state(alarm, "k");
const times = async (t: Bed) => (await rings(t)).map(([, at]) => new Date(at).toISOString());

test("a timer fires once at its time, after months and restarts, and tells when that is", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  const at = await t.client.call(alarm, "k", "set", { after: "100 days" });
  assert.equal(at, t.now() + 100 * DAY);
  await t.advance("50 days");
  await t.restart();
  assert.equal(await t.client.call(alarm, "k", "next"), at);
  await t.advance("51 days");
  await t.restart();
  assert.deepEqual([await rings(t), await t.client.call(alarm, "k", "next")], [[["t", at]], null]);
});

test("a timer can be replaced, cancelled and cleared", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.call(alarm, "k", "set", { after: "1 hour" });
  const at = await t.client.call(alarm, "k", "set", { at: t.now() + 2 * 3_600_000 });
  for (const undo of ["cancel", "clear"] as const) {
    await t.client.call(alarm, undo, "set", { after: "1 hour" });
    await t.client.call(alarm, undo, undo);
  }
  await t.advance("1 day");
  assert.deepEqual(await rings(t), [["t", at]]);
  assert.deepEqual([await t.client.state(alarm, "cancel"), await t.client.state(alarm, "clear")], [[], []]);
});

test("a cancel wins over a timer that has fired and waits behind it", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  t.device("device").delay("3s");
  await t.client.send(alarm, "k", "set", { after: "1s" });
  await t.client.send(alarm, "k", "wait");
  await t.client.send(alarm, "k", "cancel");
  await t.advance("1 minute");
  assert.deepEqual(await rings(t), []);
});

test("a timer that is due during an outage fires once, even if the node dies again as it fires", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.send(alarm, "k", "set", { after: "1 hour" });
  t.crash();
  await t.advance("1 day");
  await Promise.all([t.crashWhen("lf.in.0.node.v1"), t.restart().catch(() => {})]);
  await t.restart();
  await t.advance("1 day");
  assert.equal((await rings(t)).length, 1);
});

test("a timer of a turn that was never committed does not fire", async () => {
  let after = 1;
  const fickle = defineActor({
    type: "fickle",
    state: () => 0,
    commands: { set: (ctx) => ctx.schedule("t", { after, command: "ring" }), ring: (ctx) => ++ctx.state },
  });
  await using t = await Bed.start({ actors: [fickle] });
  t.running!.broker.faults.mishap = (_, subject) => subject === "lf.journal.0" ? "lost" : undefined;
  await t.client.send(fickle, "k", "set");
  await t.advance("1s");
  after = DAY;
  await t.restart();
  await t.advance("1 hour");
  assert.equal(await t.client.state(fickle, "k"), 0);
  await t.advance("1 day");
  assert.equal(await t.client.state(fickle, "k"), 1);
});

test("cron follows its time zone through a change to summer time", async () => {
  await using t = await Bed.start({ actors: [alarm], now: Date.parse("2030-03-30T00:00:00Z") });
  await t.client.send(alarm, "k", "set", { cron: "0 9 * * *", timeZone: "Europe/Berlin" });
  await t.advance("2 days");
  assert.deepEqual(await times(t), ["2030-03-30T08:00:00.000Z", "2030-03-31T07:00:00.000Z"]);
});

test("cron fires on the first of each month", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.send(alarm, "k", "set", { cron: "0 0 1 * *", timeZone: "Asia/Shanghai" });
  await t.advance("92 days");
  assert.deepEqual(await times(t), ["01-31", "02-28", "03-31"].map((day) => `2030-${day}T16:00:00.000Z`));
});

test("ticks that are missed in an outage fire once, and then the schedule goes on", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.send(alarm, "k", "set", { cron: "0 * * * *" });
  t.crash();
  await t.advance("330 minutes");
  await t.restart();
  await t.advance("1 hour");
  assert.deepEqual((await times(t)).map((time) => time.slice(11, 16)), ["05:30", "06:00"]);
});

test("a cron timer whose command fails keeps ticking", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.send(alarm, "k", "set", { name: "broken", cron: "0 * * * *" });
  await t.advance("3 hours");
  assert.equal((await t.deadLetters()).length, 3);
});

test("a timer outlasts an inbox that is full when it is due", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  await t.client.send(alarm, "k", "set", { after: "1s" });
  t.server.streams.in.maxBytes = 0;
  await t.advance("1 minute");
  t.server.streams.in.maxBytes = Infinity;
  await t.advance("2s");
  assert.equal((await rings(t)).length, 1);
});

test("a command for later holds up nothing, and survives a clear and a restart", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  const at = t.now() + DAY;
  await t.client.send(alarm, "k", "ring", "later", { at });
  await t.client.call(alarm, "k", "clear", undefined, { timeout: 1 });
  await t.restart();
  await t.advance("2 days");
  assert.deepEqual(await rings(t), [["later", at]]);
});

test("thousands of commands for the same moment keep their order, and one beyond the limit is refused", async () => {
  const counter = defineActor({
    type: "counter",
    state: () => ({ next: 0, wrong: 0 }),
    commands: { count: (ctx, number: number) => void (number === ctx.state.next++ || ctx.state.wrong++) },
  });
  await using t = await Bed.start({ actors: [counter] });
  const at = t.now() + 60_000;
  await Promise.all(range(10_001).map((number) => t.client.send(counter, "k", "count", number, { at })));
  await t.advance("1 minute");
  assert.deepEqual(await t.client.state(counter, "k"), { next: 10_000, wrong: 0 });
  assert.deepEqual(await t.codes(), ["too_large"]);
});

test("one actor's commands for later are bounded in size", async () => {
  await using t = await Bed.start({ actors: [list], limits: { stateBytes: 10_000 } });
  for (const _ of range(3)) await t.client.send(list, "k", "add", "x".repeat(4_000), { after: "1 hour" });
  assert.deepEqual(await t.codes(), ["too_large"]);
});

test("a timer that is replaced after it has fired rings only at its new time", async () => {
  await using t = await Bed.start({ actors: [alarm] });
  t.device("device").delay("3s");
  await t.client.send(alarm, "k", "set", { after: "1s" });
  await t.client.send(alarm, "k", "wait");
  const at = await t.client.call(alarm, "k", "set", { after: "1 hour" });
  await t.advance("2 hours");
  assert.deepEqual(await rings(t), [["t", at]]);
});
