import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { SerialSet } from "../../runtime/jobs/serial_set.ts";
import { allDone, csvOf, openOffice, range, TO_LEDGER, totals } from "./office.ts";

test("the errors file has each refused or failed row with its line and cause, and loads once it is fixed", async () => {
  await using office = await openOffice();
  office.write("a.csv", "Monthly list\n\naccount,n\nk1,1\n,2\n\nk3,3\nk4,4\n");
  office.failing.add(3);
  const report = await office.json("load", "a.csv", ...TO_LEDGER, "--errors", "bad.csv", "--run", "june");
  assert.deepEqual([report.code, totals(report)], [1, { total: 4, done: 2, superseded: 0, failed: 1, refused: 1 }]);
  assert.match(report.stderr, /a\.csv, line 5: account is empty\na\.csv, line 7: rejected: row 3 is unwelcome\n/);

  assert.equal((await office.json("export", "--run", "june", "--out", "june.jsonl")).rows, 4);
  const outcomes = office.read("june.jsonl").trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual(outcomes.map(({ row, key, status, error }) => [row, key, status, error]).sort(), [
    ["1", "k1", "done", null],
    ["2", null, "refused", "account is empty"],
    ["3", "k3", "failed", "row 3 is unwelcome"],
    ["4", "k4", "done", null],
  ]);

  office.failing.clear();
  office.write("bad.csv", office.read("bad.csv").replace(",,2\n", ",k2,2\n"));
  assert.deepEqual(totals(await office.json("load", "bad.csv", ...TO_LEDGER)), allDone(2));
  await office.assertApplied([1, 2, 3, 4]);
});

test("--max-errors stops at the row that passes it, and a rerun without it finishes", async () => {
  await using office = await openOffice();
  const load = ["load", office.write("a.csv", "account,n\nk1,1\n,0\nk2,2\n,0\nk3,3\n"), ...TO_LEDGER, "--run", "june"];
  const stopped = await office.json(...load, "--max-errors", "1");
  assert.deepEqual([stopped.code, stopped.status, stopped.done, stopped.refused], [1, "incomplete", 2, 2]);
  assert.match(stopped.stderr, /--max-errors/);
  const rest = await office.json(...load);
  assert.deepEqual([rest.status, rest.done, rest.refused], ["done", 3, 2]);
  await office.assertApplied([1, 2, 3]);
});

test("thousands of bad rows and a huge one are all kept, and only the first are printed", async () => {
  await using office = await openOffice();
  office.write("a.csv", `${csvOf([1])},${"x".repeat(900_000)}\n${range(1, 9000).map((n) => `,${n}\n`).join("")}`);
  const { refused, stderr } = await office.json("load", "a.csv", ...TO_LEDGER, "--errors", "bad.jsonl");
  assert.deepEqual([refused, office.read("bad.jsonl").trim().split("\n").length], [9001, 9001]);
  assert.match(stderr, /8,981 more bad rows/);
});

test("export writes a query with formulas kept as text", async () => {
  await using office = await openOffice();
  const database = office.database("a.db", [1, 2]);
  database.exec("update due set status = '=1+1' where id = 2");
  database.close();
  const { code } = await office.cli("export", "a.db", "--query", "select id, status from due", "--out", "out.csv");
  assert.deepEqual([code, office.read("out.csv").replace("\uFEFF", "")], [0, "id,status\n1,\n2,'=1+1\n"]);
  const one = await office.cli("export", "a.db", "--query", "select id from due where id = 1", "--out", "one.csv");
  assert.match(one.stdout, /^1 row in /);
  assert.match((await office.cli("export", "--run", "none", "--out", "x.csv")).stderr, /there is no run "none"/);
});

test("a set of running numbers agrees with a plain set", () => {
  const seed = Date.now() % 1e9;
  console.log(`seed ${seed}`);
  const serial = fc.oneof(fc.integer({ min: -99, max: 99 }), fc.maxSafeInteger(), fc.constant("90071992547409930"));
  const agrees = fc.property(fc.array(serial, { maxLength: 200, size: "max" }), (serials) => {
    const [set, model] = [new SerialSet(), new Set()];
    for (const each of serials) {
      assert.equal(set.has(each), model.has(each));
      assert.equal(set.add(each), model.size < model.add(each).size);
    }
  });
  fc.assert(agrees, { seed });
});
