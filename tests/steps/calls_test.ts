import assert from "node:assert/strict";
import { test } from "node:test";
import { CommandError, defineActor, subscriber, TerminalError, TimeoutError } from "../../mod.ts";
import { hash } from "../../runtime/wire/keys.ts";
import { Bed, doing, list, range } from "../support/bed.ts";

/** Each key calls the next of a path, and the last gives its name. */
const chain = doing(async (ctx, input) => {
  const { path: [next, ...path], pause = 0 } = input as { path: string[]; pause?: number };
  if (pause > 0) await ctx.sleep(pause);
  return next === undefined ? ctx.key : await ctx.call("job", next, "go", { path });
});

test("a call is delivered once, though the caller fails and the node is killed at any commit", async () => {
  for (const commits of range(8)) {
    const job = doing(async (ctx) => {
      const lengths = await Promise.all([ctx.call(list, "a", "add", 1), ctx.call(list, "a", "add", 2)]);
      if (ctx.attempt === 1) throw new Error("again");
      return lengths;
    });
    await using t = await Bed.start({ actors: [job, list] }, 2);
    let left = commits;
    t.server.subscribe("lf.journal.>", () => left-- === 0 && t.crash());
    await t.client.send(job, "k", "go");
    await t.advance("5s");
    left = -1;
    await t.restart();
    await t.advance("5s");
    assert.deepEqual([await t.client.state(job, "k"), await t.client.state(list, "a")], [[1, 2], [1, 2]]);
  }
});

test("a call throws its command's error, which fails a caller that does not catch it with no retry", async () => {
  const stock = defineActor({
    type: "stock",
    state: () => 0,
    commands: { take: () => Promise.reject(new TerminalError("none left", { deadLetter: false, details: [1] })) },
  });
  let runs = 0;
  const job = doing(async (ctx) => {
    runs++;
    const error = await ctx.call(stock, "s", "take").catch((error) => error);
    assert.deepEqual([error instanceof CommandError, error.code, error.details], [true, "rejected", [1]]);
    await ctx.call("stock", "s", "steal");
  });
  await using t = await Bed.start({ actors: [job, stock] });
  await assert.rejects(t.client.call(job, "k", "go"), { code: "rejected", message: /stock has no command "steal"/ });
  assert.equal(runs, 1);
});

test("a call can time out, and one that repeats an id gets the first result", async () => {
  const job = doing(async (ctx) => [
    await ctx.call(list, "slow", "ask", 1, { timeout: "1s" }).catch((error) => error instanceof TimeoutError),
    await ctx.call(list, "a", "add", 1, { id: "x" }),
    await ctx.call(list, "a", "add", 1, { id: "x" }),
  ]);
  await using t = await Bed.start({ actors: [job, list] });
  assert.deepEqual(await t.client.call(job, "k", "go"), [true, 1, 1]);
});

test("callers that fill the read-ahead do not keep their own calls out", async () => {
  await using t = await Bed.start({ actors: [chain], limits: { readAhead: 3 } });
  const calls = range(30).map((key) => t.client.call(chain, `k${key % 10}`, "go", { path: ["b", "c"] }));
  assert.deepEqual(await Promise.all(calls), range(30).map(() => "c"));
});

test("a cycle along one chain fails with deadlock, and the message shows it", async () => {
  await using t = await Bed.start({ actors: [chain] }, 4);
  const within = { timeout: "5s" };
  await assert.rejects(t.client.call(chain, "a", "go", { path: ["a"] }, within), { code: "deadlock" });
  await assert.rejects(t.client.call(chain, "a", "go", { path: ["b c", "d", "a"] }, within), {
    code: "deadlock",
    message: /job "a" -> job "b c" -> job "d" -> job "a"/,
  });
  assert.equal(await t.client.call(chain, "a", "go", { path: ["d"] }), "d");
});

test("a cycle of keys that started apart, on several nodes, fails exactly one call", async () => {
  for (const size of [2, 3, 40]) {
    const ring = doing(async (ctx, next) => {
      if (next === undefined) return "answered";
      await ctx.sleep(100);
      return await ctx.call("job", next as string, "go").catch((error) => error.code);
    });
    await using t = await Bed.start({ actors: [ring, subscriber], limits: { leaseMs: 6_000 } }, 4);
    const peer = await t.join();
    await t.advance("5s");
    assert.equal(peer.node.partitions.size, 2);
    const results = await Promise.all(
      range(size).map((key) => t.client.call(ring, `k${key}`, "go", `k${(key + 1) % size}`, { timeout: "5s" })),
    );
    assert.deepEqual(results.toSorted(), [...range(size - 1).map(() => "answered"), "deadlock"]);
  }
});

test("a cycle is found after a restart too", async () => {
  await using t = await Bed.start({ actors: [chain] }, 2);
  await t.client.send(chain, "a", "go", { path: ["b", "a"] });
  await t.restart();
  await t.advance("5s");
  assert.deepEqual(await t.codes(), ["deadlock", "deadlock"]);
});

test("long chains that queue behind one another, with no cycle, never fail", async () => {
  const slow = doing(async (ctx, path) => {
    const [next, ...rest] = path as string[];
    return next === undefined ? await ctx.sleep("20s") : await ctx.call("job", next, "go", rest);
  });
  await using t = await Bed.start({ actors: [slow] }, 4);
  const path = range(60).map((key) => `k${key}`);
  await Promise.all([0, 20, 40].map((from) => t.client.call(slow, path[from], "go", path.slice(from + 1))));
  assert.deepEqual(await t.codes(), []);
});

test("a call that is part of a running batch is not taken for a queued one, so each member gets its own result", async () => {
  for (const [caller, batcher] of [["a", "z"], ["z", "a"]]) {
    const desk = defineActor({
      type: "desk",
      state: () => 0,
      commands: {
        hold: (ctx) => ctx.sleep(100),
        ask: (ctx) => ctx.call("desk", batcher, "echo", "second"),
        ping: () => "pong",
        echo: {
          batch: 10,
          async handle(ctx, inputs: string[]) {
            const code = await ctx.call("desk", caller, "ping").catch((error) => error.code);
            return inputs.map((input) => `${input} ${code}`);
          },
        },
      },
    });
    await using t = await Bed.start({ actors: [desk] });
    await t.client.send(desk, batcher, "hold");
    const results = [t.client.call(desk, batcher, "echo", "first"), t.client.call(desk, caller, "ask")];
    await t.advance(10);
    results.push(t.client.call(desk, batcher, "echo", "third"), t.client.call(desk, batcher, "ping"));
    assert.deepEqual(await Promise.all(results), ["first deadlock", "second deadlock", "third deadlock", "pong"]);
  }
});

test("two calls whose names have the same hash are both delivered", async () => {
  const keys = ["11zpcmh", "zawuu4"];
  assert.equal(new Set(keys.map((key) => hash(`call 1 list add ${key}`, hash("k")))).size, 1);
  const job = doing((ctx) => Promise.all(keys.map((key) => ctx.call(list, key, "add", 1))));
  await using t = await Bed.start({ actors: [job, list] });
  assert.deepEqual(await t.client.call(job, "k", "go"), [1, 1]);
});
