import assert from "node:assert/strict";
import { existsSync, mkdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { sourcesOf } from "../../adapters/jobs/row_commands.ts";
import { runLoad } from "../../adapters/jobs/run_load.ts";
import { BrokerError } from "../../runtime/base/errors.ts";
import { Feed } from "../../runtime/jobs/feed.ts";
import { until } from "../support/until.ts";
import { allDone, csvOf, openOffice, range, TO_LEDGER, totals } from "./office.ts";

const MARKING = ["load", "a.db", ...TO_LEDGER, "--table", "due", "--mark", "status", "--run", "june"];

/** Loads a.csv in this process, with some of the broker's methods replaced. */
async function loadHere(office, more, replaced = {}) {
  const { broker, clock, random, log } = office.running.node.world;
  const faulty = new Proxy(broker, {
    get: (_, name) => replaced[name] ?? (typeof broker[name] === "function" ? broker[name].bind(broker) : broker[name]),
  });
  const options = { sources: [join(office.folder, "a.csv")], actor: "ledger", key: "account", command: "add", ...more };
  const sources = await sourcesOf(options, () => {});
  const signal = office.running.node.signal;
  return await runLoad({ broker: faulty, clock, random, log }, sources, { ...options, run: "june", signal });
}

test("a refused row that its mark takes out of the query is still counted and listed on resuming", async () => {
  await using office = await openOffice();
  using database = office.database("a.db", [1, 2, 3]);
  database.exec("update due set account = '' where id = 1");
  const load = [...MARKING, "--query", "select id, account, n from due where status is null", "--errors", "bad.csv"];
  assert.equal((await office.json(...load, "--max-errors", "0")).status, "incomplete");
  assert.deepEqual(totals(await office.json(...load)), { ...allDone(3), done: 2, refused: 1 });
  assert.match(office.read("bad.csv"), /account is empty/);
});

test("a refused row that is mended before the run resumes has one outcome", async () => {
  await using office = await openOffice();
  using database = office.database("a.db", [1, 2, 3]);
  database.exec("update due set account = '' where id in (1, 2)");
  assert.equal((await office.json(...MARKING, "--max-errors", "0")).status, "incomplete");
  database.exec("update due set account = 'k' || id where id = 1");
  assert.deepEqual(totals(await office.json(...MARKING)), { ...allDone(3), done: 1, refused: 2 });
  const marks = database.prepare("select status from due order by id").all().map(({ status }) => status);
  assert.deepEqual(marks, ["refused", "refused", "done"]);
  await office.assertApplied([3]);
});

test("a row that an earlier loader's batch has overtaken does not stay outstanding", async () => {
  await using office = await openOffice();
  const { world, signal } = office.running.node;
  const [earlier, later] = [1, 2].map(() => new Feed(world, "load-test", { report: "all" }, signal));
  const settled = (feed) => until("the feed to settle", async () => await feed.refresh() && feed.settled);
  await Promise.all([earlier, later].map(settled));
  earlier.send([2, "ledger", "k1", "add", '{"n":2}']);
  await settled(earlier);
  for (const n of [1, 2]) later.send([n, "ledger", "k1", "add", `{"n":${n}}`]);
  await until("nothing to be outstanding", async () => await later.refresh() && later.outstanding === 0);
});

test("a run is not done until its errors file is written, which outlasts an outage", async () => {
  await using office = await openOffice();
  office.write("a.csv", `${csvOf([1])},2\n`);
  const { broker } = office.running.node.world;
  const errors = join(office.folder, "bad.csv");
  let [reads, doneEarly] = [0, false];
  const run = await loadHere(office, { errors }, {
    // The first reading of the bad rows counts them, and the second is for the file.
    async *read(filter, ...rest) {
      const breaks = filter.endsWith("-bad") && ++reads === 2;
      if (breaks) throw new BrokerError("unreachable", "the connection to NATS was lost");
      yield* broker.read(filter, ...rest);
    },
    save(name, text, revision) {
      doneEarly ||= JSON.parse(text).status === "done" && !existsSync(errors);
      return broker.save(name, text, revision);
    },
  });
  assert.deepEqual([run.status, reads, doneEarly], ["done", 3, false]);
  assert.equal(office.read("bad.csv").match(/account is empty/g).length, 1);
});

test("a run whose errors file cannot be written says so, and writes it when it is resumed", async () => {
  await using office = await openOffice();
  office.write("a.csv", `${csvOf([1])},2\n`);
  const errors = join(office.folder, "bad.csv");
  office.holds = () => (mkdirSync(errors), false);
  await assert.rejects(loadHere(office, { errors }), /not an ordinary file/);
  const { status, error } = await office.run("june");
  assert.equal(status, "incomplete");
  assert.match(error, /bad\.csv/);
  rmdirSync(errors);
  assert.equal((await loadHere(office, { errors })).status, "done");
  assert.match(office.read("bad.csv"), /account is empty/);
});

test("a pace or a patience that cannot work is refused before the run is held", async () => {
  await using office = await openOffice();
  office.write("a.csv", csvOf([1]));
  for (const wrong of [{ stallAfter: "soon" }, { outstanding: 0 }, { outstanding: NaN }]) {
    await assert.rejects(loadHere(office, wrong), { name: "UsageError", message: /--stall-after|--outstanding/ });
    assert.equal(await office.run("june"), undefined);
  }
});

test("a source goes on while stuck rows leave it any room at all", async () => {
  await using office = await openOffice();
  office.write("a.csv", csvOf([...range(1, 15), 20, 40, 60]));
  office.holds = (n) => n <= 15;
  const loading = loadHere(office, { outstanding: 16 });
  const freeKey = () => office.running.client.state("ledger", "k0");
  await until("the rows behind the stuck ones", async () => (await freeKey())?.rows.length === 3);
  office.holds = () => false;
  assert.equal((await loading).status, "done");
});
