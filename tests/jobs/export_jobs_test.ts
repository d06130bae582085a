import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { prepareJobs } from "../../adapters/jobs/prepare_jobs.ts";
import { systemClock } from "../../runtime/base/clock.ts";
import { steerRun } from "../../runtime/jobs/run_control.ts";
import { until } from "../support/until.ts";
import { allDone, openOffice, totals } from "./office.ts";

test("a job exports a table or a run's outcomes, and after a failure starts its files again", async () => {
  await using office = await openOffice((folder) => ({
    jobs: {
      parts: {
        sources: ["tape:1"],
        sourceKind: [join(folder, "tape.mjs")],
        out: join(folder, "{run}.csv"),
        rowsPerFile: 1,
      },
      load: {
        sources: [join(folder, "a.db")],
        actor: "ledger",
        key: "account",
        command: "add",
      },
      table: { sources: [join(folder, "a.db")], out: join(folder, "due.jsonl") },
      report: { run: "load", out: join(folder, "report-{date}.jsonl") },
    },
  }));
  const ended = (job) => until(`${job} to end`, async () => (await office.run(job)).status !== "running");
  const start = (job) => office.running.client.call("job", job, "start");
  using _database = office.database("a.db", [1]);
  office.write(
    "tape.mjs",
    `let reads = 0;
    const batch = (n) => ({ rows: [{ position: n, line: n, columns: ["n"], values: [String(n)] }], progress: n });
    export default (name) => ({
      name,
      plan: async () => ({ version: 1, asOf: 1, size: 2, unit: "rows", fingerprint: "", columns: ["n"] }),
      async *read() {
        yield batch(1);
        if (reads++ > 0) return;
        yield batch(2);
        throw new Error("the tape tore");
      },
      close: async () => {},
    });`,
  );
  const [{ run }] = await Promise.all([start("parts"), start("load"), start("table")]);
  await Promise.all([ended("parts"), ended("load"), ended("table")]);
  const failed = await office.run("parts");
  assert.deepEqual([failed.status, office.read(`${run}-00002.csv`).split(/\s+/)[1]], ["incomplete", "2"]);
  assert.match(failed.sources[0].error, /the tape tore/);

  await Promise.all([steerRun(office.running.node.world, "parts", "resume"), start("report")]);
  await Promise.all([ended("parts"), ended("report")]);
  const status = await office.json("job", "status", "parts");
  assert.deepEqual([status.status, totals(status), status.files.count], ["done", allDone(1), 1]);
  const report = `report-${new Date((await office.run("report")).startedAt).toISOString().slice(0, 10)}.jsonl`;
  assert.deepEqual(readdirSync(office.folder).sort(), ["a.db", "due.jsonl", `${run}-00001.csv`, report, "tape.mjs"]);
  assert.equal(JSON.parse(office.read("due.jsonl")).account, "k1");
  assert.equal(JSON.parse(office.read(report)).status, "done");
});

test("a job that mixes the settings of a load and of an export keeps the node from starting", () => {
  const wrong = [
    [{ sources: ["a.db"], out: "a.csv", command: "resume" }, /command is for a load/],
    [{ sources: ["a.db"], command: "resume", rowsPerFile: 5 }, /rowsPerFile is for an export/],
    [{ sources: ["a.db", "b.db"], out: "a.csv" }, /either one source or run/],
    [{ out: "a.csv" }, /sources must list/],
  ];
  for (const [job, message] of wrong) assert.throws(() => prepareJobs({ clock: systemClock }, { job }), message);
});
