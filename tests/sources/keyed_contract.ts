import assert from "node:assert/strict";
import { fill } from "./database_contract.ts";
import { load, open, rowsOf, storedPlan, usage } from "./reading.ts";

/** A source as a run opens it. Sources that are given the same `stored` share a run's keys. */
export async function inRun(url, options, stored = [], plan?) {
  const source = await open(url, options);
  source.joinRun({
    add: (keys) => Promise.resolve(stored.push(JSON.stringify(keys))),
    async read(take) {
      for (const page of stored) await take(JSON.parse(page));
    },
  }, plan);
  return source;
}

/** The commands of a dry run, and its notices. */
export async function dry(url, options) {
  const notices = [];
  const commands = await load(url, { ...options, onNotice: (message) => notices.push(message) });
  return { commands: commands.map(({ command }) => command), notices: notices.join("\n") };
}

const UUIDS = ["f", "0", "a", "3", "c"].map((digit) => `${digit.repeat(8)}-0000-4000-8000-00000000000${digit}`);
const TEXTS = ["it's", "a\\b", "福州 ?", "$1; --", "007"];

/** Five keys of each kind, as the columns' definitions and the SQL for each row's values. */
function keysFor(dialect) {
  const text = (value) => `'${value.replaceAll("'", "''").replaceAll("\\", dialect === "mysql" ? "\\\\" : "\\")}'`;
  const hex = UUIDS.map((uuid) => uuid.replaceAll("-", ""));
  const binary = { postgres: "bytea", mysql: "binary(16)", sqlite: "blob" }[dialect];
  return {
    uuid: [`id ${dialect === "postgres" ? "uuid" : "char(36)"}`, UUIDS.map(text)],
    text: ["id varchar(20)", TEXTS.map(text)],
    binary: [`id ${binary}`, hex.map((each) => dialect === "postgres" ? `'\\x${each}'` : `X'${each}'`)],
    pair: [
      "id bigint, city varchar(9)",
      ["9007199254740992, 'a'", "9007199254740993, 'a'", "9007199254740993, 'b'", "1, 'b'", "1, 'a'"],
    ],
    dated: [
      `id ${dialect === "postgres" ? "timestamptz" : "timestamp"}, city int`,
      [1, 2, 3, 4, 5].map((day) => `'2026-03-0${day} 10:00:00', 591`),
    ],
  };
}

const column = (rows, name) => rows.map((row) => row.values[row.columns.indexOf(name)]);

/** What every database must do with keys that are no integers, and with order. Each case gets `{ url, sql, dialect }`. */
export const keyedContract = {
  async "a table keyed by UUID, text, bytes or two columns resumes and is marked while it changes"(database) {
    for (const [kind, [definition, keys]] of Object.entries(keysFor(database.dialect))) {
      const table = `by_${kind}`;
      const key = definition.includes("city") ? "id, city" : "id";
      await database.sql(
        `create table ${table} (${definition}, msisdn varchar(9), action varchar(9), status varchar(12), primary key (${key}))`,
      );
      const insert = (indexes) =>
        database.sql(`insert into ${table} values ${indexes.map((i) => `(${keys[i]}, '${i}', 'suspend', null)`)}`);
      await insert([0, 1, 2, 3]);
      const query = `select ${key}, msisdn, action from ${table} where status is null`;
      const options = { query, table, chunkRows: 2, mark: "status", orderBy: "msisdn" };
      const stored = [];
      await using first = await inRun(database.url, options, stored);
      const plan = await storedPlan(first);
      await first.mark("status", []);
      assert.deepEqual(column(await rowsOf(first, plan), "msisdn"), ["0", "1", "2", "3"], kind);
      await first.mark("status", [{ position: 1, status: "done" }]);
      await insert([4]);
      await database.sql(`delete from ${table} where msisdn = '1'`);
      await database.sql(`update ${table} set action = 'resume' where msisdn = '3'`);

      await using second = await inRun(database.url, options, stored, plan);
      await second.mark("status", []);
      const rest = await rowsOf(second, plan, 0);
      assert.deepEqual(
        [rest.map((row) => row.position), column(rest, "action")],
        [[3, 4], ["suspend", "resume"]],
        kind,
      );
      assert.deepEqual(column(await rowsOf(second, plan, 3), "msisdn"), ["3"]);
      await second.mark("status", [{ position: 4, status: "superseded" }]);
      const marks = await database.sql(`select status from ${table} order by msisdn`);
      assert.deepEqual(marks.map(({ status }) => status), ["done", null, "superseded", null], kind);

      await using whole = await inRun(database.url, { table });
      assert.deepEqual(column(await rowsOf(whole, await storedPlan(whole)), "msisdn").sort(), ["0", "2", "3", "4"]);
    }
  },

  async "an order that means nothing is warned of by name, and --order-by or --issued-at-column settles it"(database) {
    await database.sql("create table turns (uid char(36) primary key, msisdn char(1), action char(7), decided date)");
    await database.sql(
      `insert into turns values ('${UUIDS[0]}', '1', 'suspend', '2026-03-04'), ('${
        UUIDS[1]
      }', '1', 'resume', '2026-03-05')`,
    );
    const unsettled = await dry(database.url, { table: "turns" });
    assert.deepEqual(unsettled.commands, ["resume", "suspend"]);
    assert.match(unsettled.notices, /order of "uid".*--order-by/);
    for (const flag of [{ orderBy: "DECIDED" }, { orderBy: "msisdn, uid desc" }, { issuedAtColumn: "decided" }]) {
      assert.deepEqual(await dry(database.url, { table: "turns", ...flag }), {
        commands: ["suspend", "resume"],
        notices: "",
      });
    }
    await assert.rejects(
      dry(database.url, { table: "turns", orderBy: "x; drop" }),
      usage(/give --order-by one of "uid"/),
    );
  },

  async "a view or query with its own order keeps it, also when its rows are listed"(database) {
    await fill(database, "viewed", [1, 2, 3]);
    await database.sql("create view backwards as select id, msisdn, action from viewed order by msisdn desc");
    await database.sql("create view unsorted as select id, msisdn, action from viewed");
    const query = "select * from viewed order by msisdn desc";
    for (const options of [{ table: "backwards" }, { query, table: "viewed" }]) {
      await using source = await inRun(database.url, options);
      const plan = await storedPlan(source);
      assert.deepEqual([plan.keyColumns, column(await rowsOf(source, plan), "id")], [["id"], ["3", "2", "1"]]);
    }
    assert.match((await dry(database.url, { table: "backwards" })).notices, /ORDER BY of the view "backwards"/);
    assert.match((await dry(database.url, { query, rangeColumn: "id" })).notices, /order of "id", and not by/);
    assert.equal((await dry(database.url, { table: "unsorted" })).notices, "");
  },

  async "a run keeps its order when the column that gave it changes, and refuses another order"(database) {
    await fill(database, "moving", [1, 2, 3]);
    const [options, stored] = [{ table: "moving", orderBy: "msisdn desc" }, []];
    await using first = await inRun(database.url, options, stored);
    const plan = await storedPlan(first);
    await database.sql("update moving set msisdn = '99' where id = 1");
    await using second = await inRun(database.url, options, stored, plan);
    assert.deepEqual(column(await rowsOf(second, plan, 1), "id"), ["2", "1"]);
    await using other = await inRun(database.url, { table: "moving" }, stored, plan);
    await assert.rejects(rowsOf(other, plan), usage(/order, query or table has changed/));
    await using emptied = await inRun(database.url, options, [], plan);
    await assert.rejects(rowsOf(emptied, plan), usage(/list of keys is no longer stored/));
  },

  async "--row-key names the columns of a table with no key, and a row that goes missing is told of"(database) {
    await fill(database, "keyless", [1, 1, 1], "bigint");
    const notices = [];
    const options = { table: "keyless", rowKey: "msisdn", orderBy: "msisdn", onNotice: (each) => notices.push(each) };
    await using source = await inRun(database.url, options);
    const plan = await storedPlan(source);
    await database.sql("delete from keyless where msisdn = '01'");
    assert.deepEqual((await rowsOf(source, plan)).map((row) => row.line), ["00", "02"]);
    assert.match(notices.join(), /have been deleted/);
    for (const rowKey of ["id", "msisdn, status"]) {
      await assert.rejects(load(database.url, { table: "keyless", rowKey }), usage(/repeat, are NULL/));
    }
  },

  async "a status column that cannot take every outcome is refused, and checking it changes no row"(database) {
    const types = {
      checked: "varchar(20) check (checked in ('done', 'failed'))",
      ...database.dialect === "sqlite" ? { flag: "integer" } : { flag: "boolean", num: "int", letter: "char(1)" },
      ...database.dialect === "postgres" && { cut: '"char"', uid: "uuid", short: "varchar(9)" },
      ...database.dialect === "mysql" && { choice: "enum('done', 'failed')", short: "varchar(9)" },
    };
    const columns = Object.entries(types).map(([name, type]) => `${name} ${type.replace(/varchar\(20\)/, "text")}`);
    const strict = database.dialect === "sqlite" ? "strict" : "";
    await database.sql(`create table unfit (id integer primary key, fine text, ${columns}) ${strict}`);
    await database.sql("insert into unfit (id) values (1)");
    await using source = await open(database.url, { table: "unfit", columns: [] });
    for (const name of Object.keys(types)) {
      await assert.rejects(source.mark(name, []), usage(new RegExp(`--mark cannot write to "${name}"`)));
    }
    await source.mark("fine", []);
    assert.deepEqual(await database.sql("select id from unfit where fine is not null or checked is not null"), []);
    await using shifted = await open(database.url, {
      table: "unfit",
      query: "select id + 1 as id from unfit",
      columns: [],
    });
    await assert.rejects(shifted.mark("fine", []), usage(/finds no row in the table/));
  },

  async "a table's name may be quoted, and a query may end in a semicolon and a comment"(database) {
    await fill(database, "spelled", [1]);
    const queries = ["; -- it's due", ";\n/* a; b */ ;", " where action <> '; --' -- limit\n; -- x"]
      .map((ending) => ({ query: `select * from spelled${ending}` }));
    for (const options of [...queries, { table: '"spelled"' }, { table: "`SPELLED`" }, { table: "[spelled]" }]) {
      assert.deepEqual(await dry(database.url, options), { commands: ["suspend"], notices: "" });
    }
  },

  async "floating-point values have no exponent, and one that has lost a key's digits is refused"(database) {
    const small = { postgres: "real", mysql: "float", sqlite: "real" }[database.dialect];
    await database.sql(`create table floats (id int primary key, msisdn ${small}, action text, owed ${small})`);
    await database.sql(
      "insert into floats values (1, 591, 'resume', 1500000), (2, 591, 'resume', 1e-7), (3, 1e17, 'resume', 1)",
    );
    const [large, tiny, rounded] = await load(database.url, { table: "floats" });
    assert.deepEqual([large.key, large.input.owed, tiny.input.owed], ["591", "1500000", "0.0000001"]);
    assert.match(rounded.refused, /msisdn 1\d+ is stored as a floating-point number/);
  },
};
