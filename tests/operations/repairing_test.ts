import assert from "node:assert/strict";
import { test } from "node:test";
import { CommandError, defineActor, subscriber, TerminalError } from "../../mod.ts";
import { toText } from "../../runtime/base/text.ts";
import { inspectHere } from "../../runtime/operations/inspection.ts";
import { operate } from "../../runtime/operations/operations.ts";
import { Bed, range } from "../support/bed.ts";

function brokenHelper(): never {
  throw new Error("the ledger is locked", { cause: new TypeError("the inner cause") });
}

const order = defineActor({
  type: "order",
  history: "1 day",
  state: () => ({ notes: [] as unknown[] }),
  retry: { attempts: 2, delay: "1 hour", maxDelay: "1 hour" },
  timeout: "1 day",
  commands: {
    note: (ctx, note: unknown) => ctx.state.notes.push(note),
    hang: (ctx) => new Promise((_, reject) => ctx.signal.addEventListener("abort", () => reject(ctx.signal.reason))),
    stumble: () => brokenHelper(),
    refuse() {
      throw new TerminalError("no", { cause: new Error("the inner cause") });
    },
    async ship(ctx) {
      await ctx.request("stock.reserve", {});
      try {
        await ctx.waitFor("paid");
      } catch (error) {
        await ctx.request("stock.release", { why: (error as CommandError).code });
        throw error;
      }
    },
  },
  onFailure: (ctx, error) => void ctx.state.notes.push(`${ctx.command} ${error.code}`),
  outcomes: true,
});

const ask = (t: Bed, name: string, input: object = {}, role?: string) =>
  t.pacer.drive(operate(t.world, name, { ...name === "actions" ? {} : { type: "order", key: "k" }, ...input }, role));
const notesOf = async (t: Bed) => (await t.client.state(order, "k")).notes;
const inspect = async (t: Bed) => (await t.pacer.drive(inspectHere(t.running!.node, "order", "k")))!;
const cancelled = { code: "cancelled" };

test("a waiting command is cancelled by its id, and the others keep their order", async () => {
  await using t = await Bed.start({ actors: [order] });
  await t.client.send(order, "k", "hang");
  for (const n of range(4)) await t.client.send(order, "k", "note", n, n === 1 ? { id: "mine" } : {});
  await t.client.send(order, "k", "note", "repeat", { id: "mine" });
  const shown = (await inspect(t)).mailbox.first[3]!.id;
  assert.deepEqual(await ask(t, "cancel", { id: "mine" }), { cancelled: [{ id: "mine", command: "note" }] });
  assert.equal(await t.client.cancel(order, "k", shown), true);
  assert.equal(await t.client.cancel(order, "k", "mine"), false);
  await assert.rejects(t.client.result(order, "k", "mine"), cancelled);
  await t.restart();
  assert.equal(await t.client.cancel(order, "k"), true);
  assert.deepEqual(await notesOf(t), ["hang cancelled", 0, 3]);
  assert.equal(await t.client.cancel(order, "k"), false);
  assert.deepEqual(await t.deadLetters(), []);
});

test("a delayed command is cancelled by its id, as the first, or with all the rest", async () => {
  await using t = await Bed.start({ actors: [order] });
  for (const n of range(5)) await t.client.send(order, "k", "note", n, { id: `n${n}`, after: `${5 - n} hours` });
  assert.equal(await t.client.cancel(order, "k", "n2"), true);
  assert.deepEqual(await ask(t, "cancel"), { cancelled: [{ id: "n4", command: "note" }] });
  assert.equal(await t.client.cancel(order, "k", (await inspect(t)).timers.first[1]!.id), true);
  await t.restart();
  await t.advance("4.5 hours");
  assert.deepEqual(await notesOf(t), [3]);
  await t.client.send(order, "k", "hang");
  await t.client.send(order, "k", "note", "behind");
  assert.deepEqual((await ask(t, "cancel", { all: true })).cancelled.map(({ command }) => command), [
    "hang",
    "note",
    "note",
  ]);
  await assert.rejects(t.client.result(order, "k", "n0"), cancelled);
  await t.advance("1 day");
  assert.deepEqual(await notesOf(t), [3, "hang cancelled"]);
});

test("a command that waits to retry is cancelled at once, and its key moves on", async () => {
  await using t = await Bed.start({ actors: [order] });
  const startedAt = t.now();
  await t.client.send(order, "k", "stumble", undefined, { id: "stuck" });
  await t.client.send(order, "k", "note", "next");
  await t.client.cancel(order, "k");
  assert.deepEqual(await notesOf(t), ["stumble cancelled", "next"]);
  assert.ok(t.now() - startedAt < 60_000);
  const [, entry] = await Array.fromAsync(t.client.history(order, "k"));
  assert.deepEqual([entry!.id, entry!.status, entry!.code], ["stuck", "failed", "cancelled"]);
});

test("the open step of a cancelled command throws, so that it can undo its work, even across a crash", async () => {
  await using t = await Bed.start({ actors: [order] });
  t.device("stock.reserve");
  await t.client.send(order, "k", "ship", undefined, { id: "ship" });
  await t.advance("1 day");
  assert.equal(await t.client.cancel(order, "k"), true);
  t.crash();
  t.device("stock.release");
  await t.restart();
  await t.advance("1 minute");
  assert.equal(t.requests("stock.reserve").length, 1);
  assert.deepEqual(t.requests("stock.release").at(-1)!.body, { why: "cancelled" });
  assert.deepEqual(await notesOf(t), ["ship cancelled"]);
});

test("a cancelled subscriber request leaves unknown if it had been sent, and nothing if it had not", async () => {
  await using t = await Bed.start({ actors: [], switches: { "hlr.592": { inFlight: 1, timeout: "1 hour" } } });
  t.device("hlr.591");
  t.device("hlr.592", () => new Promise(() => {}));
  for (const key of ["1", "2"]) await t.client.call(subscriber, key, "resume", { homeCity: 591 });
  for (const key of ["1", "2"]) await t.client.send(subscriber, key, "suspend", { homeCity: 592 });
  assert.equal(t.requests("hlr.592").length, 1);
  for (const key of ["2", "1"]) await t.client.cancel(subscriber, key);
  await t.advance("2 hours");
  assert.equal(t.requests("hlr.592").length, 1);
  assert.equal((await t.client.state(subscriber, "1")).status, "unknown");
  assert.equal((await t.client.state(subscriber, "2")).status, "active");
});

test("a command is cancelled while the inbox is full and intake has stopped", async () => {
  await using t = await Bed.start({ actors: [order], limits: { readAhead: 2 } });
  await t.client.send(order, "k", "hang");
  for (const n of range(6)) await t.client.send(order, "k", "note", n);
  t.server.streams.in.maxBytes = 0;
  await assert.rejects(t.client.send(order, "k", "note", "refused"), { code: "unavailable" });
  assert.equal(await t.client.cancel(order, "k"), true);
  await t.advance("5s");
  assert.deepEqual(await notesOf(t), ["hang cancelled", ...range(6)]);
});

test("an edit replaces a state in its key's order, and is refused if the state has changed since it was shown", async () => {
  await using t = await Bed.start({ actors: [order] });
  await t.client.call(order, "k", "note", 1);
  const { version } = await inspect(t);
  const edited = await ask(t, "edit", { state: { notes: ["edited"] }, version });
  assert.deepEqual(edited, { before: { notes: [1] }, version: (await ask(t, "get")).version });
  const changed = { code: "rejected", message: /has changed since it was shown/ };
  await assert.rejects(ask(t, "edit", { state: { notes: [] }, version }), changed);

  await t.client.send(order, "k", "stumble");
  await assert.rejects(ask(t, "edit", { state: { notes: ["late"] } }), /waits behind the key's other commands/);
  await t.advance("2 hours");
  await t.restart();
  assert.deepEqual(await notesOf(t), ["edited", "stumble failed"]);
  const history = await Array.fromAsync(t.client.history(order, "k"), ({ command, status }) => `${command} ${status}`);
  assert.deepEqual(history, [
    "operator:edit failed",
    "stumble failed",
    "operator:edit failed",
    "operator:edit done",
    "note done",
  ]);
  assert.deepEqual(await t.codes(), ["failed"]);
});

test("an edit applies to a paused key and to a state that cannot be read, and only an operator can send one", async () => {
  await using t = await Bed.start({ actors: [order] });
  await t.client.call(order, "k", "note", 1);
  const { version } = await inspect(t);
  await t.publish("lf.cmd.order.k.operator:edit", '{"notes":["forged"]}');
  const entry = [1, "order", "k", "operator:edit", '{"notes":["forged"]}', { replaces: version }];
  await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "outsider", commands: [entry] }));
  assert.deepEqual(await t.codes(), ["unknown_command", "unknown_command"]);
  assert.deepEqual(await notesOf(t), [1]);

  const migrate = () => assert.fail("a slip");
  await t.restart({
    actors: [defineActor({ type: "order", version: 2, migrate, state: () => 0, commands: { a() {} } })],
  });
  t.running!.node.override({ pools: {}, switches: {}, paused: { types: ["order"], keys: [], switches: [] } });
  await assert.rejects(ask(t, "edit", { state: 5 }), /a slip/);
  await ask(t, "edit", { state: 5, version });
  assert.equal(await t.client.state("order", "k"), 5);
});

test("actions that succeed are recorded with their time and role, and listed newest first", async () => {
  await using t = await Bed.start({ actors: [order] });
  await ask(t, "edit", { state: { notes: [1] } }, "admin");
  await t.advance("1 hour");
  await assert.rejects(t.client.call(order, "k", "refuse"));
  await ask(t, "dead.drop");
  await assert.rejects(ask(t, "dead.drop", { code: "rejceted" }), /there is no error code "rejceted"/);
  await ask(t, "get");
  await t.client.send(order, "k", "hang", undefined, { id: "x" });
  await t.client.cancel(order, "k");
  const { actions, next } = await ask(t, "actions", { limit: 2 });
  const where = { type: "order", key: "k" };
  const common = { v: 1, role: "operator", at: t.now(), input: where };
  assert.deepEqual(actions, [
    { ...common, action: "cancel", result: { cancelled: [{ id: "x", command: "hang" }] } },
    { ...common, action: "dead.drop", result: { dropped: 1 } },
  ]);
  const { actions: [{ at, role, action, input, result }], next: end } = await ask(t, "actions", { after: next });
  assert.deepEqual([t.now() - at, role, action, end], [3_600_000, "admin", "edit", null]);
  assert.deepEqual([input.state, result.before], [{ notes: [1] }, { notes: [] }]);
});

test("a failure's stack and cause reach inspect and the dead letter, and nobody outside", async () => {
  await using t = await Bed.start({ actors: [order] });
  const outside = ["lf.out.>", "lf.reply.>", "lf.report.>", "answers.>"].map((filter) => t.hear(filter));
  await t.client.send(order, "k", "stumble", undefined, { id: "x" });
  await t.restart();
  const stack =
    /the ledger is locked\n[^]*brokenHelper[^]*repairing_test\.ts:\d+[^]*Caused by: TypeError: the inner cause/;
  assert.match((await inspect(t)).wait!.stack!, stack);
  await assert.rejects(t.client.call(order, "k", "stumble", undefined, { id: "x", timeout: "1 day" }), {
    code: "failed",
  });
  t.world.broker.publish("lf.call.order.k.refuse", "", undefined, "answers.1");
  const batch = { v: 1, producer: "load", options: { report: "all" }, commands: [[1, "order", "k", "refuse", ""]] };
  await t.publish("lf.in.0.v1", JSON.stringify(batch));
  const letters = await t.deadLetters();
  assert.match(letters[0]!.stack!, stack);
  assert.match(letters[1]!.stack!, /repairing_test\.ts:\d+[^]*Caused by: Error: the inner cause/);
  assert.deepEqual(Object.keys(letters[1]!.error), ["code", "message"]);
  for (const heard of outside) {
    assert.ok(heard.length > 0);
    for (const { data } of heard) assert.doesNotMatch(toText(data), /repairing_test|inner cause/);
  }
});
