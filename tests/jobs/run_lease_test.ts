import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { runExport } from "../../runtime/jobs/export_job.ts";
import { runJobs } from "../../runtime/jobs/job_runner.ts";
import { viewOf } from "../../runtime/jobs/run.ts";
import { beginRun, readRun, steerRun } from "../../runtime/jobs/run_control.ts";
import { RunStore } from "../../runtime/jobs/run_store.ts";

const DAY_MS = 86_400_000;

/** Machines that share documents and a virtual clock. Each has a wall clock that is `skewMs` wrong. */
function cluster() {
  const time = new VirtualClock();
  const documents = new Map();
  const started = [];
  function machine(name) {
    const world = {
      skewMs: 0,
      dead: false,
      beforeSave: (_document) => {},
      random: Math.random,
      log() {},
      clock: { now: () => time.now() + world.skewMs, monotonic: () => time.monotonic(), after: time.after.bind(time) },
      broker: {
        load: (document) => Promise.resolve(documents.get(document)),
        async save(document, text, revision) {
          await (world.dead ? new Promise(() => {}) : world.beforeSave(document));
          if ((documents.get(document)?.revision ?? 0) !== revision) return false;
          documents.set(document, { text, revision: revision + 1 });
          return true;
        },
      },
      /** Runs a job whose export takes a minute. */
      serve() {
        const write = async (_onProgress, signal) => {
          started.push(name);
          await sleep(world.clock, 60_000, signal);
          signal.throwIfAborted();
          return { rows: 1, files: ["a.csv"] };
        };
        const work = (run) => runExport(world, run, { source: "a.db", prepare() {}, write });
        runJobs(world, new Map([["monthly", work]]), { signal: new AbortController().signal, halt: assert.ifError });
      },
    };
    return world;
  }
  return { time, started, a: machine("a"), b: machine("b") };
}

for (const skewMs of [DAY_MS, -DAY_MS]) {
  test(`a wall clock that is ${skewMs / DAY_MS} day off neither takes a live run nor keeps a dead one`, async () => {
    const { time, started, a, b } = cluster();
    await beginRun(a, "monthly", "first");
    a.serve();
    await time.advance(2_000);
    a.skewMs = skewMs;
    b.serve();
    await time.advance(15_000);
    assert.deepEqual(started, ["a"]);
    a.dead = true;
    assert.equal(Math.round(viewOf(await readRun(b, "first"), b.clock.now()).seconds), 17);
    await time.advance(12_000);
    assert.deepEqual(started, ["a", "b"]);
  });
}

test("an export stops for a pause, starts again on resuming, and is not taken up once cancelled", async () => {
  const { time, started, a } = cluster();
  await beginRun(a, "monthly", "first");
  a.serve();
  for (const [action, starts] of [["resume", 1], ["pause", 1], ["resume", 2], ["cancel", 2]]) {
    await steerRun(a, "first", action);
    await time.advance(3_000);
    assert.deepEqual([started.length, (await readRun(a, "first")).loader !== undefined], [starts, action === "resume"]);
  }
});

test("an export whose progress cannot be stored ends as incomplete, and says why", async () => {
  const { time, started, a } = cluster();
  await beginRun(a, "monthly", "first");
  a.serve();
  await time.advance(2_000);
  a.beforeSave = () => {
    a.beforeSave = () => {};
    throw new Error("the record is refused");
  };
  await time.advance(20_000);
  const { status, sources } = await readRun(a, "first");
  assert.deepEqual([status, sources[0].error, started], ["incomplete", "the record is refused", ["a"]]);
});

test("of a resume and a new start that race, only one wins", async () => {
  for (const winner of ["resume", "start"]) {
    const { a, b } = cluster();
    const store = new RunStore(a);
    await store.update(await store.open("first", "monthly"), (run) => ({ ...run, status: "incomplete" }));
    const steps = {
      resume: (world) => steerRun(world, "first", "resume").then(() => true, () => false),
      start: async (world) => (await beginRun(world, "monthly", "second")).started,
    };
    // The loser has looked, and is about to write, when the winner goes through.
    let won;
    a.beforeSave = () => won ??= steps[winner](b);
    const lost = await steps[winner === "resume" ? "start" : "resume"](a);
    assert.deepEqual([await won, lost], [true, false], winner);
    const statuses = await Promise.all((await store.entries()).map(async (entry) => (await store.read(entry)).status));
    assert.deepEqual(statuses, winner === "resume" ? ["running"] : ["running", "incomplete"]);
  }
});
