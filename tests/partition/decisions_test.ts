import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, subscriber } from "../../mod.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";

const CITY = { homeCity: 591 };
const actions = (t: Bed) => t.requests<{ action: string }>().map(({ body }) => body.action);
const statusOf = async (t: Bed) => (await t.client.state(subscriber, "1")).status;

test("a request is sent even if the state says that it is so already", async () => {
  await using t = await Bed.start({ actors: [] });
  t.device("hlr.*");
  await t.client.call(subscriber, "1", "suspend", CITY);
  await t.client.call(subscriber, "1", "suspend", CITY);
  assert.deepEqual(actions(t), ["suspend", "suspend"]);
});

test("when attempts run out, the status is unknown and the decision is kept", async () => {
  await using t = await Bed.start({ actors: [] });
  const hlr = t.device("hlr.*");
  await t.client.call(subscriber, "1", "resume", CITY);
  hlr.ignore(10);
  await assert.rejects(t.client.call(subscriber, "1", "suspend", CITY), { code: "failed", message: /10 attempts/ });
  const { status, decision } = await t.client.state(subscriber, "1");
  assert.deepEqual([status, decision?.action], ["unknown", "suspend"]);
});

test("a list made at nine does not cut off a customer who paid at ten", async () => {
  await using t = await Bed.start({ actors: [] });
  t.device("hlr.*");
  const nine = { issuedAt: t.now() - 3_600_000 };
  await t.client.call(subscriber, "1", "resume", CITY);
  await assert.rejects(t.client.call(subscriber, "1", "suspend", CITY, nine), { code: "superseded" });
  assert.deepEqual([await statusOf(t), actions(t), await t.deadLetters()], ["active", ["resume"], []]);
});

test("a waiting command is superseded by a newer one, but not by an older, refused, repeated or later one", async () => {
  for (
    const [behind, options, expected] of [
      [CITY, {}, ["resume"]],
      [CITY, { issuedAt: 0 }, ["suspend"]],
      [{ homeCity: "nowhere" }, {}, ["suspend"]],
      [CITY, { id: "same" }, ["suspend"]],
      [CITY, { after: "1 day" }, ["suspend"]],
    ] as const
  ) {
    await using t = await Bed.start({ actors: [] });
    t.device("hlr.*");
    const first = t.client.call(subscriber, "1", "suspend", CITY, { id: "same" }).then(() => "done", (e) => e.code);
    await t.client.send(subscriber, "1", "resume", behind, options);
    assert.equal(await first, expected[0] === "resume" ? "superseded" : "done");
    assert.deepEqual(actions(t), expected, JSON.stringify([behind, options]));
  }
});

test("a superseding rule that throws supersedes nothing", async () => {
  const picky = defineActor({
    type: "picky",
    state: () => 0,
    supersedes: () => assert.fail(),
    commands: { add: (ctx) => ++ctx.state },
  });
  await using t = await Bed.start({ actors: [picky] });
  assert.deepEqual(await Promise.all(range(3).map(() => t.client.call(picky, "k", "add"))), [1, 2, 3]);
});

test("a failed command is listed, the key moves on, and a retry keeps its id, time and position", async () => {
  const seen: unknown[][] = [];
  const job = defineActor({
    type: "job",
    state: () => [] as string[],
    retry: { attempts: 2 },
    commands: {
      async run(ctx, name: string) {
        if (name === "A") seen.push([ctx.id, ctx.issuedAt, ctx.position]);
        await ctx.request("device", name);
        ctx.state.push(name);
      },
    },
  });
  await using t = await Bed.start({ actors: [job] });
  t.device("device").fail(500, 2);
  await t.client.send(job, "k", "run", "A", { id: "once" });
  await t.client.call(job, "k", "run", "B");
  assert.deepEqual((await t.deadLetters()).map(({ body, error }) => [body, error.code]), [['"A"', "failed"]]);
  await t.advance("1 hour");
  await t.retryDeadLetters();
  assert.deepEqual(await t.client.state(job, "k"), ["B", "A"]);
  assert.deepEqual(seen[1], seen[0]);
  const [first, , b, retried] = t.requests();
  assert.equal(retried.id, first.id);
  assert.ok(retried.sequence > b.sequence);
});

test("a retried dead letter does not undo a later decision", async () => {
  await using t = await Bed.start({ actors: [] });
  t.device("hlr.*").fail(400);
  await t.client.send(subscriber, "1", "suspend", CITY);
  await t.client.send(subscriber, "1", "resume", CITY);
  await t.retryDeadLetters();
  assert.deepEqual([await statusOf(t), actions(t), await t.deadLetters()], ["active", ["suspend", "resume"], []]);
});

test("an id is remembered with its result through trimming and restarts, for a day and for its own key", async () => {
  await using t = await Bed.start({ actors: [list] });
  const add = (key = "k") => t.client.call(list, key, "add", "x", { id: "order-1" });
  assert.deepEqual(await Promise.all([add(), add(), add("other")]), [1, 1, 1]);
  await t.advance(DAY - 60_000);
  assert.equal(t.server.streams.in.messages.length, 0);
  await t.restart();
  await t.publish("lf.cmd.list.k.add", "1", { "Nats-Msg-Id": "order-1" });
  assert.equal(await add(), 1);
  await t.advance("2 hours");
  assert.equal(await add(), 2);
});

test("a repeat of a failed command gets the same error and no second dead letter", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").fail(400);
  for (const _ of range(2)) await assert.rejects(t.client.call(list, "k", "ask", 1, { id: "a" }), { code: "rejected" });
  assert.deepEqual([t.requests().length, await t.codes()], [1, ["rejected"]]);
});

test("beyond the cap the oldest ids are forgotten first, also after a snapshot and a restart", async () => {
  const limits = { ids: 2_000, journalSlackBytes: 1 };
  const counter = defineActor({ type: "counter", state: () => 0, commands: { add: (ctx, _?: string) => ++ctx.state } });
  await using t = await Bed.start({ actors: [counter, list], limits });
  const add = (id: number) => t.client.call(counter, "k", "add", "", { id: `${id}`.padEnd(500) + "." });
  await Promise.all(range(1_500).map(add));
  // Each commit is large enough to bring on a snapshot, whose slices then share records with newer ids.
  for (const id of range(20, 1_500)) {
    await t.advance(1);
    await Promise.all([add(id), t.client.send(list, "ballast", "add", id < 1_502 ? "x".repeat(200_000) : "")]);
  }
  await t.advance("5s");
  await t.restart({ limits: { ...limits, ids: 20 } });
  await t.advance("5s");
  assert.deepEqual(await Promise.all(range(20, 1_500).map(add)), range(20, 1_501));
  assert.equal(await add(1_499), 1_521);
});

test("ids with large results are forgotten early, oldest first, once they pass their bound in bytes", async () => {
  const commands = { next: (ctx) => `${++ctx.state}`.padEnd(10_000) };
  const counter = defineActor({ type: "counter", state: () => 0, commands });
  await using t = await Bed.start({ actors: [counter], limits: { idBytes: 55_000 } });
  const next = async (id: number) => Number(await t.client.call(counter, "k", "next", undefined, { id: `${id}` }));
  for (const id of range(10, 1)) await next(id);
  await t.advance("5s");
  assert.deepEqual([await next(10), await next(6), await next(5)], [10, 6, 11]);
});
