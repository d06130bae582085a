import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, RetryLater, TerminalError } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { Bed, doing, range } from "../support/bed.ts";

test("a finished step is not run again after a failed attempt or a crash, and gives JSON the first time too", async () => {
  const runs: string[] = [];
  const seen: unknown[] = [];
  const job = doing(async (ctx) => {
    seen.push(await ctx.run("first", () => (runs.push("first"), new Date(0))));
    if (ctx.attempt === 1) throw new Error("again");
    await ctx.sleep("1s");
    return await ctx.run("second", () => runs.push("second"));
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  await t.advance(500);
  await t.restart();
  await t.advance("2s");
  assert.deepEqual(runs, ["first", "second"]);
  assert.deepEqual(seen, range(3).map(() => "1970-01-01T00:00:00.000Z"));
  assert.equal(await t.client.state(job, "k"), 2);
});

test("a step that was started and not recorded runs again under the same id, and each step has its own", async () => {
  const ids: string[] = [];
  const job = doing(async (ctx) => {
    for (const name of ["a", "a", "b"]) {
      await ctx.run(name, ({ id }) => ids.push(id) === 1 ? new Promise(() => {}) : undefined);
    }
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  await t.restart();
  await t.client.call(job, "other", "go");
  assert.equal(ids[0], ids[1]);
  assert.deepEqual([ids.length, new Set(ids).size], [7, 6]);
});

test("a step starts only once the result before it is committed", async () => {
  const runs: string[] = [];
  const job = doing(async (ctx) => {
    await ctx.run("first", () => {
      runs.push("first");
      t.running!.broker.faults.mishap = (_, subject) => subject === "lf.journal.0" ? "lost" : undefined;
    });
    await ctx.run("second", () => runs.push("second"));
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  await t.advance("20s");
  assert.deepEqual(runs, ["first"]);
  t.running!.broker.faults = {};
  await t.advance("20s");
  assert.deepEqual(runs, ["first", "second"]);
});

test("a deploy may add, drop and reorder steps", async () => {
  const runs: string[] = [];
  const version = (names: string[]) =>
    doing(async (ctx) => {
      const results = [];
      for (const name of names) results.push(await ctx.run(name, () => (runs.push(name), name)));
      await ctx.waitFor("go");
      return results;
    });
  await using t = await Bed.start({ actors: [version(["a", "b", "c"])] });
  await t.client.send("job", "k", "go");
  await t.restart({ actors: [version(["c", "new", "a"])] });
  await t.client.signal("job", "k", "go");
  assert.deepEqual(await t.client.state("job", "k"), ["c", "new", "a"]);
  assert.deepEqual(runs, ["a", "b", "c", "new"]);
});

test("a rerun gets results in the order in which they came, so a race has the same winner", async () => {
  const winners: string[] = [];
  const job = doing(async (ctx) => {
    const after = (name: string, ms: number) => ctx.run(name, () => sleep(t.world.clock, ms).then(() => name));
    winners.push(await Promise.race([after("slow", 200), after("quick", 100)]));
    await ctx.waitFor("go");
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go");
  await t.advance("1s");
  await t.restart();
  assert.deepEqual(winners, ["quick", "quick"]);
});

test("errors are retried, with a count and a wait that survive restarts, and the last is recorded", async () => {
  const attempts: [number, number][] = [];
  const job = doing(async (ctx) => {
    await ctx.run("flaky", ({ attempt }) => {
      attempts.push([attempt, (t.now() - start) / 3_600_000]);
      throw new RetryLater("1 hour", "not yet");
    }, { retry: { attempts: 3 } });
  });
  await using t = await Bed.start({ actors: [job] });
  const start = t.now();
  await t.client.send(job, "k", "go");
  for (const _ of range(6)) {
    await t.advance("25 minutes");
    await t.restart();
  }
  assert.deepEqual(attempts, [[1, 0], [2, 1], [3, 2]]);
  const [{ error }, ...others] = await t.deadLetters();
  assert.deepEqual([error.code, error.message, others], ["failed", "gave up after 3 attempts: not yet", []]);
});

test("a terminal error is recorded and thrown, with its name and details", async () => {
  class Declined extends TerminalError {
    override name = "Declined";
  }
  let runs = 0;
  const job = doing(async (ctx) => {
    const error = await ctx.run("charge", () => {
      runs++;
      throw new Declined("no funds", { details: { short: 5 } });
    }).catch((error) => error);
    if (ctx.attempt === 1) throw new Error("again");
    return [error instanceof TerminalError, error.name, error.message, error.details];
  });
  await using t = await Bed.start({ actors: [job] });
  assert.deepEqual(await t.client.call(job, "k", "go"), [true, "Declined", "no funds", { short: 5 }]);
  assert.equal(runs, 1);
});

test("steps hold no executor and do not count towards the time limit", async () => {
  const job = doing((ctx) => ctx.run("slow", () => sleep(t.world.clock, 10_000), { timeout: "1 minute" }));
  await using t: Bed = await Bed.start({ actors: [job], timeout: "1s", pools: { default: { core: 1, max: 1 } } });
  const start = t.now();
  await Promise.all(range(100).map((key) => t.client.call(job, `k${key}`, "go")));
  assert.equal(t.now() - start, 10_000);
});

test("a step queues under the limits and priority of its switch", async () => {
  const order: string[] = [];
  const job = doing((ctx) =>
    ctx.run("write", () => (order.push(ctx.key), sleep(t.world.clock, 1_000)), { switch: "db" })
  );
  await using t: Bed = await Bed.start({ actors: [job], switches: { db: { inFlight: 1 } } });
  await Promise.all(range(4).map((key) => t.client.send(job, `k${key}`, "go")));
  await t.client.send(job, "urgent", "go", undefined, { priority: "high" });
  await t.advance("2.5s");
  assert.deepEqual(order, ["k0", "urgent", "k1"]);
});

test("while its switch is down a step keeps its attempts", async () => {
  let up = false;
  const job = doing((ctx) => ctx.run("write", () => up || Promise.reject(new Error("refused")), { switch: "db" }));
  await using t = await Bed.start({ actors: [job] });
  await Promise.all(range(50).map((key) => t.client.send(job, `k${key}`, "go")));
  await t.advance("2 minutes");
  up = true;
  await t.advance("20s");
  assert.deepEqual([await t.codes(), await t.client.state(job, "k49")], [[], true]);
});

test("the attempt after one that ignores its signal waits for it", async () => {
  const writes: string[] = [];
  const job = doing((ctx) =>
    ctx.run("write", async ({ attempt, signal }) => {
      await sleep(t.world.clock, attempt === 1 ? 4_000 : 0);
      writes.push(`${attempt} ${signal.aborted}`);
    }, { timeout: "1s" })
  );
  await using t: Bed = await Bed.start({ actors: [job] });
  await t.client.call(job, "k", "go");
  assert.deepEqual(writes, ["1 true", "2 false"]);
});

test("bad arguments and results fail the command at once, with the cause", async () => {
  const cases: [Parameters<typeof doing>[0], string, RegExp][] = [
    [(ctx) => ctx.run("map", () => new Map()), "rejected", /result of the step "map" holds an instance of Map/],
    [(ctx) => ctx.run("big", () => "x".repeat(300_000)), "too_large", /result of the step "big" is over 262144 bytes/],
    [(ctx) => ctx.run("", () => 1), "rejected", /ctx.run: a step's name must be/],
    [(ctx) => ctx.run("x", 5 as never), "rejected", /ctx.run: after its name comes the function/],
    [(ctx) => ctx.run("x", () => 1, { switch: "a b" }), "rejected", /a switch's name/],
    [(ctx) => ctx.run("x", () => 1, { timout: 1 } as never), "rejected", /"timout" is not an option/],
    [(ctx) => ctx.run("x", () => 1, { retry: false } as never), "rejected", /retry must be an object/],
    [(ctx) => ctx.run("x", () => ctx.run("y", () => 1)), "rejected", /ctx.run: a rerun skips the function/],
    [(ctx) => ctx.run("x", () => ctx.request("device")), "rejected", /ctx.request: a rerun skips the function/],
    [(ctx) => ctx.run("x", () => ctx.send("job", "b", "go")), "rejected", /ctx.send: a rerun skips the function/],
    [(ctx) => ctx.run("x", () => ctx.supersede("old")), "rejected", /ctx.supersede: it cannot end the command/],
    [(ctx) => ctx.call("job", "b", "go", 0, { timout: 1 } as never), "rejected", /"timout" is not an option/],
    [(ctx) => ctx.fetch("https://api.test", { method: "PUT", body: {} as never }), "rejected", /the body must be text/],
    [(ctx) => ctx.sleep(-1), "rejected", /ctx.sleep: the time to wait must not be below 0/],
    [(ctx) => ctx.sleep("soon"), "rejected", /ctx.sleep: the duration must be/],
    [(ctx) => ctx.sleep(Infinity), "rejected", /at most 100 years/],
    [(ctx) => ctx.waitFor("a.b"), "rejected", /ctx.waitFor: a signal's name must be/],
    [(ctx) => ctx.call("job", "", "go"), "rejected", /ctx.call: a key must be/],
    [(ctx) => ctx.fetch("ftp://example.com"), "rejected", /ctx.fetch: the URL must/],
    [() => Promise.reject(new RetryLater("whenever")), "rejected", /the wait of RetryLater must be/],
    [(ctx) => Promise.all(range(10_001).map(() => ctx.sleep(1))), "rejected", /at most 10000 requests and other steps/],
  ];
  const job = doing((ctx, index) => cases[index as number][0](ctx, undefined));
  await using t = await Bed.start({ actors: [job] });
  for (const [index, [, code, message]] of cases.entries()) {
    await assert.rejects(t.client.call(job, "k", "go", index, { timeout: 1 }), { code, message });
  }
});

test("a step after its turn has ended does not run, and fails whoever awaits it", async () => {
  let leaked: Parameters<Parameters<typeof doing>[0]>[0] | undefined;
  const job = doing((ctx) => leaked === undefined ? void (leaked = ctx) : leaked.run("late", () => assert.fail()));
  await using t = await Bed.start({ actors: [job] });
  await t.client.call(job, "k", "go");
  await assert.rejects(t.client.call(job, "k", "go"), { code: "rejected", message: /after its turn had ended/ });
});

test("a refusal tells the caller and is no dead letter, also from a step or in a batch", async () => {
  const refusal = () => new TerminalError("sold out", { deadLetter: false, details: { left: 0 } });
  const shop = defineActor({
    type: "shop",
    state: () => 0,
    commands: {
      direct: () => Promise.reject(refusal()),
      step: (ctx) => ctx.run("check", () => Promise.reject(refusal())),
      batch: { batch: 2, handle: (_, inputs: undefined[]) => inputs.map(refusal) },
    },
  });
  await using t = await Bed.start({ actors: [shop] });
  for (const command of ["direct", "step", "batch"] as const) {
    await assert.rejects(t.client.call(shop, "k", command), {
      code: "rejected",
      message: "sold out",
      details: { left: 0 },
    });
  }
  assert.deepEqual(await t.codes(), []);
});

test("the rows of a command's steps go when it ends", async () => {
  const job = doing(async (ctx) => {
    await Promise.all([ctx.run("a", () => 1), ctx.sleep(100), ctx.waitFor("x", { timeout: 50 }).catch(() => {})]);
    if (ctx.attempt === 1) throw new Error("again");
  });
  await using t = await Bed.start({ actors: [job] });
  const { journal } = t.running!.node.partitions.get(0)!;
  const rows = () => journal.table("steps").committed.size + journal.table("notes").committed.size;
  await t.client.send(job, "k", "go");
  assert.equal(rows(), 3);
  await t.advance("3s");
  assert.equal(rows(), 0);
});
