import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { type Context, defineActor, subscriber } from "../../mod.ts";
import { Bed } from "../support/bed.ts";

const CITY = { homeCity: 591 };
const ONE_SLOT = { actors: [], switches: { "hlr.*": { inFlight: 1 } }, limits: { leaseMs: 6_000 } };
const actionsFor = (t: Bed, msisdn: string) =>
  t.requests<{ msisdn: string; action: string }>().flatMap(({ body }) => body.msisdn === msisdn ? body.action : []);

/** The latest command wins, whatever it does. */
const latest = (
  go: (ctx: Context<number>, input: string) => unknown,
) =>
  defineActor({
    type: "latest",
    state: () => 0,
    supersedes: () => true,
    retry: { attempts: Infinity },
    commands: { go },
  });

test("a payer whose suspend is still queued for the switch is never cut off", async () => {
  await using t = await Bed.start(ONE_SLOT);
  t.device("hlr.*").delay("1s");
  await t.client.send(subscriber, "1", "suspend", CITY, { priority: "low" });
  const suspended = t.client.call(subscriber, "2", "suspend", CITY, { priority: "low" }).catch(({ code }) => code);
  await t.advance(100);
  await t.client.call(subscriber, "2", "resume", CITY, { priority: "high" });
  assert.deepEqual([actionsFor(t, "2"), await suspended, await t.codes()], [["resume"], "superseded", []]);
});

test("a suspend that has been sent, by this owner or an earlier one, runs to its end", async () => {
  for (const crash of ["never", "before the payment", "after the payment"]) {
    await using t = await Bed.start(ONE_SLOT);
    const hlr = t.device("hlr.*").ignore();
    const suspended = t.client.call(subscriber, "1", "suspend", CITY).catch(({ code }) => code);
    await t.advance(100);
    hlr.delay("1s");
    if (crash === "before the payment") await t.restart({ switches: { "hlr.*": { rate: 0.1 } } });
    await t.client.send(subscriber, "1", "resume", CITY);
    if (crash === "after the payment") await t.restart();
    assert.deepEqual(await suspended, { status: "suspended" }, crash);
  }
});

test("after a crash a queued suspend may have been sent, but after a clean stop it is known not to have been", async () => {
  for (const clean of [true, false]) {
    await using t = await Bed.start(ONE_SLOT);
    t.device("hlr.*").delay("1s");
    for (const msisdn of ["1", "2", "3", "4"]) await t.client.send(subscriber, msisdn, "suspend", CITY);
    if (clean) await t.pacer.drive(t.running!.node.stop());
    await t.restart();
    await t.client.call(subscriber, "4", "resume", CITY);
    assert.deepEqual(actionsFor(t, "4"), clean ? ["resume"] : ["suspend", "resume"]);
  }
});

test("a clean stop is forgotten once the next owner has started", async () => {
  await using t = await Bed.start(ONE_SLOT);
  t.device("hlr.*").delay("1s");
  for (const msisdn of ["1", "2", "3"]) await t.client.send(subscriber, msisdn, "suspend", CITY);
  await t.pacer.drive(t.running!.node.stop());
  await t.restart();
  await t.restart();
  await t.client.call(subscriber, "3", "resume", CITY);
  assert.deepEqual(actionsFor(t, "3"), ["suspend", "resume"]);
});

test("a command that retries for ever is superseded between attempts, with no wait for the next", async () => {
  const job = latest((_, input) => input === "bad" ? Promise.reject(new Error("no")) : input);
  await using t = await Bed.start({ actors: [job], retry: { delay: "1 hour" } });
  const first = t.client.call(job, "k", "go", "bad").catch(({ code }) => code);
  await t.advance("1s");
  assert.equal(await t.client.call(job, "k", "go", "good", { timeout: 1 }), "good");
  assert.equal(await first, "superseded");
});

test("so is one whose request the device keeps refusing", async () => {
  const job = latest((ctx, input) => ctx.request("device", input));
  await using t = await Bed.start({ actors: [job] });
  t.device("device", ({ body }) => body === "bad" ? Promise.reject(new Error("no")) : body).delay(100);
  const first = t.client.call(job, "k", "go", "bad").catch(({ code }) => code);
  await t.advance(50);
  assert.deepEqual([await t.client.call(job, "k", "go", "good"), await first], ["good", "superseded"]);
});

test("a turn that only sleeps is superseded, and one with a finished step is not", async () => {
  const job = latest(async (ctx, input) => {
    if (input === "acts") await ctx.run("act", () => 1);
    await ctx.sleep("1 minute");
    return input;
  });
  await using t = await Bed.start({ actors: [job] });
  const results = [];
  for (const input of ["sleeps", "acts", "last"]) {
    results.push(t.client.call(job, "k", "go", input, { timeout: "1h" }).catch(({ code }) => code));
    await t.advance("10s");
  }
  assert.deepEqual(await Promise.all(results), ["superseded", "acts", "last"]);
});

test("one whose function has timed out may have acted, so it runs to its end, also after a long wait", async () => {
  const options = { timeout: "1s", retry: { delay: "1 hour", maxDelay: "1 hour" } };
  const job = latest((ctx, input) =>
    ctx.run("act", ({ attempt, signal }) => input === "slow" && attempt === 1 ? once(signal, "abort") : input, options)
  );
  await using t = await Bed.start({ actors: [job] });
  const results = [];
  for (const input of ["slow", "last"]) {
    results.push(t.client.call(job, "k", "go", input, { timeout: "2h" }).catch(({ code }) => code));
    await t.advance("1 minute");
  }
  assert.deepEqual(await Promise.all(results), ["slow", "last"]);
});
