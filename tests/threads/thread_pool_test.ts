import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { getEventListeners } from "node:events";
import { mkdtempDisposableSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { promisify } from "node:util";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { ThreadPool } from "../../adapters/threads/thread_pool.ts";
import { TerminalError } from "../../runtime/base/errors.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { until } from "../support/until.ts";

const module = new URL("./tasks.ts", import.meta.url);
const newCell = () => new Int32Array(new SharedArrayBuffer(8));
const range = (length) => Array.from({ length }, (_, index) => index);
const scratch = () => mkdtempDisposableSync(join(tmpdir(), "threads-"));

function release(cell) {
  Atomics.store(cell, 1, 1);
  Atomics.notify(cell, 1);
}

test("inputs of any kind and size come back whole, as they were when run was called", async () => {
  await using pool = new ThreadPool({ module, size: 1 });
  const loop = { name: "loop" };
  loop.self = loop;
  const small = [undefined, null, -0, NaN, 7n, "é\ud800", { a: [1, { b: undefined }] }, loop];
  const others = [new Map([[1, new Date(5)]]), new Uint8Array(100_000).fill(7), "€".repeat(16_000), range(5000)];
  for (const input of [...small, ...others]) assert.deepEqual(await pool.run("echo", input), input);
  const [list, set] = [[1], new Set([1])];
  const echoes = Promise.all([pool.run("echo", list), pool.run("echo", set)]);
  list.pop();
  set.clear();
  assert.deepEqual(await echoes, [[1], new Set([1])]);
});

test("threads start with the work, run side by side up to size, and leave the event loop free", async () => {
  await using pool = new ThreadPool({ module, size: 2 });
  assert.equal(pool.threads, 0);
  const cell = newCell();
  const ids = Promise.all(range(40).map(() => pool.run("hold", cell)));
  await until("two tasks at once", () => Atomics.load(cell, 0) === 2);
  assert.deepEqual([pool.threads, pool.pending], [2, 40]);
  release(cell);
  assert.equal(new Set(await ids).size, 2);
});

test("a task's error keeps its class, code and stack, and its thread lives on", async () => {
  await using pool = new ThreadPool({ module, size: 1 });
  const id = await pool.run("whoAmI");
  await assert.rejects(pool.run("fail"), { name: "RangeError", message: "too far", code: "E_FAR", stack: /tasks\.ts/ });
  await assert.rejects(pool.run("fail", "terminal"), TerminalError);
  await assert.rejects(pool.run("fail", "text"), /just text/);
  await assert.rejects(pool.run("ecco"), /exports no function "ecco"; it has: .*echo/);
  await assert.rejects(pool.run("echo", { call() {} }), /input of task "echo" cannot be copied/);
  await assert.rejects(pool.run("giveFunction"), /result of task "giveFunction" cannot leave its thread/);
  assert.equal(await pool.run("whoAmI"), id);
});

for (const [task, message] of [["exit", /"exit" crashed: it exited with code 3/], ["throwLater", /crashed: .*stray/]]) {
  test(`a crash by ${task} fails that task alone`, async () => {
    await using pool = new ThreadPool({ module, size: 1 });
    const before = range(5).map((item) => pool.run("echo", item));
    const crashed = assert.rejects(pool.run(task), { name: "ThreadError", code: "crashed", message });
    const after = range(20).map((item) => pool.run("echo", item));
    assert.deepEqual(await Promise.all([...before, ...after, crashed]), [...range(5), ...range(20), undefined]);
  });
}

test("a thread that dies while idle is replaced for the next task", async () => {
  await using pool = new ThreadPool({ module, size: 1 });
  const cell = newCell();
  await pool.run("exitWhenTold", cell);
  release(cell);
  await until("the thread's end", () => pool.threads === 0);
  assert.equal(await pool.run("echo", 1), 1);
});

test("an endless loop is cut off at its timeout and stops using its core", async () => {
  // This clock stands still, so it is the thread itself that ends the loop.
  await using pool = new ThreadPool({ module, size: 1, clock: new VirtualClock() });
  const [id, cell] = [await pool.run("whoAmI"), newCell()];
  const message = /"spin" ran past its timeout of 50 ms/;
  await assert.rejects(pool.run("spin", cell, { timeout: 50 }), { name: "TimeoutError", message });
  const turns = Atomics.load(cell, 0);
  assert.notEqual(await pool.run("whoAmI"), id);
  assert.equal(Atomics.load(cell, 0), turns);
});

test("the timeout ends a task that never settles, and does not count the wait for a thread", async () => {
  const clock = new VirtualClock();
  await using pool = new ThreadPool({ module, size: 1, clock, timeout: "1h" });
  const cell = newCell();
  const hung = assert.rejects(pool.run("hang", cell), { name: "TimeoutError" });
  const next = pool.run("echo", 1, { timeout: "1m" });
  await until("the task's start", () => Atomics.load(cell, 0) === 1);
  await clock.advance(3_599_999);
  assert.equal(pool.pending, 2);
  await clock.advance(1);
  await hung;
  assert.deepEqual([await next, clock.pending], [1, 0]);
});

test("an abort withdraws tasks that wait and replaces the thread of one that runs", async () => {
  await using pool = new ThreadPool({ module, size: 1 });
  const [running, ran, controller] = [newCell(), newCell(), new AbortController()];
  const aborted = [pool.run("hang", running, controller), ...range(9).map(() => pool.run("count", ran, controller))];
  const { signal } = new AbortController();
  const kept = pool.run("echo", 1, { signal });
  await until("the task's start", () => Atomics.load(running, 0) === 1);
  controller.abort(new Error("stop"));
  await Promise.all([...aborted, pool.run("count", ran, controller)].map((task) => assert.rejects(task, /stop/)));
  assert.deepEqual([await kept, ran[0], getEventListeners(signal, "abort")], [1, 0, []]);
});

test("a task that is aborted just before its turn never runs and costs no thread", async () => {
  await using pool = new ThreadPool({ module, size: 1 });
  const [cell, controller] = [newCell(), new AbortController()];
  const held = pool.run("hold", cell);
  const withdrawn = assert.rejects(pool.run("exit", undefined, controller), { name: "AbortError" });
  controller.abort();
  release(cell);
  await withdrawn;
  assert.equal(await pool.run("whoAmI"), await held);
});

test("a module that is missing, throws, exits or hangs fails its tasks, and leaves no thread", async () => {
  using folder = scratch();
  const cases = [[undefined, /0\.mjs/], ["throw new Error('no key')", /no key/], ["process.exit(4)", /code 4/]];
  for (const [index, [source, message]] of cases.entries()) {
    const module = join(folder.path, `${index}.mjs`);
    if (source) writeFileSync(module, source);
    await using pool = new ThreadPool({ module, size: 2 });
    await Promise.all(range(20).map(() => assert.rejects(pool.run("any"), { code: "cannot_start", message })));
    await until("the threads' end", () => pool.threads === 0);
    await assert.rejects(pool.run("any"), { code: "cannot_start", message });
  }
  const clock = new VirtualClock();
  writeFileSync(join(folder.path, "slow.mjs"), "await new Promise(() => {})");
  await using pool = new ThreadPool({ module: join(folder.path, "slow.mjs"), clock });
  await Promise.all([assert.rejects(pool.run("any"), /did not load within 30000 ms/), clock.advance(30_000)]);
});

test("a full pool refuses, and closing finishes what it accepted", async () => {
  const pool = new ThreadPool({ module, size: 1, capacity: 30 });
  const results = Promise.all(range(30).map((item) => pool.run("echo", item)));
  await assert.rejects(pool.run("echo"), { code: "full", message: /30 tasks are unfinished/ });
  await Promise.all([pool.close(), pool.close(), assert.rejects(pool.run("echo"), { name: "ClosedError" })]);
  assert.deepEqual([pool.pending, pool.threads, await results], [0, 0, range(30)]);
});

test("a wrong pool setting is named", () => {
  assert.throws(() => new ThreadPool({}), /needs a module/);
  assert.throws(() => new ThreadPool({ module, size: 0 }), /size must be a whole number/);
  assert.throws(() => new ThreadPool({ module, size: Infinity }), /size must be at most 1024/);
  assert.throws(() => new ThreadPool({ module, timeout: "long" }), /timeout must be milliseconds/);
});

test("a pool that is never closed keeps its process alive only while it has work", async () => {
  using folder = scratch();
  const program = join(folder.path, "main.mjs");
  const lines = [
    `import { ThreadPool } from "${new URL("../../adapters/threads/thread_pool.ts", import.meta.url)}";`,
    `const pool = new ThreadPool({ module: "${module}" });`,
    `pool.run("echo", "first").then((first) => setTimeout(() => pool.run("echo", first + " second").then(console.log)));`,
  ];
  writeFileSync(program, lines.join("\n"));
  const args = process.versions.deno ? ["run", "-A", program] : [program];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 120_000 });
  assert.equal(stdout, "first second\n");
});

const SEED = 20_260_404;

test(`among crashes and aborts, every other task gets its own result (seed ${SEED})`, async () => {
  const random = seededRandom(SEED);
  await using pool = new ThreadPool({ module, size: 3 });
  await Promise.all(
    range(8).map(async (caller) => {
      for (let step = 0; step < 150; step++) {
        const [roll, input, controller] = [
          random(),
          random() < 0.2 ? new Set([step]) : [caller, step],
          new AbortController(),
        ];
        if (roll < 0.005) await assert.rejects(pool.run("exit"), { code: "crashed" });
        if (roll > 0.97) setTimeout(() => controller.abort(input));
        const task = pool.run(roll > 0.99 ? "hang" : "echo", roll > 0.99 ? undefined : input, controller);
        assert.deepEqual(await task.catch((reason) => reason), input);
      }
    }),
  );
  assert.equal(pool.pending, 0);
});
