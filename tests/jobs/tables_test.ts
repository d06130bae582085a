import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { until } from "../support/until.ts";
import { allDone, KEYS, openOffice, range, TO_LEDGER, totals } from "./office.ts";

test("a table keyed by text is loaded in the order of --order-by, marked, and resumed after a kill", async () => {
  await using office = await openOffice();
  using database = new DatabaseSync(join(office.folder, "a.db"));
  database.exec("pragma busy_timeout = 30000");
  database.exec("create table due (uid text primary key, account text, n integer, status text); begin");
  const insert = database.prepare("insert into due values (?, ?, ?, null)");
  for (const n of range(1, 300)) insert.run(`u${n * 7919 % 1000}`, n === 290 ? "" : `k${n % KEYS}`, n);
  database.exec("commit");
  const marked = (status) =>
    database.prepare("select n from due where status = ? order by n").all(status).map(({ n }) => n);
  const load = [
    ...["load", "a.db", ...TO_LEDGER, "--query", "select uid, account, n from due where status is null"],
    ...["--table", "due", "--order-by", "n", "--mark", "status", "--run", "june", "--errors", "bad.csv"],
  ];
  office.holds = (n) => n > 100;
  office.failing.add(150);
  {
    await using _killed = office.start(...load, "--outstanding", "50");
    await until("the first rows to be marked", () => marked("done").length === 100);
  }
  insert.run("late", "k0", 0);
  office.holds = () => false;
  assert.deepEqual(totals(await office.json(...load)), { ...allDone(300), done: 298, failed: 1, refused: 1 });
  const done = range(1, 300).filter((n) => n !== 150 && n !== 290);
  await office.assertApplied(done);
  assert.deepEqual([marked("done"), marked("failed"), marked("refused")], [done, [150], [290]]);
  assert.match(office.read("bad.csv"), /a\.db,u850,.*row 150 is unwelcome/);
});

test("--issued-at-column gives each row of a file its own time, in its zone or in --time-zone", async () => {
  const diary = defineActor({
    type: "diary",
    state: () => ({ times: [] }),
    commands: { note: (ctx) => void ctx.state.times.push(new Date(ctx.issuedAt).toISOString()) },
  });
  await using office = await openOffice(() => ({ actors: [diary] }));
  const good = [
    "2026-03-04T02:00:00Z",
    "2026-03-04 07:30:00.000+0530",
    "2026-03-04 10:00",
    "1772589600",
    "1772589600000",
  ];
  const bad = ["", "04/03/2026", "2026-02-30", "9999-01-01"];
  const file = office.write("a.csv", `key,Decided At\n${[...good, ...bad].map((time) => `a,${time}\n`).join("")}`);
  const load = [
    "load",
    file,
    "--actor",
    "diary",
    "--key",
    "key",
    "--command",
    "note",
    "--issued-at-column",
    "decided_at",
  ];
  const run = await office.json(...load, "--time-zone", "Asia/Shanghai", "--run", "june");
  assert.deepEqual(totals(run), { ...allDone(9), done: 5, refused: 4 });
  assert.match(run.stderr, /is empty[^]*is not a time[^]*is not a time[^]*is in the future/);
  assert.deepEqual((await office.running.client.state(diary, "a")).times, good.map(() => "2026-03-04T02:00:00.000Z"));
  assert.match((await office.cli(...load, "--run", "june")).stderr, /was started with .* --time-zone Asia\/Shanghai/);

  const { stdout, stderr } = await office.cli(...load, "--dry-run");
  assert.equal(JSON.parse(stdout.split("\n")[2]).issuedAt, "2026-03-04T10:00:00.000Z");
  assert.match(stderr, /name no zone, and are read as UTC/);
  assert.match(
    (await office.cli(...load, "--order-by", "key", "--dry-run")).stderr,
    /a file's rows count in the order/,
  );
  assert.match(
    (await office.cli(...load.with(-1, "when"), "--dry-run")).stderr,
    /no column "when".*--issued-at-column/,
  );
});
