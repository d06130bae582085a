import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { launch } from "../../adapters/start.ts";
import { defineActor, TerminalError } from "../../mod.ts";
import { RunStore } from "../../runtime/jobs/run_store.ts";
import { runCli, startCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";

export const KEYS = 20;
export const TO_LEDGER = ["--actor", "ledger", "--key", "account", "--command", "add"];

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);
export const csvOf = (rows) => `account,n\n${rows.map((n) => `k${n % KEYS},${n}\n`).join("")}`;

/**
 * A server, a folder, and a node whose `ledger` lists the rows that each key has had. It fails the rows in `failing`,
 * and holds each row up while `holds(n)`.
 */
export async function openOffice(settings = (_folder) => ({})) {
  const server = await startNats();
  const folder = mkdtempSync(join(tmpdir(), "linefinder-jobs-"));
  const ledger = defineActor({
    type: "ledger",
    timeout: "10 minutes",
    state: () => ({ rows: [] }),
    commands: {
      async add(ctx, { n }) {
        while (office.holds(Number(n)) && !ctx.signal.aborted) await new Promise((go) => setTimeout(go, 10));
        if (office.failing.has(Number(n))) throw new TerminalError(`row ${n} is unwelcome`);
        ctx.state.rows.push(Number(n));
      },
    },
  });
  const startNode = () => launch({ nats: server.url, actors: [ledger], log: () => {}, ...settings(folder) });
  const options = { cwd: folder, env: { NATS_URL: server.url } };
  const office = {
    server,
    folder,
    startNode,
    running: undefined,
    failing: new Set(),
    holds: (_n) => false,
    write: (name, text) => (writeFileSync(join(folder, name), text), name),
    read: (name) => readFileSync(join(folder, name), "utf8"),
    /** A SQLite file with one table, `due`, whose ids are these rows' numbers. */
    database(name, rows) {
      const database = new DatabaseSync(join(folder, name));
      database.exec("create table due (id integer primary key, account text, n integer, status text); begin");
      const insert = database.prepare("insert into due values (?, ?, ?, null)");
      for (const n of rows) insert.run(n, `k${n % KEYS}`, n);
      database.exec("commit; pragma busy_timeout = 30000");
      return database;
    },
    start: (...args) => startCli(args, options),
    cli: (...args) => runCli(args, options),
    async json(...args) {
      const { code, stdout, stderr } = await office.cli(...args, "--json");
      assert.notEqual(stdout, "", stderr);
      return { code, stderr, ...JSON.parse(stdout) };
    },
    /** The stored record of a run, if there is one yet. */
    async run(name) {
      const store = new RunStore(office.running.node.world);
      const entry = (await store.entries()).find((each) => each.name === name || each.job === name);
      return entry && await store.read(entry);
    },
    ledgers: () =>
      Promise.all(range(0, KEYS - 1).map(async (key) => (await office.running.client.state(ledger, `k${key}`)).rows)),
    applied: async () => (await office.ledgers()).flat().length,
    /** Each of these rows has taken effect once, in order for its key, and no other has. */
    async assertApplied(rows) {
      assert.deepEqual(await office.ledgers(), range(0, KEYS - 1).map((key) => rows.filter((n) => n % KEYS === key)));
    },
    async [Symbol.asyncDispose]() {
      office.holds = () => false;
      await office.running.close();
      await server.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  office.running = await startNode();
  return office;
}

/** The counts in a report. */
export const totals = ({ total, done, superseded, failed, refused }) => ({ total, done, superseded, failed, refused });
export const allDone = (count) => ({ total: count, done: count, superseded: 0, failed: 0, refused: 0 });
