import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { Bed, list, range } from "../support/bed.ts";

const limits = { leaseMs: DEFAULT_LIMITS.leaseMs };

/** Each run of its handler waits until the test lets it go, and then records which run it was. */
function gated() {
  const gates: (() => void)[] = [];
  const actor = defineActor({
    type: "gated",
    state: () => [] as number[],
    timeout: "1 hour",
    commands: {
      async run(ctx) {
        const run = gates.length;
        await new Promise<void>((open) => gates.push(open));
        ctx.state.push(run);
      },
    },
  });
  return { actor, gates };
}

test("the result of a handler whose partition has moved away and back is refused", async () => {
  const { actor, gates } = gated();
  await using t = await Bed.start({ actors: [actor], limits });
  const peer = await t.join();
  await t.client.send(actor, "k", "run");
  t.running!.broker.disconnect();
  await t.advance("15s");
  t.running!.broker.reconnect();
  await t.advance("5s");
  await t.pacer.drive(peer.node.stop());
  await t.advance("5s");
  assert.equal(gates.length, 3);
  gates[0]();
  gates[1]();
  assert.deepEqual(await t.client.state(actor, "k"), []);
  gates[2]();
  assert.deepEqual(await t.client.state(actor, "k"), [2]);
});

test("a node that is blocked for twice its lease commits nothing, and rejoins", async () => {
  const { actor, gates } = gated();
  await using t = await Bed.start({ actors: [actor], limits });
  const peer = await t.join();
  await t.client.send(actor, "k", "run");
  t.running!.clock.freeze();
  await t.advance(2 * limits.leaseMs);
  gates[1]();
  await t.advance(0);
  gates[0]();
  t.running!.clock.thaw();
  await t.advance("10s");
  assert.deepEqual(await t.client.state(actor, "k"), [1]);
  peer.crash();
  await t.advance("10s");
  assert.deepEqual(await t.client.state(actor, "k"), [1]);
  assert.equal(gates.length, 2);
});

test("a node outlasts an hour in which NATS does not answer, and its handler runs once", async () => {
  const { actor, gates } = gated();
  await using t = await Bed.start({ actors: [actor], limits });
  await t.client.send(actor, "k", "run");
  t.running!.broker.faults.mishap = () => "lost";
  gates[0]();
  await t.advance("1 hour");
  t.running!.broker.faults = {};
  await t.advance("10s");
  assert.deepEqual([await t.client.state(actor, "k"), gates.length], [[0], 1]);
});

test("a commit whose acknowledgement is lost, or that lands late, is made once", async () => {
  for (const mishap of ["unacknowledged", "late"] as const) {
    await using t = await Bed.start({ actors: [list] });
    let count = 0;
    t.running!.broker.faults.mishap = (operation) => operation === "append" && count++ % 2 === 0 ? mishap : undefined;
    for (const item of range(5)) assert.equal(await t.client.call(list, "k", "add", item), item + 1);
    assert.deepEqual(t.logs.filter(({ level }) => level === "warn" || level === "error"), []);
    await t.restart();
    assert.deepEqual(await t.client.state(list, "k"), range(5));
  }
});

test("a client's resend after a lost acknowledgement runs once", async () => {
  await using t = await Bed.start({ actors: [list] });
  let count = 0;
  t.world.broker.faults.mishap = () => count++ < 3 ? "unacknowledged" : undefined;
  await t.client.send(list, "k", "add", 1);
  assert.deepEqual([count, await t.client.state(list, "k")], [4, [1]]);
});

test("a killed node's partitions run again within ten seconds", async () => {
  await using t = await Bed.start({ actors: [list], limits }, 4);
  await t.join();
  await t.advance("3s");
  t.crash();
  await Promise.all(range(20).map((key) => t.client.call(list, `k${key}`, "add", 1, { timeout: "10s" })));
});

test("a node that stops lets a request in flight end, so that it is not sent twice", async () => {
  await using t = await Bed.start({ actors: [list], limits });
  await t.join();
  t.device("device").delay(300);
  await Promise.all(range(3).map((item) => t.client.send(list, "k", "ask", item)));
  const start = t.now();
  await t.pacer.drive(t.running!.node.stop());
  t.crash();
  await t.client.call(list, "k", "add", 3);
  assert.ok(t.now() - start < 2_000);
  assert.deepEqual([await t.client.state(list, "k"), t.requests().length], [range(4), 3]);
});

test("a node whose lease has run out sends no request, and uses up no attempt", async () => {
  await using t = await Bed.start({ actors: [list], limits, retry: { attempts: 3 } });
  await t.client.send(list, "k", "ask", 1);
  t.running!.broker.faults.mishap = (operation) => operation === "save" ? "lost" : undefined;
  await t.advance(limits.leaseMs);
  const sent = t.requests().length;
  await t.advance("5 minutes");
  assert.equal(t.requests().length, sent);
  t.device("device");
  t.running!.broker.faults = {};
  await t.advance("20s");
  assert.deepEqual([await t.client.state(list, "k"), await t.codes()], [[1], []]);
});
