import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { Bed, list, range } from "../support/bed.ts";

test("a retry lets no later command of its key overtake, and holds up no other key", async () => {
  const events: string[] = [];
  const flaky = defineActor({
    type: "flaky",
    state: () => 0,
    commands: {
      run(ctx, name: string) {
        events.push(`${name}${ctx.attempt}`);
        if (name === "A" && ctx.attempt < 3) throw new Error("not yet");
      },
    },
  });
  await using t = await Bed.start({ actors: [flaky], pools: { default: { core: 1, max: 1 } } });
  await t.client.send(flaky, "one", "run", "A");
  await t.client.send(flaky, "one", "run", "B");
  await t.client.send(flaky, "other", "run", "C");
  assert.deepEqual(events, ["A1", "C1"]);
  await t.advance("1s");
  assert.deepEqual(events, ["A1", "C1", "A2", "A3", "B1"]);
});

test("a crash at any commit leaves 1 to 10 in the state, once each", async () => {
  for (const crashAt of range(12, 1)) {
    await using t = await Bed.start({ actors: [list] });
    t.device("device").delay(10);
    let commits = 0;
    const crashed = t.crashWhen("lf.journal.*", () => ++commits === crashAt);
    for (const item of range(10, 1)) t.world.broker.publish("lf.cmd.list.k.ask", String(item));
    await crashed;
    await t.restart();
    await t.advance("1 minute");
    assert.deepEqual(await t.client.state(list, "k"), range(10, 1), `crash at commit ${crashAt}`);
  }
});

test("200 commands that retry 1,000 times hold at most 200 alarms", async () => {
  let attempts = 0;
  const failure = new Error("no");
  const failing = defineActor({
    type: "failing",
    state: () => 0,
    retry: { attempts: 1_000, delay: 2, maxDelay: 2 },
    commands: {
      run() {
        attempts++;
        throw failure;
      },
    },
  });
  await using t = await Bed.start({ actors: [failing] });
  const before = t.clock.pending;
  await Promise.all(range(200).map((key) => t.client.send(failing, `k${key}`, "run")));
  for (const _ of range(21)) {
    assert.ok(t.clock.pending <= before + 200 + 5, `${t.clock.pending} alarms`);
    await t.advance(100);
  }
  assert.equal(attempts, 200_000);
  assert.equal((await t.deadLetters()).length, 200);
});

test("one stuck key with 200,000 commands behind it holds up no other, and loses none through a crash", async () => {
  const counter = defineActor({
    type: "counter",
    state: () => ({ next: 0, wrong: 0 }),
    commands: {
      stick: (ctx) => ctx.request("device", 0, { timeout: "1 hour" }),
      count: (ctx, number: number) => void (number === ctx.state.next++ || ctx.state.wrong++),
    },
  });
  await using t = await Bed.start({ actors: [counter] });
  await t.client.send(counter, "stuck", "stick");
  await Promise.all(range(200_000).map((number) => t.client.send(counter, "stuck", "count", number)));
  await t.client.call(counter, "free", "count", 0, { timeout: 1 });
  await t.advance("5s");
  assert.equal(t.server.streams.in.messages.length, 0);
  t.device("device");
  await t.restart();
  await t.advance("5s");
  assert.deepEqual(await t.client.state(counter, "stuck"), { next: 200_000, wrong: 0 });
});

test("at the read-ahead bound commands wait in the inbox, the log says why, and none is lost", async () => {
  await using t = await Bed.start({ actors: [list], limits: { readAhead: 50 } });
  t.device("device").ignore();
  for (const item of range(200)) t.world.broker.publish("lf.cmd.list.k.ask", String(item));
  await t.advance("3s");
  assert.equal(t.running!.node.readAhead.commands, 50);
  assert.equal(t.server.streams.in.messages.length, 150);
  assert.equal(t.logs.filter(({ message }) => /read-ahead bound/.test(message)).length, 1);
  await t.advance("10s");
  assert.deepEqual(await t.client.state(list, "k"), range(200));
  assert.equal(t.running!.node.readAhead.commands, 0);
});

test("a low-priority command runs within the bound while high-priority work saturates the pool", async () => {
  const ran: string[] = [];
  const job = defineActor({ type: "job", state: () => 0, commands: { run: (ctx) => void ran.push(ctx.key) } });
  await using t = await Bed.start({ actors: [job], pools: { default: { core: 1, max: 1 } } });
  await Promise.all([
    t.client.send(job, "low", "run", undefined, { priority: "low" }),
    ...range(500).map((key) => t.client.send(job, `high${key}`, "run", undefined, { priority: "high" })),
  ]);
  assert.ok(ran.indexOf("low") > 0 && ran.indexOf("low") <= 32, `it ran as number ${ran.indexOf("low")}`);
});

test("priority never reorders one key's commands", async () => {
  await using t = await Bed.start({ actors: [list] });
  const priorities = ["low", "high", "normal", "high"] as const;
  await Promise.all(priorities.map((priority, item) => t.client.send(list, "k", "add", item, { priority })));
  assert.deepEqual(await t.client.state(list, "k"), [0, 1, 2, 3]);
});

test("a type whose pool is stuck does not starve a type in another pool", async () => {
  const stuck = defineActor({
    type: "stuck",
    pool: "slow",
    state: () => 0,
    commands: { hang: () => new Promise(() => {}) },
  });
  const one = { core: 1, max: 1 };
  await using t = await Bed.start({ actors: [stuck, list], pools: { slow: one, default: one } });
  await Promise.all(range(5).map((key) => t.client.send(stuck, `k${key}`, "hang")));
  assert.equal(await t.client.call(list, "k", "add", 1, { timeout: 1 }), 1);
});

test("a bulk of low-priority commands shares its commits, and an urgent command waits for none of that", async () => {
  await using t = await Bed.start({ actors: [list] });
  let answers = 0;
  t.device("device", () => sleep(t.world.clock, ++answers));
  await Promise.all(range(1_000).map((key) => t.client.send(list, `${key}`, "ask", key, { priority: "low" })));
  await t.advance(320);
  const commits = t.hear("lf.journal.>");
  await t.advance(500);
  assert.ok(commits.length >= 5 && commits.length <= 11, `${commits.length} commits for 500 answers`);

  const before = t.now();
  assert.equal(await t.client.call(list, "urgent", "add", 1, { priority: "high" }), 1);
  assert.equal(t.now(), before);
});
