import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "nats";
import { until } from "../support/until.ts";
import { keys, line, startExchange } from "./exchange.ts";

test("status adds up the actors, outcomes and switches of all nodes", async () => {
  await using exchange = await startExchange(2);
  const { client } = exchange;
  await exchange.device("north.1");
  await Promise.all(keys(20).map((key) => client.call(line, key, "note", 1)));
  await assert.rejects(client.call(line, "k0", "refuse", "no"));
  await Promise.all([...keys(5), "new"].map((key) => client.send(line, key, "dial", "north.1")));
  const status = await exchange.status(({ switches }) => switches[0]?.inFlight === 6);
  assert.deepEqual(status.actors, { dormant: 15, ready: 0, inProgress: 6, paused: 0 });
  const { done, failed, awake } = status.types.find(({ name }) => name === "line")!;
  assert.deepEqual({ done, failed, awake }, { done: 20, failed: 1, awake: 6 });
  assert.deepEqual(status.nodes.map(({ state, partitions }) => [state, partitions.length]), [["ready", 2], [
    "ready",
    2,
  ]]);
});

test("a node that does not answer is named, and the rest are still shown", async () => {
  await using exchange = await startExchange(2);
  const [first, second] = exchange.nodes.map(({ node }) => node);
  second!.halt();
  const status = await exchange.status(({ nodes }) => nodes[0]!.state === "ready");
  assert.deepEqual(status.nodes.map(({ id, state }) => [id, state]), [[first!.id, "ready"], [
    second!.id,
    "silent",
  ]]);
  assert.ok((await exchange.ask("pause", { type: "line" })).silent.includes(second!.id));
});

test("inspect says what an actor is waiting for", async () => {
  const switches = {
    "slow.1": { inFlight: 1, timeout: "1 hour" },
    "rare.1": { rate: 0.001, timeout: "1 hour" },
    "dead.1": { timeout: 20, breakAfter: 2, probeEvery: "1 hour" },
  };
  await using exchange = await startExchange(1, { switches, pools: { default: { max: 1 } } });
  await exchange.device("slow.1");
  async function expectWait(key: string, command: string, input: unknown, what: string, why: RegExp) {
    await exchange.client.send("line", key, command, input);
    await until(`${key} to say ${why}`, async () => {
      const { wait } = await exchange.ask("inspect", { type: "line", key });
      return wait?.for === what && why.test(wait.why);
    });
  }
  await expectWait("a", "dial", "slow.1", "answer", /waiting for slow\.1 to answer/);
  await expectWait("b", "dial", "slow.1", "switch", /queued for slow\.1, which is at its limit/);
  await exchange.device("rare.1");
  await exchange.client.send("line", "first", "dial", "rare.1");
  await expectWait("second", "dial", "rare.1", "switch", /queued for rare\.1, which is at its rate limit/);
  await expectWait("c", "dial", "dead.1", "retry", /waiting to ask dead\.1 again/);
  await expectWait("d", "dial", "dead.1", "switch", /dead\.1, which is down/);
  await expectWait("e", "stumble", "no dial tone", "retry", /attempt 1 failed with: no dial tone/);
  await expectWait("f", "hang", undefined, "handler", /handler is running/);
  await expectWait("g", "note", 1, "executor", /executor of the pool default/);
  await exchange.ask("pause", { switch: "slow.1" });
  await expectWait("b", "note", 1, "operator", /slow\.1, which an operator has paused/);
});

test("result tells apart an id that is done, failed, unfinished and unknown", async () => {
  await using exchange = await startExchange();
  const { client, ask } = exchange;
  const resultOf = (id: string) => ask("result", { type: "line", key: "k", id });
  await client.call(line, "k", "note", "hello", { id: "a" });
  await assert.rejects(client.call(line, "k", "refuse", "no", { id: "b" }));
  await client.send(line, "k", "stumble", "again", { id: "c" });
  await until("the command to be read", async () => (await resultOf("c")).status === "unfinished");
  assert.deepEqual(await Promise.all(["a", "b", "d"].map(resultOf)), [
    { status: "done", result: 1 },
    { status: "failed", error: { code: "rejected", message: "no" } },
    { status: "unknown" },
  ]);
});

test("inspect shows state, mailbox and timers from whichever node owns the key, within one message", async () => {
  await using exchange = await startExchange(2);
  const { client, ask } = exchange;
  for (const key of keys(6)) {
    await client.call(line, key, "note", key);
    const { phase, stored, state, wait } = await ask("inspect", { type: "line", key });
    assert.deepEqual({ phase, stored, state, wait }, {
      phase: "dormant",
      stored: true,
      state: { notes: [key] },
      wait: null,
    });
  }
  assert.equal((await ask("inspect", { type: "line", key: "never seen" })).stored, false);

  await client.call(line, "big", "remind");
  await Promise.all(keys(5).map(() => client.call(line, "big", "note", "x".repeat(250_000))));
  await client.send(line, "big", "stumble", "no", { priority: "high" });
  await Promise.all(keys(29).map(() => client.send(line, "big", "note", "y".repeat(50_000))));
  await exchange.status(({ unfinished }) => unfinished === 30);
  const { mailbox, timers, stateProblem } = await ask("inspect", { type: "line", key: "big" });
  assert.deepEqual([mailbox.size, mailbox.first.length], [30, 25]);
  assert.partialDeepStrictEqual(mailbox.first[0], { command: "stumble", input: '"no"', priority: "high" });
  assert.partialDeepStrictEqual(timers.first, [{ name: "bill", command: "note", cron: "0 9 1 1 *" }]);
  assert.match(stateProblem!, /characters long/);

  await assert.rejects(ask("inspect", { type: "lien", key: "a" }), { code: "unknown_type" });
  await assert.rejects(ask("inspect", { type: "subscriber", key: "+1" }), { code: "bad_key" });
  await exchange.leave();
  await assert.rejects(ask("inspect", { type: "line", key: "a" }), /no node answered/);
});

test("the deepest and the oldest mailboxes are found among all nodes", async () => {
  await using exchange = await startExchange(2);
  await exchange.ask("pause", { type: "line" });
  const depths = [1, 5, 2, 9, 3, 1, 7, 1, 4, 2, 8, 1, 6, 2, 1, 3];
  for (const [index, depth] of depths.entries()) {
    await Promise.all(keys(depth).map(() => exchange.client.send(line, `k${index}`, "note", 1)));
    const storedBy = Date.now();
    await until("a later millisecond", () => Date.now() > storedBy + 1);
  }
  await exchange.status(({ unfinished }) => unfinished === depths.reduce((sum, depth) => sum + depth));
  const { deepest, oldest } = await exchange.ask("mailboxes", { limit: 3 });
  assert.deepEqual(deepest.map(({ key, size }) => [key, size]), [["k3", 9], ["k10", 8], ["k6", 7]]);
  assert.deepEqual(oldest.map(({ key }) => key), ["k0", "k1", "k2"]);
});

test("dead letters come in pages, and are retried or dropped only on purpose", async () => {
  await using exchange = await startExchange();
  const { client, ask } = exchange;
  for (const key of keys(5)) await assert.rejects(client.call(line, key, "refuse", key));
  await until("five letters", async () => (await ask("dead.list")).letters.length === 5);
  const first = await ask("dead.list", { limit: 3 });
  const second = await ask("dead.list", { limit: 2, after: first.next });
  assert.deepEqual([...first.letters, ...second.letters].map(({ error }) => error.message), keys(5));
  assert.equal(second.next, null);

  for (const input of [undefined, { all: false }, { all: true, key: "k1" }]) {
    await assert.rejects(ask("dead.drop", input), /say which dead letters/);
  }
  await assert.rejects(ask("dead.drop", { type: "line", kye: "k1" }), /no field "kye"/);
  assert.deepEqual(await ask("dead.drop", { key: "k1" }), { dropped: 1 });
  assert.deepEqual(await ask("dead.retry", { id: first.letters[0]!.id }), { retried: 1, kept: 0 });
  await exchange.status(({ types }) => types.find(({ name }) => name === "line")!.failed === 6);
});

test("a plain NATS client can run operations, and exactly one node answers it", async () => {
  await using exchange = await startExchange(2);
  const outsider = await connect({ servers: exchange.server.url });
  try {
    const request = (name: string, body = "") => outsider.request(`lf.ops.${name}`, body, { timeout: 60_000 });
    let answers = 0;
    outsider.subscribe("counted", { callback: () => answers++ });
    outsider.publish("lf.ops.status", "", { reply: "counted" });
    assert.equal((await request("pause", '{"type":"line"}')).json<{ applied: number }>().applied, 2);
    assert.partialDeepStrictEqual((await request("status")).json(), {
      v: 1,
      overrides: { paused: { types: ["line"] } },
    });
    assert.equal(answers, 1);
    for (
      const [name, body, code] of [["pause", "{", "400"], ["constructor", "", "404"], ["node.toString", "", "404"]]
    ) {
      assert.equal((await request(name!, body)).headers?.get("Nats-Service-Error-Code"), code);
    }
  } finally {
    await outsider.close();
  }
});
