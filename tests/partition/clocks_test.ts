import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, subscriber } from "../../mod.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";
import { copyInbox, restartSkewed } from "../support/faults.ts";

const CITY = { homeCity: 591 };
const HOUR = 3_600_000;

const watch = defineActor({
  type: "watch",
  state: () => [] as string[],
  commands: {
    set: (ctx, { name, ...when }: Record<string, unknown>) =>
      ctx.schedule(name as string, { command: "ring", input: name, ...when } as never),
    pass: (ctx, after: number) => ctx.send("watch", ctx.key, "ring", "passed", { after }),
    ring: (ctx, name: string) => ctx.state.push(name),
    issuedAt: (ctx) => ctx.issuedAt,
    now: (ctx) => ctx.now(),
  },
});

const rings = (t: Bed, key = "k") => t.client.state(watch, key);

const start = () => Bed.start({ actors: [watch, list], limits: { leaseMs: 600_000 } });

for (
  const [whose, stepMs, forMs] of [["node", DAY, 4_000], ["node", -DAY, 4_000], ["node", 2 * DAY, 300_000], [
    "machine",
    DAY,
    4_000,
  ]] as const
) {
  test(`timers and ids keep time while the ${whose}'s clock is off by ${stepMs / DAY} days for ${forMs} ms`, async () => {
    await using t = await start();
    const skew = (ms: number) => {
      t.running!.clock.skewMs = ms;
      if (whose === "machine") t.server.skewMs = ms;
    };
    await t.client.call(watch, "cron", "set", { name: "tick", cron: forMs > 4_000 ? "* * * * *" : "* * * * * *" });
    await t.client.call(watch, "k", "set", { name: "before", after: HOUR });
    await t.client.send(watch, "k", "ring", "delayed", { after: HOUR });
    await t.client.call(list, "k", "add", "before", { id: "before" });
    skew(stepMs);
    await t.client.call(watch, "k", "set", { name: "during", after: HOUR });
    await t.client.call(watch, "k", "pass", HOUR);
    await t.client.call(list, "k", "add", "during", { id: "during" });
    await t.advance(forMs);
    skew(0);
    await t.advance(forMs);
    await t.restart();
    await t.advance(forMs);
    assert.equal((await rings(t, "cron")).length, forMs > 4_000 ? 15 : 12);
    await t.client.call(watch, "cron", "set", { name: "tick", after: 9 * DAY });
    await t.advance(HOUR - 3 * forMs - 1_000);
    assert.deepEqual(await rings(t), []);
    await t.advance("1s");
    assert.deepEqual((await rings(t)).sort(), ["before", "delayed", "during", "passed"]);
    for (const id of ["before", "during"]) await t.client.call(list, "k", "add", "again", { id });
    assert.deepEqual(await t.client.state(list, "k"), ["before", "during"]);
    assert.ok(t.logs.some(({ message }) => message.startsWith("the wall clock has jumped")));
  });
}

test("a step that lasts and that the server shares is followed, as after a machine has slept", async () => {
  await using t = await start();
  await t.client.call(watch, "k", "set", { name: "t", after: 20 * HOUR });
  t.running!.clock.skewMs = t.server.skewMs = DAY;
  await t.client.call(watch, "k", "now");
  await t.advance("40s");
  assert.deepEqual([await rings(t), await t.client.call(watch, "k", "now")], [["t"], t.now() + DAY]);
});

test("what a node set while it had started a day ahead is on time once its clock is right, also after a restart", async () => {
  for (const restart of [false, true]) {
    await using t = await start();
    await t.client.call(watch, "far", "set", { name: "far", after: 1.5 * DAY });
    await t.client.call(watch, "near", "set", { name: "near", at: t.now() + HOUR });
    await t.client.call(list, "k", "add", 1, { id: "known" });
    const node = await restartSkewed(t, DAY);
    await t.client.call(watch, "cron", "set", { name: "tick", cron: "* * * * * *" });
    await t.client.call(watch, "k", "set", { name: "t", after: "20s" });
    await t.client.call(watch, "k", "pass", 20_000);
    await t.client.send(watch, "near", "ring", "delayed", { after: HOUR });
    await t.advance("4s");
    node.clock.skewMs = 0;
    if (restart) await t.restart();
    await t.advance("10s");
    assert.ok((await rings(t, "cron")).length >= 13, `${(await rings(t, "cron")).length} ticks`);
    assert.deepEqual(await rings(t), []);
    await t.advance("11s");
    assert.deepEqual([await rings(t), await rings(t, "near")], [["t", "passed"], []]);
    assert.equal(await t.client.call(list, "k", "add", 2, { id: "known" }), 1);
    await t.client.call(watch, "cron", "set", { name: "tick", after: 9 * DAY });
    await t.advance("1 day");
    assert.deepEqual([await rings(t, "far"), await rings(t, "near")], [[], ["near", "delayed"]]);
  }
});

test("a server that stays a day behind holds a starting node's timers back for minutes, and no longer", async () => {
  await using t = await start();
  await t.client.call(watch, "k", "set", { name: "t", at: t.now() + 60_000 });
  t.server.skewMs = -DAY;
  await t.restart();
  await t.advance("4 minutes");
  assert.deepEqual(await rings(t), []);
  await t.advance("70s");
  assert.deepEqual(await rings(t), ["t"]);
});

test("a node that starts days ahead or behind forgets no id and no producer", async () => {
  for (const skewMs of [2 * DAY, -2 * DAY]) {
    await using t = await start();
    const send = async (producer: string) => {
      await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer, commands: [[1, "list", "k", "add", "0"]] }));
      await t.client.send(list, "k", "add", producer, { id: producer });
    };
    await send("before");
    const node = await restartSkewed(t, skewMs);
    await send("during");
    await t.advance("2 minutes");
    node.clock.skewMs = 0;
    await t.client.call(watch, "k", "now");
    await t.advance("2 hours");
    await send("before");
    await send("during");
    assert.deepEqual(await t.client.state(list, "k"), [0, "before", 0, "during"]);
  }
});

for (const first of ["server", "neither"]) {
  test(`a node that follows its clock and the server's days ahead, ${first} first, forgets nothing for an hour`, async () => {
    await using t = await start();
    const send = async () => {
      await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "p", commands: [[1, "list", "k", "add", "0"]] }));
      await t.client.send(list, "k", "add", 1, { id: "known" });
    };
    await send();
    t.server.skewMs = 2 * DAY;
    if (first === "server") await t.restart();
    t.running!.clock.skewMs = 2 * DAY;
    await t.client.call(watch, "k", "now");
    await t.advance("59 minutes");
    assert.equal(await t.client.call(watch, "k", "now"), t.now() + 2 * DAY);
    await send();
    assert.deepEqual(await t.client.state(list, "k"), [0, 1]);
    await t.advance("2 hours");
    await t.client.send(list, "k", "add", 2, { id: "known" });
    assert.deepEqual(await t.client.state(list, "k"), [0, 1, 2]);
  });
}

test("after the server's clock has been a day ahead, issue times are true and sequences still rise", async () => {
  await using t = await start();
  t.device("hlr.*");
  t.server.skewMs = DAY;
  await t.client.call(subscriber, "1", "suspend", CITY);
  await t.client.call(subscriber, "2", "suspend", CITY);
  t.server.skewMs = 0;
  await t.advance("1 minute");
  assert.equal(await t.client.call(watch, "k", "issuedAt"), t.now());
  await t.client.call(subscriber, "1", "resume", CITY);
  await t.client.call(subscriber, "2", "resume", CITY, { issuedAt: t.now() });
  const stale = t.client.call(subscriber, "1", "suspend", CITY, { issuedAt: t.now() - HOUR });
  await assert.rejects(stale, { code: "superseded" });

  t.device("hlr.*").ignore(1);
  const sentAt = t.now();
  await t.client.send(subscriber, "3", "resume", CITY);
  await t.restart();
  await t.advance("1 minute");
  assert.equal((await t.client.state(subscriber, "3")).decision?.issuedAt, sentAt);
  const sequences = t.requests().slice(0, 5).map(({ sequence }) => sequence);
  assert.ok(sequences.every((each, at) => at === 0 || each > sequences[at - 1]));
});

test("while the server's clock is a day behind, a payment still counts and a stale list still does not", async () => {
  await using t = await start();
  t.device("hlr.*");
  await t.client.call(subscriber, "1", "suspend", CITY);
  await t.advance("2 hours");
  t.server.skewMs = -DAY;
  await t.client.call(subscriber, "1", "resume", CITY);
  await t.client.call(subscriber, "2", "resume", CITY, { issuedAt: t.now() });
  const stale = t.client.call(subscriber, "2", "suspend", CITY, { issuedAt: t.now() - HOUR });
  await assert.rejects(stale, { code: "superseded" });
});

test("when the inbox rolls back under a clock that is behind its past, new commands run and old ones do not", async () => {
  for (const [before, after] of [[DAY, 0], [0, -DAY], [0, -200_000]]) {
    await using t = await start();
    const add = (number: number) => t.publish("lf.cmd.list.k.add", String(number));
    for (const number of range(3)) await add(number);
    const rollBack = copyInbox(t.server);
    t.server.skewMs = before;
    for (const number of range(70, 3)) await t.advance("1500ms").then(() => add(number));
    t.crash();
    rollBack();
    t.server.skewMs = after;
    for (const number of range(10, 73)) await add(number);
    await t.restart();
    await t.advance(0);
    await t.restart();
    assert.deepEqual(await t.client.state(list, "k"), range(83));
  }
});

test("a node that is cut off stops answering on time, though its clock is set back", async () => {
  await using t = await Bed.start({ actors: [list], limits: { leaseMs: 6_000 } });
  await t.client.call(list, "k", "add", 1);
  const answers = t.hear("answers");
  const ask = async () => {
    t.world.broker.publish("lf.get.list.k", "", undefined, "answers");
    await t.advance(10);
    return answers.length;
  };
  // In a minority it still hears its clients, but can write nothing.
  t.running!.broker.faults.mishap = () => "lost";
  t.running!.clock.skewMs = -DAY;
  assert.equal(await ask(), 1);
  await t.advance("7s");
  assert.equal(await ask(), 1);
});
