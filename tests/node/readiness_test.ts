import assert from "node:assert/strict";
import { test } from "node:test";
import { Bed, list } from "../support/bed.ts";

test("a node that cannot commit is not ready, though it holds its lease, and is ready again once it can", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.server.streams.journal.maxBytes = 0;
  await t.publish("lf.cmd.list.a.add", "1");
  await t.advance("20s");
  assert.deepEqual([t.running!.node.lease.held, t.running!.node.ready], [true, false]);
  assert.match(t.running!.node.world.broker.obstacle!, /cannot write to lf\.journal\.0: .* is full/);
  t.server.streams.journal.maxBytes = Infinity;
  await t.advance("2s");
  assert.deepEqual([t.running!.node.ready, await t.client.state(list, "a")], [true, [1]]);
});

test("a full inbox leaves a node ready, since it is the one to drain it", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.server.streams.in.maxBytes = 0;
  await t.pacer.drive(assert.rejects(t.running!.node.world.broker.append("lf.in.0.node.v1", "x"), { kind: "full" }));
  assert.equal(t.running!.node.ready, true);
});

test("a reader that lands on a replica which stands still is moved, and its commands run in order", async () => {
  await using t = await Bed.start({ actors: [list] });
  const { broker } = t.running!;
  let stuck = 1;
  broker.faults.lagging = (filter) => filter === "lf.in.0.>" && stuck-- > 0;
  broker.disconnect();
  await t.advance(0);
  broker.reconnect();
  await t.advance("2s");
  for (const item of ["1", "2"]) await t.publish("lf.cmd.list.a.add", item);
  assert.deepEqual(await t.client.state(list, "a"), []);
  await t.advance("10s");
  assert.deepEqual(await t.client.state(list, "a"), [1, 2]);
});
