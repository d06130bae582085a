import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { connect as connectNats } from "nats";
import { jobActor } from "../../actors/job.ts";
import { start } from "../../mod.ts";
import { BrokerError } from "../../runtime/base/errors.ts";
import { listRuns } from "../../runtime/jobs/run_control.ts";
import { startTest } from "../../testing.ts";
import { until } from "../support/until.ts";
import { allDone, csvOf, openOffice, range, TO_LEDGER, totals } from "../jobs/office.ts";

const jobs = (more = {}) => (folder) => ({
  jobs: {
    monthly: {
      sources: [join(folder, "a.csv")],
      actor: "ledger",
      key: "account",
      command: "add",
      outstanding: 100,
      ...more,
    },
  },
});
const hasStatus = (office, name, status) =>
  until(`${name} to be ${status}`, async () => (await office.run(name))?.status === status);

test("pause stops the sending, resume goes on, and cancel ends the run for good", async () => {
  await using office = await openOffice();
  const load = [
    "load",
    office.write("a.csv", csvOf(range(1, 900))),
    ...TO_LEDGER,
    "--outstanding",
    "100",
    "--run",
    "june",
  ];
  const sent = async () => (await office.run("june"))?.sources[0]?.counts.taken;
  const twoBeats = async () => {
    for (const _ of [1, 2]) {
      const { updatedAt } = await office.run("june");
      await until("a beat", async () => (await office.run("june")).updatedAt > updatedAt);
    }
  };
  office.holds = (n) => n > 100;
  await using loader = office.start(...load, "--json");
  await until("the window to fill", async () => await sent() === 200);
  assert.equal((await office.json("job", "pause", "june")).status, "paused");
  await twoBeats();
  office.holds = (n) => n > 300;
  await until("what was sent to end", async () => await office.applied() >= 200);
  await twoBeats();
  assert.equal(await sent(), 200);

  await office.cli("job", "resume", "june");
  await until("more rows", async () => await sent() === 400);
  await office.cli("job", "cancel", "june");
  await twoBeats();
  office.holds = () => false;
  assert.equal(await loader.exited, 1);
  assert.deepEqual([JSON.parse(loader.stdout).status, JSON.parse(loader.stdout).done], ["cancelled", 400]);
  assert.match((await office.cli(...load)).stderr, /was cancelled/);
  assert.match((await office.cli("job", "resume", "june")).stderr, /cannot resume "june": it is cancelled/);
  await office.assertApplied(range(1, 400));
});

test("a message starts only a job that the config names, once, and another node takes its run over", async () => {
  await using office = await openOffice(jobs({ cron: "0 9 1 1 *", timeZone: "Asia/Shanghai" }));
  office.write("a.csv", csvOf(range(1, 900)));
  const other = office.write("other.csv", csvOf([1000]));
  const outsider = await connectNats({ servers: office.server.url });
  const ask = async (job, body = "") =>
    (await outsider.request(`lf.call.job.${job}.start`, body, { timeout: 60_000 })).json();
  office.holds = (n) => n > 300;
  const { run, started } = await ask("monthly", JSON.stringify({ sources: [join(office.folder, other)] }));
  assert.equal(started, true);
  assert.match((await ask("weekly")).message, /no job "weekly"; it has monthly/);
  await outsider.close();
  await until("some rows", async () => await office.applied() === 300);
  assert.deepEqual(await office.json("job", "start", "monthly"), { code: 0, stderr: "", run, started: false });

  const listed = await office.json("job", "list");
  assert.match(new Date(listed.jobs[0].nextAt).toISOString(), /-01-01T01:00:00/);
  assert.deepEqual(listed.runs.map(({ run, status }) => [run, status]), [[run, "running"]]);

  const first = office.running;
  office.running = await office.startNode();
  await first.close();
  office.holds = () => false;
  await hasStatus(office, run, "done");
  assert.deepEqual(totals(await office.json("job", "status", "monthly")), allDone(900));
  await office.assertApplied(range(1, 900));
});

test("with two nodes a schedule starts one run, and no other while that is under way", async () => {
  await using office = await openOffice(jobs({ cron: "* * * * * *" }));
  await using _second = await office.startNode();
  const runs = () => listRuns(office.running.node.world, 1000);
  await until(
    "a run that has no file",
    async () => (await runs()).some(({ error }) => /a\.csv: no such file/.test(error)),
  );
  office.holds = (n) => n === 2;
  office.write("a.csv", csvOf([1, 2]));
  await until("a run that has", async () => await office.applied() === 1);
  const count = (await runs()).length;
  for (const _ of [1, 2]) {
    const nextAt = async () => (await office.running.client.state("job", "monthly")).nextAt;
    const before = await nextAt();
    await until("a tick", async () => await nextAt() > before);
  }
  assert.equal((await runs()).length, count);
  await office.assertApplied([1]);
});

test("a job's run whose source was missing goes on after job resume", async () => {
  await using office = await openOffice(jobs());
  assert.match((await office.cli("job", "start", "monthy")).stderr, /no running node has the job "monthy"; .* monthly/);
  await office.cli("job", "start", "monthly");
  await hasStatus(office, "monthly", "incomplete");
  assert.match((await office.cli("job", "status", "monthly")).stdout, /is incomplete[^]*a\.csv: no such file/);
  office.write("a.csv", csvOf([1]));
  await office.cli("job", "resume", "monthly");
  await hasStatus(office, "monthly", "done");
  await office.assertApplied([1]);
});

test("a start that came due in an outage is made up once, and a job that left the config stops", async () => {
  const runs = [];
  const actor = (schedules) =>
    jobActor(new Map(schedules), (_job, run) => (runs.push(run), Promise.resolve({ run, started: true })));
  const job = actor([["monthly", { cron: "0 9 1 * *" }]]);
  await using t = await startTest({ actors: [job], now: new Date("2030-01-15T00:00:00Z") });
  await t.client.call(job, "monthly", "arm");
  t.crash();
  await t.advance("60 days");
  await t.client.send(job, "monthly", "arm");
  await t.restart();
  await t.advance("1 minute");
  assert.equal(runs.length, 1);
  assert.equal((await t.client.state(job, "monthly")).nextAt, Date.parse("2030-04-01T09:00:00Z"));
  await t.restart({ actors: [actor([])] });
  await t.advance("60 days");
  assert.deepEqual([runs.length, await t.client.state(job, "monthly")], [1, {}]);
});

test("a scheduled start outlasts an outage of the runs' store, but not a refusal", async () => {
  const runs = [];
  let failure = new BrokerError("unreachable", "no leader");
  const begin = (_job, run) => failure ? Promise.reject(failure) : (runs.push(run), { run, started: true });
  const job = jobActor(new Map([["monthly", { cron: "0 9 1 * *" }]]), begin);
  await using t = await startTest({ actors: [job], now: new Date("2030-02-01T08:59:00Z") });
  await t.client.call(job, "monthly", "arm");
  await t.advance("5 minutes");
  failure = undefined;
  await t.advance("1 minute");
  assert.equal(runs.length, 1);
  failure = new Error("too many runs");
  await assert.rejects(t.client.call(job, "monthly", "start"), /too many runs/);
});

test("a job with a wrong schedule or no command keeps the node from starting", async () => {
  const job = { sources: ["a.csv"], command: "resume" };
  await assert.rejects(
    start({ actors: [], jobs: { a: { ...job, cron: "monthly" } } }),
    /jobs\.a: cannot schedule by cron/,
  );
  await assert.rejects(
    start({ actors: [], jobs: { a: { sources: ["a.csv"] } } }),
    /jobs\.a: give command or commandColumn/,
  );
});

test("a job's sourceKind is lent the package, as a file of actors is", async () => {
  await using office = await openOffice((folder) =>
    jobs({ sources: ["tape:1"], sourceKind: [join(folder, "tape.ts")] })(folder)
  );
  office.write(
    "tape.ts",
    `import { subscriber } from "linefinder";
    const row = { position: 1, line: 1, columns: ["account", "n"], values: ["k10", String(subscriber.type.length)] };
    export default (name) => ({
      name,
      plan: async () => ({ version: 1, asOf: 1, size: 1, unit: "rows", fingerprint: "" }),
      async *read() { yield { rows: [row], progress: 1 }; },
      close: async () => {},
    });`,
  );
  await office.running.client.call("job", "monthly", "start");
  await until("the run to end", async () => (await office.run("monthly")).status !== "running");
  assert.equal((await office.run("monthly")).error, undefined);
  await office.assertApplied([10]);
});
