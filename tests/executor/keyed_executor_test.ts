import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { sleep } from "../../runtime/base/clock.ts";
import type { ExecutorOptions, TaskOptions } from "../../runtime/executor/executor_options.ts";
import { KeyedExecutor } from "../../runtime/executor/keyed_executor.ts";

/** `job("a1")` is a task of key "a" that takes 10 ms. It gives its name, or the name of its error. */
function setUp(options: ExecutorOptions<string> = {}) {
  const clock = new VirtualClock();
  const started: string[] = [];
  const errors: Error[] = [];
  const executor = new KeyedExecutor({ core: 1, clock, onError: (error) => errors.push(error as Error), ...options });
  const work = (name: string) => () => (started.push(name), sleep(clock, 10).then(() => name));
  const job = (name: string, options?: TaskOptions) =>
    executor.submit(name[0], work(name), options).catch((error) => error.name);
  const jobs = (names: string) => Promise.all(names.split(" ").map((name) => job(name))).then((all) => all.join(" "));
  const finish = async <T>(result: T) => (await clock.advance(60_000), result);
  return { clock, executor, started, errors, work, job, jobs, finish };
}

const never = () => new Promise(() => {});

test("a failure reaches its caller or onError, and the key moves on", async () => {
  const { executor, errors, job, finish } = setUp();
  const thrown = assert.rejects(executor.submit("a", () => JSON.parse("{")), SyntaxError);
  executor.execute("a", () => Promise.reject(new Error("lost")));
  assert.equal(await finish(job("a1")), "a1");
  await thrown;
  assert.deepEqual([errors.map(String), executor.stats.failed, executor.stats.completed], [["Error: lost"], 2, 1]);
});

test("a key takes its highest priority and keeps its own order", async () => {
  const { started, job, finish } = setUp();
  job("a1", { priority: "low" }), job("b1"), job("c1", { priority: "low" }), job("d1");
  await finish(job("c2", { priority: "high" }));
  assert.equal(started.join(" "), "c1 c2 b1 d1 a1");
});

test("a key gives up its executor after a block", async () => {
  const { started, jobs, finish } = setUp({ block: 2 });
  await finish(jobs("a1 a2 a3 b1"));
  assert.equal(started.join(" "), "a1 a2 b1 a3");
});

test("tasks with no key run side by side", async () => {
  const { clock, executor, work } = setUp({ core: 3 });
  for (let count = 0; count < 4; count++) executor.execute(undefined, work("x"));
  await clock.advance(0);
  assert.deepEqual([executor.stats.active, executor.stats.waiting], [3, 1]);
});

test("a pool grows once capacity tasks wait, and retires the extras after keepAlive", async () => {
  const { clock, executor, jobs } = setUp({ core: 2, max: 4, capacity: 3, keepAlive: "1s" });
  jobs("a b c d");
  await clock.advance(0);
  assert.equal(executor.stats.size, 2);
  jobs("e f g h");
  await clock.advance(0);
  assert.deepEqual([executor.stats.active, executor.stats.waiting, executor.stats.blocked], [4, 3, 1]);
  await clock.advance(20 + 999);
  assert.deepEqual([executor.stats.size, clock.pending], [4, 0]);
  await clock.advance(1);
  assert.deepEqual([executor.stats.size, executor.stats.largestSize], [2, 4]);
});

test("sizes change while work runs", async () => {
  const { clock, executor, jobs } = setUp({ capacity: 1 });
  jobs("a1 a2 b1 b2 c1 c2");
  executor.configure({ core: 3, capacity: 10 });
  await clock.advance(0);
  assert.deepEqual([executor.stats.active, executor.stats.blocked], [3, 0]);
  executor.configure({ max: 1 });
  await clock.advance(10);
  assert.deepEqual([executor.stats.active, executor.stats.size], [1, 1]);
});

for (
  const [overflow, results, order] of [
    ["wait", "a1 a2 b1 c1 a3", "a1 a2 b1 c1 a3"],
    ["reject", "a1 a2 b1 OverflowError OverflowError", "a1 a2 b1"],
    ["drop-newest", "a1 a2 b1 OverflowError OverflowError", "a1 a2 b1"],
    ["drop-oldest", "a1 OverflowError OverflowError c1 a3", "a1 a3 c1"],
    ["caller-runs", "a1 a2 b1 c1 a3", "c1 a1 a2 a3 b1"],
  ] as const
) {
  test(`a full pool follows ${overflow}`, async () => {
    const { started, jobs, finish } = setUp({ capacity: 2, overflow });
    assert.equal(await finish(jobs("a1 a2 b1 c1 a3")), results);
    assert.equal(started.join(" "), order);
  });
}

for (const max of [undefined, 8]) {
  test(`a lowered core holds under backlog, with max ${max ?? "not given"}`, async () => {
    const { clock, executor, work } = setUp({ core: 8, max, capacity: max === undefined ? 50 : 1_000 });
    for (let count = 0; count < 400; count++) executor.submit(`k${count % 20}`, work("x"));
    await clock.advance(15);
    assert.equal(executor.stats.active, 8);
    executor.configure({ core: 2 });
    for (let round = 0; round < 20; round++) {
      await clock.advance(10);
      assert.deepEqual([executor.stats.active, executor.stats.size], [2, 2]);
    }
    executor.configure({ core: 5 });
    await clock.advance(0);
    assert.equal(executor.stats.active, 5);
  });
}

test("caller-runs brakes async tasks: one runs outside the pool, and the rest are refused or wait", async () => {
  const { clock, executor, started, work, finish } = setUp({ capacity: 1, overflow: "caller-runs" });
  const taken = Array.from({ length: 5_000 }, (_, key) => executor.execute(`k${key}`, work("x"))).filter(Boolean);
  const submitted = Array.from({ length: 50 }, (_, key) => executor.submit(`s${key}`, work("y")));
  await clock.advance(0);
  assert.deepEqual([taken.length, executor.stats.active, executor.stats.blocked], [3, 2, 50]);
  await clock.advance(10);
  assert.ok(executor.execute("next", work("x")));
  await finish(Promise.all(submitted));
  assert.equal(started.length, 54);
});

test("under caller-runs, tasks that await their own pool's tasks do not deadlock it", async () => {
  const { clock, executor, finish } = setUp({ capacity: 0, overflow: "caller-runs" });
  const descend = async (depth: number): Promise<number> => {
    await sleep(clock, 1);
    return depth === 0 ? 0 : 1 + await executor.submit(`k${depth}`, () => descend(depth - 1));
  };
  assert.equal(await finish(descend(5)), 5);
});

test("execute returns false when the pool is full", () => {
  const { executor, work } = setUp({ capacity: 1 });
  assert.deepEqual(["a", "b", "c"].map((key) => executor.execute(key, work(key))), [true, true, false]);
});

test("a key at its own bound holds up no other", async () => {
  const { clock, executor, started, jobs } = setUp({ core: 2, keyCapacity: 1 });
  jobs("a1 a2 a3 a4 b1");
  await clock.advance(0);
  assert.deepEqual([started, executor.stats.waiting, executor.stats.blocked], [["a1", "b1"], 1, 2]);
  const dropping = setUp({ keyCapacity: 1, overflow: "drop-oldest" });
  assert.equal(await dropping.finish(dropping.jobs("a1 a2 a3")), "a1 OverflowError a3");
});

test("an idle executor takes a blocked key although another key's backlog fills the pool", async () => {
  const { executor, started, jobs, finish } = setUp({ core: 2, capacity: 1 });
  executor.execute("a", never);
  jobs("b1 a2 a3 c1");
  await finish(undefined);
  assert.deepEqual(started, ["b1", "c1"]);
});

test("a paused pool starts nothing until it resumes", async () => {
  const { clock, executor, started, jobs, finish } = setUp();
  const results = jobs("a1 a2");
  await clock.advance(0);
  executor.pause();
  await clock.advance(100);
  assert.deepEqual(started, ["a1"]);
  executor.resume();
  assert.equal(await finish(results), "a1 a2");
});

test("remove and clear take out only what has not started", async () => {
  const { clock, executor, jobs, finish } = setUp({ capacity: 3 });
  const results = jobs("a1 a2 b1 c1 a3");
  await clock.advance(0);
  assert.deepEqual([executor.remove("a"), executor.remove("z")], [2, 0]);
  await clock.advance(10);
  assert.equal(executor.clear(), 1);
  assert.equal(await finish(results), "a1 AbortError b1 AbortError AbortError");
});

test("a cancelled task never starts, or is told to stop and holds its key until it does", async () => {
  const { clock, executor, started, job, finish } = setUp({ core: 2 });
  const controller = new AbortController();
  const { signal } = controller;
  let inner: AbortSignal | undefined;
  const running = executor.submit("a", (task) => (inner = task.signal, sleep(clock, 10)), { signal });
  const rest = Promise.all([job("a2", { signal }), job("a3")]);
  await clock.advance(0);
  controller.abort();
  await assert.rejects(running, { name: "AbortError" });
  await clock.advance(9);
  assert.deepEqual([inner?.aborted, started, await job("b1", { signal })], [true, [], "AbortError"]);
  assert.deepEqual(await finish(rest), ["AbortError", "a3"]);
});

test("a task that overruns fails, its key moves on, and its late result is ignored", async () => {
  const { clock, executor, job, finish } = setUp({ timeout: 5 });
  const results = Promise.all([job("a1"), job("a2", { timeout: "1 hour" })]);
  assert.deepEqual(await finish(results), ["TimeoutError", "a2"]);
  assert.deepEqual([executor.stats.failed, executor.stats.completed, clock.pending], [1, 1, 0]);
});

test("shutdown finishes what it was given, and shutdownNow does not", async () => {
  const graceful = setUp({ capacity: 1 });
  graceful.executor.pause();
  const results = graceful.jobs("a1 a2 a3");
  await graceful.finish(graceful.executor[Symbol.asyncDispose]());
  assert.deepEqual([await results, await graceful.job("b1")], ["a1 a2 a3", "ClosedError"]);
  assert.throws(() => graceful.executor.execute("a", never), /shut down/);

  const { clock, executor, jobs } = setUp({ capacity: 1 });
  const stopped = jobs("a1 a2 a3");
  await clock.advance(0);
  assert.equal(executor.shutdownNow(), 2);
  await executor.idle();
  assert.equal(await stopped, "ClosedError ClosedError ClosedError");
});

test("hooks surround each task, and one that throws stops nothing else", async () => {
  const seen: string[] = [];
  const { errors, jobs, finish } = setUp({
    beforeTask: (key) => assert.notEqual(key, "a"),
    afterTask(key, error) {
      seen.push(`${key} ${error ? "failed" : "done"}`);
      throw new Error("hook");
    },
  });
  assert.equal(await finish(jobs("a1 b1")), "AssertionError b1");
  assert.deepEqual([seen, errors.length], [["a failed", "b done"], 2]);
});

for (const when of ["before", "after"]) {
  test(`a task that submits to its own full pool ${when} an await gets an error`, async () => {
    const { clock, executor, job, finish } = setUp({ capacity: 1 });
    const outer = executor.submit("a", async () => {
      if (when === "after") await sleep(clock, 1);
      await executor.submit("c", () => {});
    });
    const other = job("b1");
    await finish(assert.rejects(outer, /is full \(capacity 1\).*deadlock/));
    assert.deepEqual([await other, clock.pending], ["b1", 0]);
  });
}

test("a task that awaits its own key is reported, and an outside caller is left to wait", async () => {
  const { executor, errors, jobs, finish } = setUp({ capacity: 2 });
  executor.execute("a", () => executor.submit("a", () => {}));
  await finish(undefined);
  jobs("b1 c1");
  await finish(undefined);
  assert.match(errors.join("|"), /^Error: possible deadlock[^|]*$/);
  assert.equal(executor.stats.blocked, 1);
});

test("order and idleness hold across more keys than are kept", async () => {
  const executor = new KeyedExecutor<number>({ capacity: Infinity });
  const counts = new Uint8Array(40_000);
  for (let round = 0; round < 4; round++) {
    counts.forEach((_, key) => executor.execute(key, () => counts[key] === round && counts[key]++));
    if (round % 2) await executor.idle();
  }
  assert.ok(counts.every((count) => count === 4));
});

test("bad settings and tasks are named", async () => {
  assert.throws(() => new KeyedExecutor({ core: 0 }), /core must be a whole number of at least 1, but is 0/);
  assert.throws(() => new KeyedExecutor({ core: 4, max: 2 }), /max must be at least core/);
  assert.throws(() => new KeyedExecutor({ overflow: "block" as never }), /overflow must be one of wait, reject/);
  assert.throws(() => new KeyedExecutor().execute("a", 5 as never), /must be a function/);
  await assert.rejects(new KeyedExecutor().submit("a", never, { priority: "top" as never }), /priority must be/);
});
