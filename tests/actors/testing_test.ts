import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { defineActor, TerminalError } from "../../mod.ts";
import { startTest } from "../../testing.ts";

const account = defineActor({
  type: "account",
  state: () => ({ balance: 0 }),
  commands: {
    deposit(ctx, amount: number) {
      if (amount <= 0) throw new TerminalError("amount must be positive");
      return ctx.state.balance += amount;
    },
    async close(ctx) {
      const answer = await ctx.request("bank.close", { account: ctx.key });
      ctx.schedule("cleanup", { after: "30 days", command: "forget" });
      return answer;
    },
    async slow(ctx) {
      await setTimeout(20);
      return ++ctx.state.balance;
    },
    forget: (ctx) => ctx.clear(),
  },
});

test("a call and a send take no time on the clock", async () => {
  await using t = await startTest({ actors: [account], now: new Date("2031-05-01T00:00:00Z") });
  assert.equal(await t.client.call(account, "alice", "deposit", 5), 5);
  await t.client.send(account, "alice", "deposit", 2);
  assert.deepEqual(await t.client.state(account, "alice"), { balance: 7 });
  assert.equal(t.now(), Date.parse("2031-05-01T00:00:00Z"));
});

test("a call moves the clock through a device's failures, silences and delay", async () => {
  await using t = await startTest({ actors: [account] });
  t.device<{ account: string }>("bank.*", ({ body }) => ({ closed: body.account })).fail(500, 2).ignore().delay("1s");
  const start = t.now();
  assert.deepEqual(await t.client.call(account, "alice", "close"), { closed: "alice" });
  assert.equal(t.requests("bank.close").length, 4);
  assert.equal(new Set(t.requests().map(({ id }) => id)).size, 1);
  assert.deepEqual(t.requests("other"), []);
  assert.ok(t.now() - start > 8_000 && t.now() - start < 9_000);
});

test("a device that throws answers with the error's status, and the latest device wins", async () => {
  await using t = await startTest({ actors: [account] });
  t.device("bank.close");
  t.device("bank.close", () => Promise.reject(Object.assign(new Error("no such account"), { status: 404 })));
  await assert.rejects(t.client.call(account, "alice", "close"), { code: "rejected", message: /404: no such account/ });
});

test("a 30-day timer fires on its day, after a crash", async () => {
  await using t = await startTest({ actors: [account] });
  t.device("bank.close");
  await t.client.send(account, "alice", "deposit", 5);
  await t.client.send(account, "alice", "close");
  await t.restart();
  await t.advance(30 * 86_400_000 - 1);
  assert.deepEqual(await t.client.state(account, "alice"), { balance: 5 });
  await t.advance(1);
  assert.deepEqual(await t.client.state(account, "alice"), { balance: 0 });
});

test("commands that are sent while the node is down run when it is back", async () => {
  await using t = await startTest({ actors: [account] });
  t.crash();
  await t.client.send(account, "alice", "deposit", 5);
  await assert.rejects(t.client.state(account, "alice"), { code: "unavailable" });
  await t.restart();
  assert.deepEqual(await t.client.state(account, "alice"), { balance: 5 });
});

test("dead letters can be listed and retried", async () => {
  await using t = await startTest({ actors: [account] });
  t.device("bank.close").fail(400);
  await t.client.send(account, "alice", "close");
  assert.deepEqual((await t.deadLetters()).map(({ key, error }) => [key, error.code]), [["alice", "rejected"]]);
  await t.retryDeadLetters();
  assert.deepEqual(await t.deadLetters(), []);
  assert.equal(t.requests().length, 2);
});

test("the clock waits for a handler or a device that awaits something real", async () => {
  await using t = await startTest({ actors: [account], patience: "1 minute" });
  t.device("bank.close", () => setTimeout(20, "late"));
  const start = t.now();
  assert.equal(await t.client.call(account, "alice", "slow"), 1);
  assert.equal(await t.client.call(account, "alice", "close"), "late");
  assert.equal(t.now(), start);
});

test("wrong settings and durations are refused by name", async () => {
  await assert.rejects(startTest({ actors: [{ type: "fake" }] }), /what defineActor returns/);
  await using t = await startTest({ actors: [] });
  await assert.rejects(t.advance("soon"), /the time to advance must be/);
  assert.throws(() => t.device("a").fail(200), /400 to 599/);
});
