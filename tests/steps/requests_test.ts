import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, RequestError } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

const bodies = (t: Bed) => t.requests().map(({ body }) => body);

test("an answer that comes at once completes its command with no timeout", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device", () => "ok");
  assert.equal(await t.client.call(list, "k", "ask", 1, { timeout: 1 }), "ok");
});

test("after a timeout the next attempt's answer completes the command, under the same id and sequence", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device", () => "ok").ignore();
  assert.equal(await t.client.call(list, "k", "ask", 1), "ok");
  const [first, second, ...more] = t.requests();
  assert.deepEqual([second.id, second.sequence, more], [first.id, first.sequence, []]);
  assert.ok(second.at - first.at >= 5_000);
});

test("a late answer to an earlier attempt completes the command", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device", () => "late").delay("7s");
  const start = t.now();
  assert.equal(await t.client.call(list, "k", "ask", 1), "late");
  assert.equal(t.now() - start, 7_000);
});

test("a repeated answer does not complete the next command, even after a restart", async () => {
  await using t = await Bed.start({ actors: [list] });
  const asked = t.hear("device");
  await t.client.send(list, "k", "ask", "same");
  await t.client.send(list, "k", "ask", "same");
  const answerFirst = () => t.publish(asked[0].reply!);
  await answerFirst();
  await answerFirst();
  t.crash();
  await answerFirst();
  await t.restart();
  await answerFirst();
  assert.deepEqual(await t.client.state(list, "k"), ["same"]);
  assert.ok(t.requests()[1].sequence > t.requests()[0].sequence);
  await t.publish(asked[1].reply!);
  assert.deepEqual(await t.client.state(list, "k"), ["same", "same"]);
});

test("an answer that comes while the node is down is kept, and the request is not sent again", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").delay("1s");
  await t.client.send(list, "k", "ask", 1);
  t.crash();
  await t.advance("1 minute");
  await t.restart();
  assert.deepEqual(await t.client.state(list, "k"), [1]);
  assert.equal(t.requests().length, 1);
});

test("an answer that came while the connection was down is found in the stream", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").delay(100);
  await t.client.send(list, "k", "ask", 1);
  t.running!.broker.disconnect();
  await t.advance(200);
  t.running!.broker.reconnect();
  await t.advance("4s");
  assert.deepEqual(await t.client.state(list, "k"), [1]);
  assert.equal(t.requests().length, 1);
});

test("a rerun does not repeat a request whose answer has been trimmed from the lane", async () => {
  const steps = defineActor({
    type: "steps",
    state: () => 0,
    commands: { run: async (ctx) => [await ctx.request("first"), await ctx.request("second")] },
  });
  await using t = await Bed.start({ actors: [steps] });
  t.device("first", () => 1);
  const result = t.hear("_INBOX.me");
  t.world.broker.publish("lf.call.steps.k.run", "", undefined, "_INBOX.me");
  await t.advance("4s");
  assert.equal(t.server.streams.cb.messages.length, 0);
  t.device("second", () => 2);
  await t.restart();
  assert.equal(new TextDecoder().decode(result[0].data), "[1,2]");
  assert.equal(t.requests("first").length, 1);
});

test("a key's request leaves only once its previous command is committed", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").delay(10);
  await Promise.all([t.client.send(list, "k", "ask", 1), t.client.send(list, "k", "ask", 2)]);
  t.running!.broker.faults.mishap = (_, subject) => subject === "lf.journal.0" ? "lost" : undefined;
  await t.advance("20s");
  assert.deepEqual(bodies(t), [1]);
  t.running!.broker.faults = {};
  await t.advance("20s");
  assert.deepEqual(bodies(t), [1, 2]);
});

test("4xx is final except 408 and 429, and a handler can catch it", async () => {
  const careful = defineActor({
    type: "careful",
    state: () => 0,
    commands: { run: (ctx) => ctx.request("device").catch((error) => error instanceof RequestError && error.status) },
  });
  await using t = await Bed.start({ actors: [careful] });
  t.device("device").fail(408).fail(429).fail(500).fail(503).fail(404);
  assert.equal(await t.client.call(careful, "k", "run"), 404);
  assert.equal(t.requests().length, 5);
});

test("equal requests of one turn have their own ids and answers, and an unawaited one holds the key", async () => {
  const fan = defineActor({
    type: "fan",
    state: () => 0,
    commands: {
      out: (ctx) => Promise.all(range(3).map(() => ctx.request("device"))),
      forget: (ctx) => void ctx.request("device"),
      now: (ctx) => ctx.now(),
    },
  });
  await using t = await Bed.start({ actors: [fan] });
  t.device("device", ({ id }) => id).delay("1s");
  assert.equal(new Set(await t.client.call(fan, "k", "out")).size, 3);
  const start = t.now();
  await t.client.send(fan, "k", "forget");
  assert.equal(await t.client.call(fan, "k", "now"), start + 1_000);
});

test("four executors keep thousands of slow requests in flight", async () => {
  await using t = await Bed.start({ actors: [list], pools: { default: { core: 4, max: 4 } } });
  await Promise.all(range(3_000).map((key) => t.client.send(list, `k${key}`, "ask", key)));
  assert.equal(t.requests().length, 3_000);
});

test("priority acts in the queue for a switch, also for a retry and for a key that is promoted", async () => {
  await using t = await Bed.start({ actors: [list], switches: { device: { inFlight: 1 } } });
  t.device<string>("device", ({ body }) => {
    if (body === "urgent" && t.requests().length === 2) throw new Error("once");
  }).delay("1s");
  await Promise.all(range(20).map((key) => t.client.send(list, `k${key}`, "ask", key, { priority: "low" })));
  await t.client.send(list, "paid", "ask", "urgent", { priority: "high" });
  await t.advance(3_500);
  await t.client.send(list, "k19", "add", "behind", { priority: "high" });
  await t.advance("1s");
  assert.deepEqual(bodies(t), [0, "urgent", 1, "urgent", 19]);
});

test("a switch's rate is kept", async () => {
  await using t = await Bed.start({ actors: [list], switches: { device: { rate: 10 } } });
  t.device("device");
  await Promise.all(range(100).map((key) => t.client.send(list, `k${key}`, "ask", key)));
  await t.advance("5s");
  assert.ok(t.requests().length >= 50 && t.requests().length <= 60, `${t.requests().length} requests`);
});

test("commands outlast a switch that is down, which is only probed, while another switch runs on", async () => {
  await using t = await Bed.start({ actors: [] });
  const down = t.device("hlr.591").ignore(Infinity);
  t.device("hlr.592");
  await Promise.all(range(100, 1).map((key) => t.client.send("subscriber", `${key}`, "suspend", { homeCity: 591 })));
  await t.advance("10 minutes");
  await t.client.call("subscriber", "999", "resume", { homeCity: 592 }, { timeout: 1 });
  assert.ok(t.requests("hlr.591").length < 100 + 610);
  down.recover();
  await t.advance("20s");
  assert.deepEqual(await t.deadLetters(), []);
  for (const key of ["1", "100"]) {
    assert.equal((await t.client.state("subscriber", key) as never)["status"], "suspended");
  }
});

test("a repeated error does not use up the next attempt", async () => {
  await using t = await Bed.start({ actors: [list], retry: { attempts: 2 } });
  const asked = t.hear("device");
  await t.client.send(list, "k", "ask", 1);
  for (const _ of range(3)) {
    await t.publish(asked[0].reply!, "", { "Nats-Service-Error-Code": "500" });
    await t.advance("1s");
  }
  await t.publish(asked[1].reply!);
  assert.deepEqual([await t.client.state(list, "k"), await t.codes()], [[1], []]);
});
