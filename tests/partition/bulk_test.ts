import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

const LOW = { priority: "low" } as const;

/** A node on which a low-priority command has just asked a device. `commits(false)` makes the journal refuse. */
async function inBulk() {
  const started: string[] = [];
  const asker = defineActor({
    type: "asker",
    state: () => 0,
    commands: {
      async ask(ctx, bodies: string[]) {
        started.push(ctx.key);
        for (const body of bodies) await ctx.request("device", body);
        return ++ctx.state;
      },
    },
  });
  const t = await Bed.start({ actors: [asker] });
  const device = t.device("device");
  await t.client.call(asker, "first", "ask", ["first"], LOW);
  started.length = 0;
  const commits = (allowed: boolean) => void (t.server.streams.journal.maxBytes = allowed ? Infinity : 0);
  const asked = () => t.requests().slice(1).map(({ body }) => body);
  return { t, asker, device, started, commits, asked, [Symbol.asyncDispose]: () => t.close() };
}

test("in a bulk of requests a low-priority command starts only once it is committed, and others start at once", async () => {
  await using bulk = await inBulk();
  const { t, asker, started, commits, asked } = bulk;
  commits(false);
  await t.client.send(asker, "low", "ask", ["low"], LOW);
  await t.client.send(asker, "normal", "ask", ["normal"]);
  await t.advance("1s");
  assert.deepEqual([started, asked()], [["normal"], []]);
  commits(true);
  await t.advance("2s");
  assert.deepEqual(asked().sort(), ["low", "normal"]);
});

test("its second request, and the key's next command, still wait for what came before to be committed", async () => {
  for (const commands of [[["a", "b"]], [["a"], ["b"]]]) {
    await using bulk = await inBulk();
    const { t, asker, device, commits, asked } = bulk;
    device.delay(100);
    await Promise.all(commands.map((bodies) => t.client.send(asker, "k", "ask", bodies, LOW)));
    await t.advance(50);
    commits(false);
    await t.advance("1s");
    assert.deepEqual(asked(), ["a"]);
    commits(true);
    await t.advance("2s");
    assert.deepEqual(asked(), ["a", "b"]);
  }
});

test("one that is cancelled before it starts leaves its key in order", async () => {
  await using bulk = await inBulk();
  const { t, asker, device, commits, asked } = bulk;
  device.delay(100);
  commits(false);
  await t.client.send(asker, "k", "ask", ["cancelled"], LOW);
  const cancelled = t.client.cancel(asker, "k");
  await t.advance(10);
  await t.client.send(asker, "k", "ask", ["a"], LOW);
  commits(true);
  await cancelled;
  assert.equal(await t.client.call(asker, "k", "ask", ["b"]), 2);
  assert.deepEqual(asked(), ["a", "b"]);
  assert.deepEqual(t.logs.filter(({ level }) => level === "error"), []);
});

test("once low-priority commands ask no device, they start at once again", async () => {
  await using bulk = await inBulk();
  const { t, asker, started, commits } = bulk;
  await t.client.call(asker, "a", "ask", [], LOW);
  commits(false);
  await t.client.send(asker, "b", "ask", [], LOW);
  assert.deepEqual(started, ["a", "b"]);
  commits(true);
});

test("a batch of commands in which every character is escaped still fits its message", async () => {
  await using t = await Bed.start({ actors: [list] });
  const batches = t.hear("lf.in.>");
  const keys = range(2_000).map((index) => "\x01".repeat(200) + index);
  await Promise.all(keys.map((key) => t.client.send(list, key, "add", 1)));
  assert.ok(batches.length > 1 && batches.length < 10, `${batches.length} batches`);
  for (const { data } of batches) assert.ok(data.length < 1_000_000, `${data.length} bytes`);
  assert.equal(await t.client.count(list), keys.length);
});
