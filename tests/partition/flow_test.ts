import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed, range } from "../support/bed.ts";

const KB = 1024;

/** Counts its turns, committed or not, so that a test can see them pause. */
function fanOut() {
  const ran = { spread: 0, take: 0 };
  const actor = defineActor({
    type: "fan",
    outcomes: true,
    state: () => 0,
    commands: {
      spread(ctx, { copies, bytes }: { copies: number; bytes: number }) {
        ran.spread++;
        for (const copy of range(copies)) ctx.send("fan", `leaf${copy}`, "take", "x".repeat(bytes));
      },
      take(ctx, _: string) {
        ran.take++;
        ctx.state++;
      },
      give(_, bytes: number) {
        ran.spread++;
        return "x".repeat(bytes);
      },
    },
  });
  return { actor, ran };
}

async function publishWhileDown(t: Bed, count: number, command: string, input: unknown) {
  t.crash();
  for (const key of range(count)) t.world.broker.publish(`lf.cmd.fan.${key}.${command}`, JSON.stringify(input));
  await t.advance(0);
}

test("an inbox that filled while no node ran drains, though its handlers fan out beyond the outbox's bound", async () => {
  const { actor, ran } = fanOut();
  await using t = await Bed.start({ actors: [actor], limits: { readAhead: 20 } }, 1);
  // Together they send 80 MiB, and the outbox's bound is 64.
  await publishWhileDown(t, 1_000, "spread", { copies: 2, bytes: 40 * KB, padding: "x".repeat(KB) });
  t.server.streams.in.maxBytes = t.server.streams.in.bytes;
  await t.restart();
  await t.advance("5 minutes");
  assert.deepEqual(ran, { spread: 1_000, take: 2_000 });
});

test("with tiny bounds, a full inbox drains across partitions, nodes and a restart", async () => {
  const { actor } = fanOut();
  await using t = await Bed.start({ actors: [actor], limits: { readAhead: 3, outboxBytes: 1, leaseMs: 6_000 } }, 4);
  await publishWhileDown(t, 60, "spread", { copies: 10, bytes: 100 });
  t.server.streams.in.maxBytes = t.server.streams.in.bytes;
  await t.restart();
  await t.advance(100);
  await t.restart();
  await t.join();
  await t.advance("2 minutes");
  for (const copy of range(10)) assert.equal(await t.client.state(actor, `leaf${copy}`), 60);
});

test("turns pause while their sends cannot be delivered, and go on the moment that they can", async () => {
  const { actor, ran } = fanOut();
  await using t = await Bed.start({ actors: [actor], limits: { outboxBytes: 50 * KB } });
  const { broker } = t.running!;
  broker.faults.mishap = (_, subject) => subject.endsWith(".node.v1") ? "lost" : undefined;
  for (const key of range(20)) await t.client.send(actor, `${key}`, "spread", { copies: 1, bytes: 20 * KB });
  await t.advance("10s");
  assert.equal(ran.spread, 3);
  broker.faults = {};
  await t.advance("5s");
  assert.deepEqual(ran, { spread: 20, take: 20 });
});

test("a full inbox alone does not lift the outbox's bound", async () => {
  const { actor, ran } = fanOut();
  await using t = await Bed.start({ actors: [actor], limits: { outboxBytes: 50 * KB } });
  t.server.streams.in.maxBytes = 10 * KB;
  for (const key of range(20)) await t.client.send(actor, `${key}`, "spread", { copies: 1, bytes: 20 * KB });
  await t.advance("10s");
  assert.equal(ran.spread, 3);
});

test("intake pauses while outcomes cannot be stored", async () => {
  const { actor, ran } = fanOut();
  await using t = await Bed.start({ actors: [actor], limits: { outboxBytes: 50 * KB } });
  t.server.streams.out.maxBytes = 0;
  for (const key of range(20)) await t.client.send(actor, `${key}`, "give", 20 * KB);
  await t.advance("10s");
  assert.deepEqual([ran.spread, t.running!.node.readAhead.commands], [3, 0]);
  t.server.streams.out.maxBytes = Infinity;
  await t.advance("2s");
  assert.equal(t.stored("out").length, 20);
});

test("turns pause while their results wait for a commit", async () => {
  const { actor, ran } = fanOut();
  await using t = await Bed.start({ actors: [actor] });
  const { node } = t.running!;
  node.types.pools.get("default")!.pause();
  for (const key of range(120)) await t.client.send(actor, `${key}`, "give", 250 * KB);
  t.server.streams.journal.maxBytes = 0;
  node.types.pools.get("default")!.unpause();
  await t.advance("10s");
  const before = ran.spread;
  assert.ok(before < 100, `${before} turns ran`);
  t.server.streams.journal.maxBytes = Infinity;
  await t.advance("2s");
  assert.equal(ran.spread, 120);
});
