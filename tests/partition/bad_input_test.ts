import assert from "node:assert/strict";
import { test } from "node:test";
import { z } from "zod";
import { type Context, defineActor } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);

test("a bad publish becomes a dead letter with its bytes, and the next command runs", async () => {
  const cases: [subject: string, body: string, code: string, headers?: Record<string, string>][] = [
    ["lf.cmd.list.k.add", "{not json", "bad_input"],
    ["lf.cmd.list.k.add", nested(129), "too_large"],
    ["lf.cmd.list.k.add", `"${"x".repeat(1_040_000)}"`, "too_large"],
    ["lf.cmd.list.k.add", "\u0001".repeat(1_040_000), "too_large"],
    ["lf.cmd.list.k.constructor", "1", "unknown_command"],
    ["lf.cmd.__proto__.k.add", "1", "unknown_type"],
    ["lf.cmd.list.a%2eb.add", "1", "bad_key"],
    [`lf.cmd.list.${"k".repeat(513)}.add`, "1", "bad_key"],
    ["lf.cmd.list.k", "1", "bad_subject"],
    ["lf.cmd.list.a.b.add", "1", "bad_subject"],
    ["lf.cmd.list.k.add", "1", "bad_header", { "Lf-Priority": "urgent" }],
    ["lf.cmd.list.k.add", "1", "bad_header", { "Lf-Issued-At": "2031-01-01T00:00:00Z" }],
    ["lf.in.0.v1", '{"v":2,"producer":"p","commands":[]}', "bad_input"],
    ["lf.in.0.v1", "null", "bad_input"],
  ];
  for (const [subject, body, code, headers] of cases) {
    await using t = await Bed.start({ actors: [list] });
    await t.publish(subject, body, headers);
    await t.restart();
    assert.equal(await t.client.call(list, "k", "add", 0), 1);
    const letters = await t.deadLetters();
    assert.deepEqual(letters.map(({ error }) => error.code), [code], `${subject} ${body.slice(0, 20)}`);
    assert.ok(letters[0].body === body);
  }
});

test("a body that is not UTF-8 is kept in base64", async () => {
  await using t = await Bed.start({ actors: [list] });
  await t.publish("lf.cmd.list.k.add", new Uint8Array([0xff, 0x00, 0xfe]));
  assert.deepEqual((await t.deadLetters()).map(({ body, encoding }) => [body, encoding]), [["/wD+", "base64"]]);
});

test("a caller that is refused is told why, and leaves no dead letter", async () => {
  const strict = defineActor({
    type: "strict",
    key: z.string().regex(/^\d+$/),
    state: () => 0,
    inputs: { now: z.object({ amount: z.number() }), later: z.number().refine((n) => Promise.resolve(n > 0), "low") },
    commands: { now: () => 1, later: () => 2 },
  });
  await using t = await Bed.start({ actors: [strict] });
  await assert.rejects(t.client.call("strict", "1", "now", { amount: "5" }), { code: "bad_input", message: /amount/ });
  await assert.rejects(t.client.call(strict, "1", "later", 0), { code: "bad_input", message: /low/ });
  await assert.rejects(t.client.call(strict, "x", "later", 1), { code: "bad_key" });
  await assert.rejects(t.client.call("strict", "1", "nope"), { code: "unknown_command", message: /now, later/ });
  await assert.rejects(t.client.call("nope", "1", "now"), { code: "unknown_type", message: /strict/ });
  assert.equal(await t.client.call(strict, "1", "later", 1), 2);
  assert.deepEqual(await t.deadLetters(), []);
});

test("awkward keys and text keep their own state through a restart", async () => {
  const keys = ["a.b", "a%2Eb", "*", ">", " ", "\n", "__proto__", "0", "00", "用户", "😀", "k".repeat(512), "\ufeff"];
  await using t = await Bed.start({ actors: [list] }, 4);
  t.device("device").delay(10);
  await Promise.all(keys.map((key) => t.client.send(list, key, "ask", `${key}\n\ud800\u2028`)));
  await t.restart();
  await t.advance("1s");
  await t.restart();
  for (const key of keys) assert.deepEqual(await t.client.state(list, key), [`${key}\n\ud800\u2028`]);
});

test("state or a result that JSON would change, or that is too large, is refused by name", async () => {
  const cycle: unknown[] = [];
  cycle.push(cycle);
  const cases: [unknown, RegExp][] = [
    [{ seen: new Map() }, /\.seen holds an instance of Map/],
    [[1n], /\[0\] holds a BigInt/],
    [{ a: { b: NaN } }, /\.a\.b holds NaN/],
    [[undefined], /undefined/],
    [{ run() {} }, /function/],
    [cycle, /a cycle/],
    ["x".repeat(300_000), /is over \d+ bytes/],
  ];
  const odd = defineActor({
    type: "odd",
    state: (): unknown => "initial",
    commands: { keep: (ctx, at: number) => void (ctx.state = cases[at][0]), give: (_, at: number) => cases[at][0] },
  });
  await using t = await Bed.start({ actors: [odd], limits: { stateBytes: 100_000 } });
  for (const [at, [, message]] of cases.entries()) {
    await assert.rejects(t.client.call(odd, "k", "keep", at), { message });
    await assert.rejects(t.client.call(odd, "k", "give", at), { message });
  }
  assert.equal(await t.client.state(odd, "k"), "initial");
});

test("input and a result at their limits get through, however they escape", async () => {
  const echo = defineActor({ type: "echo", state: () => 0, commands: { echo: (_, text: string) => text } });
  await using t = await Bed.start({ actors: [echo] });
  const text = '"'.repeat(128 * 1024 - 1);
  const results = await Promise.all(range(3).map(() => t.client.call(echo, "k", "echo", text)));
  assert.ok(results.every((result) => result === text));
  await assert.rejects(t.client.call(echo, "k", "echo", `${text}x`), { code: "too_large" });
});

test("a wrong use of the context fails at once, with the method's name", async () => {
  const wrongs: ((ctx: Context) => unknown)[] = [
    (ctx) => ctx.request("lf.cmd.list.k.add"),
    (ctx) => ctx.request("a b"),
    (ctx) => ctx.request("device", 1n),
    (ctx) => ctx.send("list", "", "add"),
    (ctx) => ctx.send("list", "k", "add", 1, { after: "soon" }),
    (ctx) => ctx.schedule("t", { after: 1, command: "nope" }),
    (ctx) => ctx.schedule("t", { after: Infinity, command: "run" }),
    (ctx) => ctx.schedule("t", { cron: "every day", command: "run" }),
    (ctx) => ctx.schedule("t", { cron: "0 9 * * *", timeZone: "Nowhere/Town", command: "run" }),
    (ctx) => range(10_001).forEach(() => ctx.send("list", "k", "add")),
  ];
  const clumsy = defineActor({
    type: "clumsy",
    state: () => 0,
    commands: { run: (ctx, at: number) => wrongs[at](ctx) },
  });
  await using t = await Bed.start({ actors: [clumsy] });
  for (const at of wrongs.keys()) {
    await assert.rejects(t.client.call(clumsy, "k", "run", at, { timeout: 1 }), {
      code: "rejected",
      message: /^ctx\./,
    });
  }
});

test("a batch from an outsider cannot say what only nodes may", async () => {
  await using t = await Bed.start({ actors: [list] });
  const heard = t.hear("elsewhere");
  const commands = [[1, "list", "k", "add", "1", { reply: "elsewhere", timer: ["t", 1], repeat: true }]];
  await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "partition-0", commands }));
  assert.deepEqual([await t.client.state(list, "k"), heard], [[1], []]);
});
