import assert from "node:assert/strict";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { nodeConfig, startTraffic, startWitness } from "../faults/witness.ts";
import { startNats } from "../support/nats.ts";
import { spawnNode, startNode } from "../support/serve.ts";
import { until } from "../support/until.ts";

/** The input of a handler that is stuck, the first time that it runs, until it is released. */
function snag(folder: string) {
  const files = { first: join(folder, "first"), held: join(folder, "held") };
  writeFileSync(files.held, "");
  return {
    files,
    caught: () => until("the handler to start", () => existsSync(files.first)),
    release: () => rmSync(files.held),
  };
}

test("nodes that join, leave, die and freeze share the partitions, and every command runs once", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const config = nodeConfig(server.url);
  // Together, so that they also race to make the namespace.
  await using first = spawnNode(config);
  await using second = spawnNode(config);
  await witness.shared(first, second);
  await using traffic = await startTraffic(witness, { steady: true });
  await using third = spawnNode(config);
  await witness.shared(first, second, third);
  await traffic.flowing();
  assert.equal(await first.stop("SIGTERM"), 0);
  await witness.shared(second, third);
  await traffic.flowing();
  second.signal("SIGSTOP");
  await witness.shared(third);
  await traffic.flowing();
  second.signal("SIGCONT");
  await witness.shared(second, third);
  await third.stop("SIGKILL");
  await traffic.flowing();
  await traffic.verify({ late: true });
});

test("a node whose event loop is blocked past its lease commits nothing, and rejoins", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using blocked = await startNode(nodeConfig(server.url));
  const { files, caught, release } = snag(server.data);
  await witness.insist("lf.cmd.ledger.a.block", files, "1");
  await caught();
  await using other = await startNode(nodeConfig(server.url));
  assert.equal(await witness.insist("lf.call.ledger.a.block", files, "1"), other.pid);
  release();
  await witness.shared(blocked, other);
  await other.stop("SIGTERM");
  assert.deepEqual(await witness.entries("a"), [other.pid]);
});

test("a handler's stale result is refused after its partition has moved away and back", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using home = await startNode(nodeConfig(server.url, { partitions: 2 }));
  const { files, caught, release } = snag(server.data);
  // The key is in the second partition, which is the one that moves.
  await witness.insist("lf.cmd.ledger.a.linger", files, "1");
  await caught();
  await using away = await startNode(nodeConfig(server.url, { partitions: 2 }));
  assert.equal(await witness.insist("lf.call.ledger.a.note", "away", "2"), 2);
  await away.stop("SIGTERM");
  await witness.shared(home);
  release();
  await until("the stale handler to end", () => !existsSync(files.first));
  await witness.insist("lf.call.ledger.a.note", "home", "3");
  assert.deepEqual(await witness.entries("a"), ["again", "away", "home"]);
});

test("a node that wakes to find its partitions free again does not answer from its old state", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using sleeper = await startNode(nodeConfig(server.url, { partitions: 1 }));
  await witness.insist("lf.call.ledger.a.note", 1, "1");
  // The last housekeeping commit would fence it, and so hide the fault.
  await witness.settled();
  sleeper.signal("SIGSTOP");
  await using stand = await startNode(nodeConfig(server.url, { partitions: 1 }));
  await witness.shared(stand);
  await witness.insist("lf.cmd.ledger.a.note", 2, "2");
  await witness.settled();
  await stand.stop("SIGTERM");
  await server.restart();
  sleeper.signal("SIGCONT");
  assert.deepEqual(await witness.entries("a"), [1, 2]);
});

test("a node with another partition count says so, exits and changes nothing", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using node = await startNode(nodeConfig(server.url));
  const layout = async () => (await witness.manager.streams.list().next()).map(({ config }) => config);
  const before = await layout();
  await using odd = spawnNode(nodeConfig(server.url, { partitions: 8, inboxBytes: 5_000_000 }));
  assert.equal(await odd.exited, 2);
  assert.match(odd.stderr, /has 6 partitions, not 8: set partitions to 6/);
  assert.deepEqual(await layout(), before);
  await witness.shared(node);
});

test("a node that lacks a type stands by, and alone it keeps that type's commands waiting", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using full = await startNode(nodeConfig(server.url));
  await using lacking = await startNode(nodeConfig(server.url, { actors: [] }));
  await lacking.logs(/lacks actor types that its peers serve.*ledger/);
  await witness.shared(full);
  await witness.insist("lf.call.ledger.a.note", 1, "1");
  await full.stop("SIGTERM");
  await witness.shared(lacking);
  await witness.insist("lf.cmd.ledger.a.note", 2, "2");
  await witness.insist("lf.get.subscriber.1");
  const refusal = await witness.nats.request("lf.call.ledger.a.note", "0", { timeout: 60_000 });
  assert.equal(refusal.headers!.get("Nats-Service-Error-Code"), "503");
  assert.match(refusal.json<{ message: string }>().message, /lacks the type ledger/);
  await witness.settled();
  await using _back = await startNode(nodeConfig(server.url));
  await witness.insist("lf.call.ledger.a.note", 3, "3");
  assert.deepEqual(await witness.entries("a"), [1, 2, 3]);
});
