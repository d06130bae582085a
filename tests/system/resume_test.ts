import assert from "node:assert/strict";
import { test } from "node:test";
import { until } from "../support/until.ts";
import { allDone, csvOf, openOffice, range, TO_LEDGER, totals } from "../jobs/office.ts";

const SMALL = ["--outstanding", "200"];

test("a loader that is killed in the middle of a chunk, twice, applies every row once when it is run again", async () => {
  await using office = await openOffice();
  const rows = range(1, 3000);
  const text = csvOf(rows).replace("k10,10\n", "k10,10\n,no key\n").replace("k0,2900\n", "k0,2900\n,nor here\n");
  const load = ["load", office.write("a.csv", text), ...TO_LEDGER, ...SMALL, "--run", "june", "--errors", "bad.csv"];
  for (const stop of [700, 1900]) {
    office.holds = (n) => n > stop;
    await using loader = office.start(...load);
    await until("a checkpoint", async () => (await office.run("june"))?.sources[0]?.checkpoint > stop);
    const { checkpoint, counts } = (await office.run("june")).sources[0];
    assert.ok(checkpoint <= counts.taken + counts.refused, "the checkpoint is ahead of the commit");
    assert.ok(counts.taken <= stop + 200, `${counts.taken} rows were sent; ${loader.stderr}`);
  }
  office.holds = () => false;
  const report = await office.json(...load);
  assert.deepEqual([report.code, totals(report)], [1, { ...allDone(3000), total: 3002, refused: 2 }]);
  await office.assertApplied(rows);
  assert.match(office.read("bad.csv"), /^.*\n.*a\.csv,12,account is empty,.*,no key\n.*a\.csv,2903,.*nor here\n$/);

  assert.deepEqual(totals(await office.json(...load)), totals(report));
  await office.assertApplied(rows);
});

test("chunks that end out of order leave no gap after a kill, though marked rows drop out of the query", async () => {
  await using office = await openOffice();
  const rows = range(1, 2000).map((n) => n * 7);
  const database = office.database("a.db", rows);
  const count = (status) => database.prepare("select count(*) as n from due where status is ?").get(status).n;
  const query = [
    "--query",
    "select id, account, n from due where status is null",
    "--table",
    "due",
    "--mark",
    "status",
  ];
  const load = ["load", "a.db", ...TO_LEDGER, ...query, "--chunk-rows", "100", "--outstanding", "50", "--run", "june"];
  office.failing.add(7 * 3);
  office.holds = (n) => n === 7 * 150;
  {
    await using _loader = office.start(...load);
    await until("later chunks to be marked", () => count("done") > 500);
  }
  assert.equal(database.prepare("select status from due where id = ?").get(7 * 150).status, null);
  office.holds = () => false;
  const report = await office.json(...load);
  assert.deepEqual(totals(report), { ...allDone(2000), done: 1999, failed: 1 });
  assert.deepEqual([count("done"), count("failed")], [1999, 1]);
  await office.assertApplied(rows.filter((n) => n !== 21));
  database.close();
});

test("a load outlasts a crash of the node and of NATS", async () => {
  await using office = await openOffice();
  const rows = range(1, 2000);
  office.holds = (n) => n > 500;
  await using loader = office.start("load", office.write("a.csv", csvOf(rows)), ...TO_LEDGER, ...SMALL, "--json");
  await until("some rows", async () => await office.applied() === 500);
  office.running.node.halt();
  await office.running.closed;
  await office.server.restart();
  office.holds = () => false;
  office.running = await office.startNode();
  assert.equal(await loader.exited, 0, loader.stderr);
  assert.deepEqual(totals(JSON.parse(loader.stdout)), allDone(2000));
  await office.assertApplied(rows);
});

test("a run refuses a changed file, another command, a missing source and another as-of time", async () => {
  await using office = await openOffice();
  const load = (...args) => office.cli("load", ...args, "--run", "june");
  assert.equal((await load(office.write("a.csv", csvOf([1, 2])), ...TO_LEDGER)).code, 0);
  const refusals = [
    [await load("a.csv", ...TO_LEDGER, "--key", "n"), /was started with --actor ledger --key account --command add/],
    [await load(office.write("b.csv", csvOf([1, 2])), ...TO_LEDGER), /has the source .*a\.csv/],
    [await load("a.csv", ...TO_LEDGER, "--as-of", "2020-01-01T00:00:00Z"), /has its as-of time/],
    [await load(office.write("a.csv", csvOf([1, 2, 3])), ...TO_LEDGER), /a\.csv: the file has changed/],
  ];
  for (const [{ code, stderr }, message] of refusals) {
    assert.match(stderr, message);
    assert.equal(code, 2);
  }
  await office.assertApplied([1, 2]);
});

test("a source that fails or stalls is named, the others finish, and a rerun loads only what is left", async () => {
  await using office = await openOffice();
  office.write("a.csv", csvOf([1, 2]));
  office.write("b.csv", "who,n\nk3,3\n");
  const kind = (wait) =>
    office.write(
      "kind.ts",
      `export default (spec) => spec !== "slow://billing" ? undefined : {
        name: spec,
        plan: async () => ({ version: 1, asOf: 0, size: 2, unit: "rows", fingerprint: "" }),
        async *read(plan, after = 0) {
          for (const n of [4, 5].filter((n) => n > after)) {
            if (n === 5) await ${wait};
            yield { rows: [{ position: n, line: n, columns: ["account", "n"], values: ["k" + n, "" + n] }], progress: n - 3 };
          }
        },
        close: async () => {},
      };`,
    );
  const load = ["load", "a.csv", "b.csv", "slow://billing", ...TO_LEDGER, "--source-kind", "kind.ts", "--run", "june"];
  kind("new Promise(() => {})");
  const first = await office.json(...load, "--stall-after", "5s");
  assert.deepEqual([first.code, first.status, first.done], [2, "incomplete", 3]);
  assert.match(first.stderr, /b\.csv: .*"account"[^]*slow:\/\/billing: stalled[^]*--run june/);
  office.write("b.csv", csvOf([3]));
  kind("null");
  const second = await office.json(...load);
  assert.deepEqual([second.code, second.status, second.done], [0, "done", 5]);
  await office.assertApplied(range(1, 5));
});

test("Ctrl-C leaves a run to be resumed, and a second loader takes over from the first", async () => {
  await using office = await openOffice();
  const load = ["load", office.write("a.csv", csvOf(range(1, 900))), ...TO_LEDGER, ...SMALL, "--run", "june"];
  office.holds = (n) => n > 100;
  await using first = office.start(...load);
  await until("some rows", async () => await office.applied() === 100);
  await using second = office.start(...load);
  assert.equal(await first.exited, 1);
  assert.match(first.stderr, /another loader has taken the run over/);
  second.signal("SIGINT");
  assert.equal(await second.exited, 130);
  assert.match(second.stderr, /again with --run june/);
  assert.equal((await office.json("job", "status", "june")).status, "stopped");
  office.holds = () => false;
  assert.deepEqual(totals(await office.json(...load)), allDone(900));
  await office.assertApplied(range(1, 900));
});
