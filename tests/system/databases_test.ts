import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { inspect } from "node:util";
import { databaseContract, fill, upTo } from "../sources/database_contract.ts";
import { keyedContract } from "../sources/keyed_contract.ts";
import { load, open, rowsOf, storedPlan, usage } from "../sources/reading.ts";
import { mysqlCases, postgresCases } from "../sources/server_cases.ts";
import { PASSWORD, startMariadb, startPostgres } from "../support/databases.ts";
import { until } from "../support/until.ts";

const SERVERS = [
  {
    name: "PostgreSQL",
    start: startPostgres,
    own: postgresCases,
    slow: "pg_sleep(600)::text",
    sleepers: "select 1 from pg_stat_activity where wait_event = 'PgSleep' and query like '%as NAME%'",
  },
  {
    name: "MariaDB",
    start: startMariadb,
    own: mysqlCases,
    slow: "sleep(600)",
    sleepers: "select 1 from information_schema.processlist where state = 'User sleep' and info like '%as NAME%'",
  },
];

for (const { name, start, own, slow, sleepers } of SERVERS) {
  describe(name, () => {
    let database;
    before(async () => void (database = await start()), { timeout: 300_000 });
    after(() => database?.stop());

    for (const [behaviour, check] of Object.entries({ ...databaseContract, ...keyedContract, ...own })) {
      test(behaviour, () => check(database));
    }

    test("decimals, dates and Chinese come as the server's text", async () => {
      const query = "select '01' as msisdn, 'resume' as action, cast(1.5 as decimal(5, 2)) as owed, " +
        "cast('2026-12-01' as date) as due_on, '福州' as city";
      const [{ input }] = await load(database.url.replace("mysql:", "mariadb:"), { query });
      assert.deepEqual(input, { owed: "1.50", dueOn: "2026-12-01", city: "福州" });
    });

    test("neither the name nor an error shows a password", async () => {
      await using source = await open(database.url.replace(PASSWORD, `${PASSWORD}-wrong`), { table: "any" });
      const error = await source.plan().catch((error) => error);
      assert.match(error.message, /authentication failed|Access denied/);
      assert.ok(!`${source.name} ${inspect(error)}`.includes(PASSWORD));
    });

    test("closing a source, or losing the server, ends a query that has stalled", async () => {
      await fill(database, "stuck", [1]);
      for (const [column, end] of [["closed", (source) => source.close()], ["lost", () => database.restart()]]) {
        await using source = await open(database.url, { query: `select ${slow} as ${column} from stuck`, columns: [] });
        const failed = assert.rejects(source.plan(), { name: "UsageError" });
        await until("the query", async () => (await database.sql(sleepers.replace("NAME", column))).length > 0);
        await end(source);
        await failed;
      }
    });

    test("a server killed in the middle fails the read by name, and resuming gives each row once", async () => {
      await fill(database, "crash", upTo(500));
      await using source = await open(database.url, { table: "crash", chunkRows: 20 });
      const plan = await storedPlan(source);
      const taken = [];
      await assert.rejects(async () => {
        for await (const { rows } of source.read(plan)) if (taken.push(...rows) === 100) await database.kill();
      }, usage(/tester@127\.0\.0\.1:\d+\/\w+: /));
      await database.restart();
      // The pool may still report a refusal from while the server was down.
      const rest = () => rowsOf(source, plan, taken.at(-1).position).catch(() => undefined);
      taken.push(...await until("the rest of the rows", rest));
      assert.deepEqual(taken.map((row) => row.position), upTo(500));
    });
  });
}
