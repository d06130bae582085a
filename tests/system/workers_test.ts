import { connect as connectNats } from "@nats-io/transport-node";
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { connect } from "../../mod.ts";
import { folderWith } from "../actors/folder.ts";
import { runCli, startCli } from "../support/cli.ts";
import { until } from "../support/until.ts";

const ACTORS = `
import { appendFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { defineActor } from "linefinder";
import { greeting } from "./words/greeting.ts";

export const probe = defineActor({
  type: "probe",
  state: () => ({ count: 0 }),
  commands: {
    add: (ctx) => ({ count: ++ctx.state.count, pid: process.pid, greeting }),
    async slow(ctx) {
      appendFileSync("slow", "x");
      await new Promise((resolve) => setTimeout(resolve, 500));
      ctx.state.count++;
    },
    exit: () => process.exit(0),
    spin() {
      writeFileSync("spinning", "");
      while (true);
    },
  },
});
`;
const FILES = {
  "actors.ts": ACTORS,
  "words/greeting.ts": 'export { greeting } from "./deep.ts";',
  "words/deep.ts": 'export const greeting = "hello";',
};
const FLAGS = ["serve", "--actors", "actors.ts", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
const KEYS = Array.from({ length: 32 }, (_, index) => `k${index}`);

function startServe(cwd, ...flags) {
  const serve = startCli([...FLAGS, ...flags], { cwd });
  let ended = false;
  void serve.exited.then(() => ended = true);
  let read = 0;
  /** Waits for a line after the last one that was waited for. */
  const logs = (pattern) =>
    until(`the log to have ${pattern}`, () => {
      const found = new RegExp(`.*(${pattern.source}).*\n`).exec(serve.stderr.slice(read));
      assert.ok(found || !ended, serve.stderr);
      if (found) read += found.index + found[0].length;
      return found && JSON.parse(found[0]);
    });
  return Object.assign(serve, { logs });
}

async function get(url) {
  const response = await fetch(url);
  return { status: response.status, text: await response.text() };
}

/** A zombie has ended too. */
function runs(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

function serverPidIn(folder) {
  return Number(readFileSync(join(folder, "linefinder-data/nats-server.pid"), "utf8"));
}

/** The processes that run actors, once there are this many. */
function workersOf(client, count) {
  return until(`${count} workers to share the keys`, async () => {
    const answers = await Promise.all(KEYS.map((key) => client.call("probe", key, "add")));
    const pids = [...new Set(answers.map(({ pid }) => pid))];
    return pids.length === count && pids;
  });
}

test("workers share the work behind one console, come back after a kill, and stop in good order", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--workers", "2");
  const { nats, console: page } = await serve.logs(/Linefinder is ready/);
  await using client = await connect({ nats });
  const pids = await workersOf(client, 2);
  assert.equal(pids.includes(serve.pid), false);
  await until("readiness", async () => (await get(`${page}/readyz`)).status === 200);
  assert.equal(JSON.parse((await get(`${page}/api/status`)).text).nodes.length, 2);

  process.kill(pids[0], "SIGSTOP");
  const frozen = await get(`${page}/readyz`);
  assert.equal(frozen.status, 503);
  assert.match(frozen.text, /worker \d: does not answer/);
  assert.equal((await get(`${page}/healthz`)).status, 200);
  process.kill(pids[0], "SIGKILL");
  const { worker, exit } = await serve.logs(/a worker has ended/);
  assert.equal(exit, "SIGKILL");
  await serve.logs(/Linefinder is ready/);
  const after = await workersOf(client, 2);
  assert.ok(after.includes(pids[1]) && !after.includes(pids[0]));

  const metrics = await until("both workers' metrics", async () => {
    const { text } = await get(`${page}/metrics`);
    return text.match(/^linefinder_worker_up\{worker="\d"\} 1$/gm)?.length === 2 && /_inbox_messages /.test(text) &&
      text;
  });
  execFileSync("promtool", ["check", "metrics"], { input: metrics });
  assert.match(metrics, new RegExp(`^linefinder_worker_restarts_total\\{worker="${worker}"\\} 1$`, "m"));
  assert.equal(
    metrics.match(/^linefinder_commands_total\{worker="[12]",type="probe",status="done"\} [1-9]/gm).length,
    2,
  );
  assert.equal(metrics.match(/^linefinder_inbox_messages /gm).length, 1);

  await client.send("probe", "last", "slow");
  await until("the slow command", () => existsSync(join(folder.path, "slow")));
  await client.close();
  serve.signal("SIGINT");
  assert.equal(await serve.exited, 0, serve.stderr);
  assert.deepEqual(after.filter(runs), []);

  // The command that was running has ended and been committed, so it does not run again.
  await using again = startServe(folder.path);
  await using reader = await connect({ nats: (await again.logs(/Linefinder is ready/)).nats });
  assert.equal((await reader.call("probe", "last", "add")).count, 2);
  assert.equal(readFileSync(join(folder.path, "slow"), "utf8"), "x");
});

test("every plain call and get is answered, and no call runs twice, while a worker leaves and joins", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--workers", "2");
  const { nats } = await serve.logs(/Linefinder is ready/);
  await using client = await connect({ nats });
  const [leaver, stayer] = await workersOf(client, 2);
  await using plain = await connectNats({ servers: nats });
  const ask = (subject) =>
    plain.request(subject, "", { timeout: 30_000 }).then((answer) => answer.json(), (error) => `${subject}: ${error}`);
  const pids = new Set();
  const [calls, gets] = [[], []];
  // Senders that waited for their answers would all be waiting already when a partition comes to have no owner.
  const sending = setInterval(() => {
    for (let more = 0; more < 4; more++) {
      const key = `plain-${calls.length % KEYS.length}`;
      const call = ask(`lf.call.probe.${key}.add`);
      void call.then(({ pid }) => pids.add(pid));
      calls.push(call);
      gets.push(ask(`lf.get.probe.${key}`));
    }
  }, 4);
  try {
    await until("both workers to answer", () => pids.has(leaver) && pids.has(stayer));
    process.kill(leaver, "SIGTERM");
    assert.equal((await serve.logs(/a worker has ended/)).exit, 0);
    await until("the new worker to answer", () => pids.size === 3);
  } finally {
    clearInterval(sending);
  }
  const answers = await Promise.all([...calls, ...gets]);
  assert.deepEqual(answers.filter(({ count }) => count === undefined), []);
  const states = await Promise.all(KEYS.map((_, index) => client.state("probe", `plain-${index}`)));
  assert.equal(states.reduce((sum, { count }) => sum + count, 0), calls.length);
});

test("neither the server nor a worker outlives a parent that is killed, even in an endless loop", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--workers", "2");
  await using client = await connect({ nats: (await serve.logs(/Linefinder is ready/)).nats });
  const pids = [...await workersOf(client, 2), serverPidIn(folder.path)];
  await client.send("probe", "k0", "spin");
  await until("the loop", () => existsSync(join(folder.path, "spinning")));
  await client.close();
  serve.signal("SIGKILL");
  await until("the workers to end", () => !pids.some(runs), 20_000).finally(() => {
    for (const pid of pids.filter(runs)) process.kill(pid, "SIGKILL");
  });
});

test("when the embedded server dies, serve ends its workers and says why", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--workers", "1");
  await using client = await connect({ nats: (await serve.logs(/Linefinder is ready/)).nats });
  const pids = await workersOf(client, 1);
  await client.close();
  process.kill(serverPidIn(folder.path), "SIGKILL");
  assert.equal(await serve.exited, 1);
  assert.match(serve.stderr, /the embedded NATS server has stopped/);
  assert.deepEqual(pids.filter(runs), []);
});

test("a worker is restarted for as long as it takes to find the command that kills it", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--workers", "1", "--ingress");
  const { console: page } = await serve.logs(/Linefinder is ready/);
  // HTTP is the parent's, so a call outlasts the deaths.
  const post = async (command) => await (await fetch(`${page}/actors/probe/k/${command}`, { method: "POST" })).json();
  const sent = await fetch(`${page}/actors/probe/k/exit`, { method: "POST", headers: { Prefer: "respond-async" } });
  assert.equal(sent.status, 202, await sent.text());
  await until("the key's next command", async () => (await post("add")).count > 0);
  // The letter is published after the commit that lets the next command run.
  const text = await until("the dead letter", async () => {
    const { text } = await get(`${page}/metrics`);
    return /^linefinder_dead_letters [1-9]/m.test(text) && text;
  });
  assert.match(text, /^linefinder_dead_letters 1$/m);
  assert.match(text, /^linefinder_worker_restarts_total\{worker="1"\} [3-8]$/m);
});

test("workers that cannot start end serve with the cause, said once", async () => {
  using folder = folderWith({ ...FILES, "words/deep.ts": 'throw new Error("no licence"); export let greeting;' });
  const { code, stderr } = await runCli([...FLAGS, "--workers", "2"], { cwd: folder.path });
  assert.equal(stderr, "linefinder: cannot load actors.ts: no licence\n");
  assert.equal(code, 2);
});

test("--watch follows imports, reports a broken edit, and recovers with the next good one", async () => {
  using folder = folderWith(FILES);
  await using serve = startServe(folder.path, "--watch");
  const { nats, console: page } = await serve.logs(/Linefinder is ready/);
  await using client = await connect({ nats });
  const add = async () => {
    const { count, greeting } = await client.call("probe", "k", "add");
    return `${count} ${greeting}`;
  };
  assert.equal(await add(), "1 hello");

  folder.write("words/deep.ts", "export const greeting = = ;");
  assert.equal((await serve.logs(/a file has changed/)).file, join(folder.path, "words/deep.ts"));
  assert.match((await serve.logs(/cannot start/)).cause, /cannot load actors\.ts: .*deep\.ts:1/);
  assert.deepEqual(await get(`${page}/readyz`), { status: 503, text: "not ready\nworker 1: has not started\n" });
  await client.send("probe", "k", "add");

  // The mend imports a file that does not exist yet.
  folder.write("words/deep.ts", 'export { greeting } from "./new.ts";');
  await serve.logs(/cannot start.*new\.ts/);
  folder.write("words/new.ts", 'export const greeting = "hi";');
  await serve.logs(/Linefinder is ready/);
  assert.equal(await add(), "3 hi");

  // Many editors save by replacing the file.
  folder.write("saved", 'export const greeting = "yo";');
  renameSync(join(folder.path, "saved"), join(folder.path, "words/new.ts"));
  await serve.logs(/a file has changed.*new\.ts/);
  await serve.logs(/Linefinder is ready/);
  assert.equal(await add(), "4 yo");
  await client.close();
  serve.signal("SIGTERM");
  assert.equal(await serve.exited, 0, serve.stderr);
});
