import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { DatabaseSource } from "../../adapters/sources/database_source.ts";
import { openSqlite } from "../../adapters/sources/sqlite.ts";
import { databaseContract, fill, upTo } from "./database_contract.ts";
import { keyedContract } from "./keyed_contract.ts";
import { load, open, rowsOf, scratch, usage } from "./reading.ts";

function sqlite() {
  const folder = scratch();
  const path = join(folder.path, "billing.db");
  const connection = new DatabaseSync(path);
  return {
    path,
    dialect: "sqlite",
    url: `sqlite:${path}`,
    sql: (statement) => Promise.resolve(connection.prepare(statement).all()),
    [Symbol.dispose]() {
      connection.close();
      folder[Symbol.dispose]();
    },
  };
}

for (const [name, check] of Object.entries({ ...databaseContract, ...keyedContract })) {
  test(`SQLite: ${name}`, async () => {
    using database = sqlite();
    await check(database);
  });
}

test("a SQLite file is known by its content, and its only table needs no flag", async () => {
  using database = sqlite();
  await fill(database, "due", [7]);
  assert.deepEqual(await load(database.path), [{ key: "00", command: "suspend", input: { id: "7" } }]);
  await fill(database, "paid", []);
  await assert.rejects(load(database.path), usage(/--table or --query.*"due", "paid"/));
  await assert.rejects(load(`${database.url}.old`), usage(/no such file/));
  assert.equal(existsSync(`${database.path}.old`), false);
});

test("when chunk 3 ends before chunk 2 and chunk 2 fails, resuming leaves no gap and no repeat", async () => {
  using database = sqlite();
  await fill(database, "due", upTo(40));
  const real = await openSqlite(database.path);
  const third = Promise.withResolvers();
  const statements = [];
  let chunks = 0;
  async function select(sql) {
    statements.push(sql);
    const chunk = sql.startsWith("select *") ? ++chunks : 0;
    if (chunk === 2) throw await third.promise;
    const rows = await real.select(sql);
    if (chunk === 3) third.resolve(new Error("connection lost"));
    return rows;
  }
  const source = new DatabaseSource("city", () => Promise.resolve({ ...real, select }), { chunkRows: 10 });
  const plan = await source.plan();
  const taken = [];
  await assert.rejects(async () => {
    for await (const { rows } of source.read(plan)) taken.push(...rows);
  }, usage(/city: connection lost/));
  assert.equal(taken.length, 10);
  taken.push(...await rowsOf(source, plan, taken.at(-1).position));
  await source.close();
  assert.deepEqual(taken.map((row) => row.position), upTo(40));
  assert.doesNotMatch(statements.join(), /offset/i);
});

test("waiting for another program's lock leaves the process free to do other work", async () => {
  using database = sqlite();
  await fill(database, "due", [1]);
  const ours = await openSqlite(database.path);
  assert.deepEqual(await ours.select("pragma busy_timeout"), [["0"]]);
  const mark = () => ours.update([{ sql: "update due set status = ?", values: ["done"] }]);
  const steps = [
    [["begin exclusive"], () => ours.describe("select * from due")],
    [["begin exclusive"], () => ours.select("select * from due")],
    [["begin exclusive"], () => Array.fromAsync(ours.stream("select * from due", 10))],
    [["begin immediate"], mark],
    [["begin", "select * from due"], mark],
  ];
  for (const [locking, step] of steps) {
    for (const statement of locking) await database.sql(statement);
    // Only a turn of this process's event loop can let go of the lock.
    await Promise.all([step(), setTimeout(50).then(() => database.sql("commit"))]);
  }
  assert.deepEqual(await Array.fromAsync(ours.stream("select status from due", 10)), [[["done"]]]);
  await ours.close();
});

test("binary keys stay apart, in hex for their whole column, and a blob of text stays text", async () => {
  using database = sqlite();
  await database.sql("create table b (id blob primary key, v blob)");
  await database.sql("insert into b values (X'4142ff', X'6f6e65'), (X'4142fe', 'two'), (cast('4142fe' as blob), 1.5)");
  const notices = [];
  await using source = await open(database.url, { columns: ["id"], onNotice: (each) => notices.push(each) });
  const rows = (await rowsOf(source, await source.plan())).map((row) => row.values);
  assert.deepEqual(rows, [["343134326665", "1.5"], ["4142fe", "two"], ["4142ff", "one"]]);
  assert.match(notices.join(), /read as hex digits, in "id"$/);

  await database.sql("create table t (id text)");
  await database.sql("insert into t values (cast(X'4142ff' as text))");
  await using text = await open(database.url, { table: "t", columns: ["id"] });
  assert.match((await rowsOf(text, await text.plan()))[0].refused, /not UTF-8/);
});

test("a long statement holds up neither the process nor another file, and closing its source ends the wait", async () => {
  using database = sqlite();
  await fill(database, "due", [1]);
  const [slow, quick] = [await openSqlite(database.path), await openSqlite(database.path)];
  // A write that waits for this lock is a statement that lasts until the test lets it end.
  await database.sql("begin immediate");
  const waiting = assert.rejects(slow.update([{ sql: "delete from due where id = 2", values: [] }]), /is closed/);
  assert.deepEqual(await quick.select("select id from due"), [["1"]]);
  await slow.close();
  await waiting;
  await database.sql("commit");
  await quick.close();
});

test("plans that the first release stored still resume", async () => {
  using database = sqlite();
  await database.sql("create table old (id text primary key, msisdn, action, note)");
  await database.sql("insert into old values ('b', 1, 'resume', X'ff'), ('a', 2, 'suspend', 1e21)");
  await database.sql("create view turned as select msisdn as id, msisdn, action from old order by msisdn desc");
  const stored = { version: 1, asOf: 1, unit: "rows", size: 2 };
  await using copied = await open(database.url, { table: "old" });
  const rest = await rowsOf(copied, {
    ...stored,
    fingerprint: "688feb1ad4d8177a8e7b839a9c12b0ab46a8c750b532dd12d35500a855eb95a4",
  }, 1);
  assert.deepEqual(rest.map((row) => [row.position, row.values[0]]), [[2, "b"]]);
  await using ranged = await open(database.url, { table: "turned" });
  const range = { column: "id", first: 1, last: 2 };
  const rows = await rowsOf(ranged, {
    ...stored,
    range,
    fingerprint: "c4e78b56f66cde30570b74e3860cad1dfe00d0af39ab3d82cdbebd2ca86e6531",
  }, 1);
  assert.deepEqual(rows.map((row) => [row.position, row.values[2]]), [[2, "suspend"]]);
});
