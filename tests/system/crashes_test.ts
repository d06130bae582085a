import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { connect } from "../../mod.ts";
import { range } from "../support/bed.ts";
import { runCli, startScript } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { spawnNode, startNode } from "../support/serve.ts";
import { until } from "../support/until.ts";
import { deadly } from "./deadly_actors.ts";

const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const configOf = (url: string, namespace: string) => ({
  nats: { url },
  namespace,
  partitions: 2,
  actors: [beside("deadly_actors.ts")],
  limits: { leaseMs: 2_000 },
});
const MEMORY_CAP_KB = 350 * 1024;

/** Kills a process once it is over the cap, as the kernel does in a container. */
function capMemory<Child extends ReturnType<typeof startScript>>(child: Child) {
  const looking = setInterval(() => {
    try {
      const kB = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))?.[1]);
      if (kB > MEMORY_CAP_KB) child.signal("SIGKILL");
    } catch {
      // It has just ended.
    }
  }, 20);
  void child.exited.then(() => clearInterval(looking));
  return child;
}

/** Starts nodes again whenever they die, until a deadly command and the ones around it have ended. Gives their logs. */
async function outlive(url: string, command: string, spawn: () => ReturnType<typeof startScript>, nodes = 1) {
  const started: ReturnType<typeof startScript>[] = [];
  let deaths = 0;
  let over = false;
  const supervisors = range(nodes).map(async () => {
    while (!over && deaths <= 8) {
      await started[started.push(spawn()) - 1].exited;
      if (!over) deaths++;
    }
  });
  try {
    await using client = await until(
      "the namespace",
      () => connect({ nats: url, namespace: command }).catch(() => undefined),
    );
    await client.send(deadly, "guilty", "count");
    await client.send("deadly", "guilty", command);
    await client.send(deadly, "guilty", "count");
    await Promise.all(range(20).map((key) => client.send(deadly, `${key}`, "count")));
    const stateOf = (key: string) => client.state(deadly, key).catch(() => undefined);
    await until(`the command after ${command}`, async () => {
      assert.ok(deaths <= 8, `${command} has caused ${deaths} deaths`);
      return await stateOf("guilty") === 2;
    });
    for (const key of range(20)) await until(`key ${key}`, async () => await stateOf(`${key}`) === 1);
    const list = ["dead", "list", "--json", "--nats", url, "--namespace", command];
    const letters = await until("the dead letter", async () => (await runCli(list)).stdout.trim());
    assert.deepEqual(letters.match(/"code": ?"\w+"/g)?.map((code) => code.replace(" ", "")), ['"code":"crashed"']);
  } finally {
    over = true;
    for (const node of started) node.signal("SIGKILL");
    await Promise.all(supervisors);
  }
  const log = started.map(({ stderr }) => stderr).join("");
  assert.match(log, /has killed the process.*"key":"guilty"/);
  return log;
}

test("a command that exits, spins, exhausts memory or throws from a callback is a dead letter within eight deaths", async () => {
  await using nats = await startNats();
  const serve = (namespace: string) => () => spawnNode(configOf(nats.url, namespace));
  const host = () =>
    startScript(beside("deadly_host.ts"), [JSON.stringify({ nats: nats.url, namespace: "throwLater" })]);
  const runs = [
    outlive(nats.url, "exit", serve("exit"), 2),
    outlive(nats.url, "spin", serve("spin")),
    outlive(nats.url, "hoard", () => capMemory(serve("hoard")())),
    outlive(nats.url, "throwLater", host),
  ];
  await Promise.allSettled(runs);
  const [exited, spun] = await Promise.all(runs);
  assert.match(exited, /a turn has ended the process.*"key":"guilty","command":"exit"/);
  assert.match(spun, /a turn has blocked the event loop.*"key":"guilty","command":"spin"/);
});

test("serve outlives a stray rejection, a stray throw, and being stopped for longer than any time limit", async () => {
  await using nats = await startNats();
  await using node = await startNode({ ...configOf(nats.url, "lf"), timeout: "2s" });
  await using client = await connect({ nats: nats.url });
  await client.call(deadly, "k", "strays");
  await node.logs(/nothing awaited it.*a stray rejection/);
  await node.logs(/nothing caught it.*a stray throw/);
  node.signal("SIGSTOP");
  await sleep(3_500);
  node.signal("SIGCONT");
  await client.send(deadly, "k", "count");
  await until("the count", async () => await client.state(deadly, "k").catch(() => 0) === 1);
  assert.equal(await node.stop("SIGTERM"), 0);
});
