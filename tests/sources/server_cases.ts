/** What only one kind of server can show. Each case gets a `TestDatabase`. @module */
import assert from "node:assert/strict";
import { inRun } from "./keyed_contract.ts";
import { load, open, rowsOf, storedPlan, usage } from "./reading.ts";

/** The server's own certificate serves as a client's too. */
const beside = (ca, name) => ca.replace(/ca\.pem$/, name);

async function valuesOf(url, options) {
  await using source = await inRun(url, { columns: [], ...options });
  return (await rowsOf(source, await storedPlan(source))).map((row) => [...row.values]);
}

export const postgresCases = {
  async "values are the same under any settings, which still decide what the query means"({ url, sql }) {
    await sql(
      "create table styled (id int primary key, day date, at timestamptz, r real, b bytea, i interval, m money)",
    );
    await sql(
      "insert into styled values (1, '2026-03-04', '2026-03-04 02:00:00.5Z', 1234567, '\\x41ff', '26h', -1234.5)",
    );
    await sql("create role odd superuser login password 'odd'");
    const settings = ["DateStyle = 'SQL, DMY'", "TimeZone = 'Asia/Kolkata'", "extra_float_digits = -3"];
    for (const each of [...settings, "bytea_output = escape", "IntervalStyle = iso_8601"]) {
      await sql(`alter role odd set ${each}`);
    }
    const odd = url.replace(/\/\/.*@/, "//odd:odd@");
    const row = ["1", "2026-03-04", "2026-03-04 02:00:00.5+00", "1234567", "\\x41ff", "26:00:00", "-1234.50"];
    assert.deepEqual(await valuesOf(url, { table: "styled" }), [row]);
    const query = "select * from styled where day = '04/03/2026' and at = '2026-03-04 07:30:00.5'";
    for (const options of [{ query }, { query: `${query} limit 1` }, { table: "styled", orderBy: "day" }]) {
      assert.deepEqual(await valuesOf(odd, options), [row]);
    }

    await using resumed = await open(odd, { query: "select day from styled", columns: [] });
    const plan = {
      version: 1,
      asOf: 1,
      unit: "rows",
      size: 1,
      fingerprint: "c16068c6c1eea743a4f73181fc92905c5bacbca30a6eb81c1b748edca2474f0d",
    };
    assert.equal((await rowsOf(resumed, plan)).length, 1, "a plan of the first release");
  },

  async "--table takes a materialized view, and a schema in any spelling"({ url, sql }) {
    const row = "select 1 as id, 'x' as v";
    await sql(`create schema crm; create schema "Billing"; create materialized view frozen as ${row}`);
    await sql(`create table crm.notify_users as ${row}; create table "Billing"."NotifyUsers" as ${row}`);
    await sql(`create table "Billing"."a.""b" as ${row}`);
    const names = ["frozen", "CRM.NOTIFY_USERS", '"Billing"."NotifyUsers"', "billing.notifyusers", 'Billing."a.""b"'];
    for (const table of [...names, "postgres.crm.notify_users"]) {
      assert.deepEqual(await valuesOf(url, { table }), [["1", "x"]], table);
    }
    await assert.rejects(load(url, { table: "crm.nope" }), usage(/one of "crm.notify_users"/));
  },

  async "TLS is used and checked as the URL says"({ url, ca }) {
    const query = "select ssl from pg_stat_ssl where pid = pg_backend_pid()";
    const secure = async (url) => (await valuesOf(url, { query }))[0][0];
    assert.equal(await secure(url), "false");
    assert.equal(await secure(`${url}?sslmode=require`), "true");
    assert.equal(await secure(`${url}?sslmode=verify-full&sslrootcert=${ca}`), "true");
    await assert.rejects(secure(`${url}?sslmode=verify-full`), usage(/certificate|issuer/i));
    const own = `${url}?sslrootcert=${ca}&sslcert=${beside(ca, "server.pem")}&sslkey=${beside(ca, "server.key")}`;
    assert.deepEqual(await valuesOf(own, { query: query.replace("ssl", "client_dn") }), [["/CN=server"]]);
    const misnamed = url.replace("127.0.0.1", "localhost");
    assert.equal(await secure(`${misnamed}?sslmode=verify-ca&sslrootcert=${ca}`), "true");
    await assert.rejects(secure(`${misnamed}?sslmode=verify-full&sslrootcert=${ca}`), usage(/name|certificate/i));
  },
};

export const mysqlCases = {
  async "binary keys are hex, bits are numbers and binary text stays text"({ url, sql }) {
    await sql(
      "create table raw (id binary(16) primary key, one bit(1), many bit(12), name varbinary(9), pad binary(5))",
    );
    await sql("insert into raw values (X'41ff', 1, 300, '福州', 'ab'), ('abcdefghijklmnop', 0, 0, null, null)");
    assert.deepEqual(await valuesOf(url, { table: "BILLING.RAW" }), [
      ["41ff".padEnd(32, "0"), "1", "300", "福州", "ab\0\0\0"],
      ["6162636465666768696a6b6c6d6e6f70", "0", "0", null, null],
    ]);
  },

  async "values are the same under any settings, which still decide what the query means"({ url, sql }) {
    await sql("create table zoned (id varchar(9) primary key, at timestamp(1), status text) charset latin1");
    await sql(
      "insert into zoned values ('é\\\\', from_unixtime(1772589600.5), null), ('z', from_unixtime(1772589601), null)",
    );
    await sql("set global time_zone = '+08:00', global sql_select_limit = 1, global sql_mode = 'NO_BACKSLASH_ESCAPES'");
    try {
      const options = {
        query: "select id, at from zoned where at > '2026-03-04 10:00'",
        table: "zoned",
        orderBy: "at",
      };
      assert.deepEqual(await valuesOf(url, options), [["é\\", "2026-03-04 02:00:00.5"], [
        "z",
        "2026-03-04 02:00:01.0",
      ]]);
      assert.equal((await valuesOf(url, { ...options, issuedAtColumn: "at" }))[0][1], "2026-03-04 02:00:00.5Z");
    } finally {
      await sql("set global time_zone = default, global sql_select_limit = default, global sql_mode = default");
    }
  },

  async "a table that cannot roll back is checked without being written to"({ url, sql }) {
    await sql("create table brittle (id int primary key, status varchar(10), letter char(1)) engine = MyISAM");
    await sql("insert into brittle (id) values (1)");
    await using source = await open(url, { table: "brittle", columns: [] });
    await source.mark("status", []);
    await assert.rejects(source.mark("letter", []), usage(/its type is char\(1\)/));
    assert.deepEqual(await sql("select id from brittle where status is not null"), []);
  },

  async "TLS is used and checked as the URL says, in any client's spelling"({ url, ca, sql }) {
    await sql("create user guarded@'127.0.0.1' identified by 'guarded' require ssl");
    await sql("grant select on billing.* to guarded@'127.0.0.1'");
    const guarded = url.replace(/\/\/.*@/, "//guarded:guarded@");
    const read = (url) => valuesOf(url, { query: "select 1" });
    await assert.rejects(read(guarded), usage(/Access denied/));
    const trusting = ["useSSL=true&", "tls=true&", "sslaccept=strict&", "ssl-mode=VERIFY_IDENTITY&", ""]
      .map((option) => `${option}ssl-ca=${ca}`);
    for (const options of [...trusting, "ssl-mode=REQUIRED", "tls=skip-verify", 'ssl={"rejectUnauthorized":false}']) {
      assert.deepEqual(await read(`${guarded}?${options}`), [["1"]], options);
    }
    for (const options of ["useSSL=true", "tls=true", "sslaccept=strict", "ssl=true", 'ssl={"verifyIdentity":true}']) {
      await assert.rejects(read(`${url}?${options}`), usage(/TLS failed.*ssl-ca=FILE/), options);
    }
    const misnamed = guarded.replace("127.0.0.1", "localhost");
    assert.deepEqual(await read(`${misnamed}?ssl-mode=VERIFY_CA&ssl-ca=${ca}`), [["1"]]);
    await assert.rejects(read(`${misnamed}?ssl-ca=${ca}`), usage(/TLS failed/));
    await sql("alter user guarded@'127.0.0.1' require x509");
    await assert.rejects(read(`${guarded}?ssl-ca=${ca}`), usage(/Access denied/));
    const own = `ssl-cert=${beside(ca, "server.pem")}&ssl-key=${beside(ca, "server.key")}`;
    assert.deepEqual(await read(`${guarded}?ssl-ca=${ca}&${own}`), [["1"]]);
  },
};
