import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

const relay = defineActor({
  type: "relay",
  state: () => 0,
  commands: {
    pass(ctx, { ring, left }: { ring: string[]; left: number }) {
      ctx.state++;
      const next = ring[(ring.indexOf(ctx.key) + 1) % ring.length];
      if (left > 1) ctx.send("relay", next, "pass", { ring, left: left - 1 });
    },
    tell: (ctx, items: number[]) => items.forEach((item) => ctx.send(list, "k", "add", item)),
    remind: (ctx) => ctx.send(list, "k", "add", "reminder", { after: "1 day" }),
    stray: (ctx) => ctx.send("nobody", "k", "add"),
    ask: (ctx) => ctx.send(list, "k", "ask"),
  },
});

test("an actor that sends to itself, and three in a ring, complete on one executor", async () => {
  await using t = await Bed.start({ actors: [relay], pools: { default: { core: 1, max: 1 } } }, 4);
  await t.client.send(relay, "self", "pass", { ring: ["self"], left: 30 });
  await t.client.send(relay, "a", "pass", { ring: ["a", "b", "c"], left: 30 });
  assert.deepEqual(await Promise.all(["self", "a", "b", "c"].map((key) => t.client.state(relay, key))), [
    30,
    10,
    10,
    10,
  ]);
});

test("a send arrives once if the node dies before its commit, after it, or after publishing it", async () => {
  for (const moment of ["lf.in.*.v1", "lf.journal.*", "lf.in.*.node.v1"]) {
    await using t = await Bed.start({ actors: [relay, list] }, 4);
    await Promise.all([t.crashWhen(moment), t.client.send(relay, "a", "tell", [1, 2])]);
    await t.restart();
    await t.client.send(relay, "a", "tell", [3]);
    await t.restart();
    assert.deepEqual(await t.client.state(list, "k"), [1, 2, 3], moment);
  }
});

test("sends keep their order through lost, late and unacknowledged writes", async () => {
  await using t = await Bed.start({ actors: [relay, list] }, 4);
  const mishaps = ["late", "lost", "unacknowledged", undefined] as const;
  let count = 0;
  t.running!.broker.faults.mishap = (_, subject) => subject.endsWith("node.v1") ? mishaps[count++ % 4] : undefined;
  for (const item of range(10)) {
    await t.client.send(relay, "a", "tell", [item]);
    await t.advance("2s");
  }
  await t.advance("1 minute");
  assert.deepEqual(await t.client.state(list, "k"), range(10));
});

test("sends wait for room in a full inbox", async () => {
  await using t = await Bed.start({ actors: [relay, list] });
  t.crash();
  await t.client.send(relay, "a", "tell", [1]);
  t.server.streams.in.maxBytes = 0;
  await t.restart();
  await t.advance("5 minutes");
  t.server.streams.in.maxBytes = Infinity;
  await t.advance("2s");
  assert.deepEqual(await t.client.state(list, "k"), [1]);
});

test("a send can be for later, and one to an unknown type becomes a dead letter", async () => {
  await using t = await Bed.start({ actors: [relay, list] });
  await t.client.send(relay, "a", "remind");
  await t.client.send(relay, "a", "stray");
  await t.advance("23 hours");
  assert.deepEqual([await t.client.state(list, "k"), await t.codes()], [[], ["unknown_type"]]);
  await t.advance("1 hour");
  assert.deepEqual(await t.client.state(list, "k"), ["reminder"]);
});

test("a trace context is carried through a send to a request", async () => {
  await using t = await Bed.start({ actors: [relay, list] });
  const asked = t.hear("device");
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  await t.client.send(relay, "a", "ask", undefined, { traceparent });
  assert.equal(asked[0].headers?.traceparent, traceparent);
});

test("the sends of several commits that a dead node left undelivered arrive in order", async () => {
  await using t = await Bed.start({ actors: [relay, list] });
  t.running!.broker.faults.mishap = (_, subject) => subject.endsWith("node.v1") ? "lost" : undefined;
  for (const item of range(5)) await t.client.send(relay, "a", "tell", [item]);
  await t.restart();
  assert.deepEqual(await t.client.state(list, "k"), range(5));
});
