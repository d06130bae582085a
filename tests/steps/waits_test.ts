import assert from "node:assert/strict";
import { test } from "node:test";
import { TimeoutError } from "../../mod.ts";
import { Bed, DAY, doing, range } from "../support/bed.ts";

const actorOf = (t: Bed, key: string) => t.running!.node.partitions.get(0)!.actors.find("job", key);

test("a sleep ends at its recorded time, through restarts, and its turn is not kept meanwhile", async () => {
  const job = doing(async (ctx) => (await ctx.sleep("30 days"), ctx.now()));
  await using t = await Bed.start({ actors: [job] });
  const start = t.now();
  await t.client.send(job, "k", "go");
  await t.advance("10 days");
  await t.restart();
  await t.advance("10 days");
  assert.deepEqual([actorOf(t, "k")!.turn, t.running!.node.readAhead.commands], [undefined, 0]);
  await t.advance("11 days");
  assert.equal(await t.client.state(job, "k"), start + 30 * DAY);
});

test("a wall clock that is a day ahead when a sleep starts does not make it longer", async () => {
  const job = doing((ctx) => ctx.sleep("1 minute").then(() => "awake"));
  await using t = await Bed.start({ actors: [job] });
  t.running!.clock.skewMs = DAY;
  await t.client.send(job, "k", "go");
  await t.restart();
  await t.advance("61s");
  assert.equal(await t.client.state(job, "k"), "awake");
});

test("sleeps and waits run side by side, and the loser of a race does not hold the key", async () => {
  const job = doing(async (ctx) => {
    const start = ctx.now();
    await Promise.all([ctx.sleep("1h"), ctx.sleep("2h"), ctx.sleep(0)]);
    await Promise.race([ctx.waitFor("never"), ctx.sleep("1s"), ctx.sleep("1 day")]);
    return start;
  });
  await using t = await Bed.start({ actors: [job] });
  const start = t.now();
  await t.client.call(job, "k", "go", undefined, { timeout: "3h" });
  assert.equal(t.now() - start, 7_201_000);
});

test("signals are taken once and in order, whether they come early, twice, or with no node up", async () => {
  const job = doing(async (ctx) => {
    const values = [];
    for (const _ of range(4)) values.push(await ctx.waitFor("next"));
    return values;
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.signal(job, "k", "next", 1, { id: "one" });
  await t.client.signal(job, "k", "other", "no");
  await t.restart();
  await t.client.signal(job, "k", "next", 2);
  await t.client.send(job, "k", "go");
  await t.client.signal(job, "k", "next", "again", { id: "one" });
  await t.advance("1 day");
  t.crash();
  await t.publish("lf.cmd.job.k.signal:next", "3");
  await t.client.signal(job, "k", "next", 4);
  await t.client.signal(job, "k", "next", 5);
  await t.restart();
  assert.deepEqual(await t.client.state(job, "k"), [1, 2, 3, 4]);
  await Promise.all([6, 7, 8].map((value) => t.client.signal(job, "k", "next", value)));
  assert.deepEqual(await t.client.call(job, "k", "go"), [5, 6, 7, 8]);
});

test("a wait times out with a terminal error, and a signal that comes after that is kept for the next", async () => {
  const job = doing((ctx, caught) => {
    const waiting = ctx.waitFor("approve", { timeout: "2 days" });
    return caught ? waiting.catch((error) => error instanceof TimeoutError) : waiting;
  });
  await using t = await Bed.start({ actors: [job] });
  const options = { timeout: "3 days" };
  const start = t.now();
  assert.equal(await t.client.call(job, "k", "go", true, options), true);
  await assert.rejects(t.client.call(job, "k", "go", false, options), {
    code: "rejected",
    message: /no signal "approve"/,
  });
  assert.equal(t.now() - start, 4 * DAY);
  await t.client.signal(job, "k", "approve", "late");
  assert.equal(await t.client.call(job, "k", "go"), "late");
});

test("a signal that was stored in time counts, though no node reads it until the timeout has passed", async () => {
  const job = doing((ctx) => ctx.waitFor("approve", { timeout: "1h" }));
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  t.crash();
  await t.client.signal(job, "k", "approve", "yes");
  await t.advance("2h");
  await t.restart();
  assert.deepEqual([await t.client.state(job, "k"), await t.codes()], ["yes", []]);
});

test("commands that wait for signals, and those behind them, do not stop intake", async () => {
  const job = doing((ctx) => ctx.waitFor("go"));
  await using t = await Bed.start({ actors: [job], limits: { readAhead: 5 } });
  for (const key of [...range(20), ...range(20).fill(0)]) await t.client.send(job, `k${key}`, "go");
  await t.client.signal(job, "k19", "go", "passed");
  assert.equal(await t.client.state(job, "k19"), "passed");
});

test("a signal that cannot be kept, or is never taken, becomes a dead letter", async () => {
  const job = doing(() => 0);
  await using t = await Bed.start({ actors: [job] });
  await t.publish("lf.cmd.job.k.signal:", "1");
  await t.publish("lf.cmd.job.k.signal:x", "{");
  await t.publish("lf.cmd.nobody.k.signal:x", "1");
  await Promise.all(range(1_001).map((value) => t.client.signal(job, "k", "x", value)));
  assert.deepEqual(await t.codes(), ["bad_subject", "bad_input", "unknown_type", "too_large"]);
  await t.advance("31 days");
  const letters = await t.deadLetters();
  assert.equal(letters.length, 1_004);
  assert.match(letters.at(-1)!.error.message, /no handler waited for this signal in 30 days/);
});

test("a publisher cannot end a step", async () => {
  const job = doing((ctx) => ctx.waitFor("go"));
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  const { position, steps } = actorOf(t, "k")!.peek()!;
  const entry = [1, "job", "k", "step:done", '"forged"', { step: [position, steps![0].name] }];
  await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "me", commands: [entry] }));
  assert.ok(actorOf(t, "k")!.waitingFor("go"));
});

test("a handler that sends a question and then waits for the answer is told of ctx.call", async () => {
  const job = doing((ctx) => (ctx.send("job", "other", "go"), ctx.waitFor("answer")));
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  assert.ok(t.logs.some(({ level, message }) => level === "warn" && message.includes("ctx.call")));
});

test("a wait until a time of day goes on after it, though its rerun works out a length below 0", async () => {
  const job = doing(async (ctx) => {
    await ctx.sleep(ctx.issuedAt + DAY - ctx.now());
    await ctx.waitFor("go", { timeout: ctx.issuedAt + 2 * DAY - ctx.now() }).catch(() => undefined);
    await ctx.sleep("1 day");
    return ctx.now() - ctx.issuedAt;
  });
  await using t = await Bed.start({ actors: [job] });
  assert.equal(await t.client.call(job, "k", "go", undefined, { timeout: "4 days" }), 3 * DAY);
});

test("a signal may have the id of the command that waits for it", async () => {
  const job = doing((ctx) => ctx.waitFor("approve", { timeout: "1 minute" }));
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go", undefined, { id: "order-7" });
  await t.client.signal(job, "k", "approve", "yes", { id: "order-7" });
  assert.equal(await t.client.result(job, "k", "order-7"), "yes");
});

test("a flood behind a wait is bounded, and harms neither the signal nor other keys", async () => {
  const job = doing((ctx, input) => input === "wait" ? ctx.waitFor("go") : Promise.resolve(input));
  await using t = await Bed.start({ actors: [job], limits: { waitingBytes: 200_000 } });
  for (const key of ["flooded", "calm"]) await t.client.send(job, key, "go", "wait");
  await Promise.all(range(300).map((index) => t.client.send(job, "flooded", "go", `${index} `.padEnd(1000))));
  await t.client.send(job, "calm", "go", "after");
  const { size } = actorOf(t, "flooded")!;
  assert.ok(size > 100 && size < 200, `${size}`);
  assert.deepEqual(await t.codes(), range(301 - size).map(() => "too_large"));
  for (const key of ["flooded", "calm"]) await t.client.signal(job, key, "go");
  await t.retryDeadLetters();
  assert.equal(parseInt(await t.client.state(job, "flooded") as string), 299);
  assert.deepEqual([await t.client.state(job, "calm"), t.running!.node.readAhead.asideBytes], ["after", 0]);
});
