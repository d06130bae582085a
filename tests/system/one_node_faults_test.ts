import assert from "node:assert/strict";
import { mkdtempDisposableSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { nodeConfig, startTraffic, startWitness } from "../faults/witness.ts";
import { freePorts, startNats } from "../support/nats.ts";
import { spawnNode, startNode } from "../support/serve.ts";
import { until } from "../support/until.ts";

test("SIGKILL under load and during recovery loses, repeats and reorders nothing", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using nodes = new AsyncDisposableStack();
  const config = nodeConfig(server.url);
  let node = nodes.use(await startNode(config));
  await using traffic = await startTraffic(witness, { steady: true });
  for (const requests of [200, 1, 30, 0]) {
    const count = witness.device.requests.length + requests;
    await until("requests", () => witness.device.requests.length >= count);
    await node.stop("SIGKILL");
    node = nodes.use(spawnNode(config));
    await witness.shared(node);
  }
  await traffic.flowing();
  await traffic.verify();
});

test("SIGKILL of a node with the embedded server loses nothing either", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-data-"));
  const listen = `127.0.0.1:${await freePorts(1)}`;
  const config = nodeConfig(undefined, { data: folder.path, listen });
  await using first = await startNode(config);
  await using witness = await startWitness(`nats://${listen}`);
  await using traffic = await startTraffic(witness);
  await traffic.flowing();
  await first.stop("SIGKILL");
  await using second = await startNode(config);
  await traffic.flowing();
  await traffic.verify();
  assert.equal(await second.stop("SIGINT"), 0);
});

test("SIGTERM commits the turn that is under way, leaves the lease table and exits with 0", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const config = nodeConfig(server.url, { switches: { device: { timeout: 60_000 } }, limits: {} });
  await using first = await startNode(config);
  const { requests } = witness.device;
  witness.device.answer = () => {};
  const call = witness.nats.request("lf.call.ledger.answered.apply", "1", { timeout: 60_000 });
  await witness.insist("lf.cmd.ledger.unanswered.apply", 1, "1");
  await until("both requests", () => requests.length === 2);
  // The answer comes only once the node has told its peers that it is leaving.
  const { message } = requests.find(({ key }) => key === "answered")!;
  witness.nats.subscribe("lf.leases", { max: 1, callback: () => void message.respond() });
  await witness.nats.flush();
  first.signal("SIGTERM");
  assert.deepEqual([await first.exited, (await call).json()], [0, 1]);
  assert.deepEqual((await witness.leases())!.members, []);

  witness.device.answer = (message) => message.respond();
  await using _second = await startNode(config);
  for (const key of ["answered", "unanswered"]) {
    assert.equal(await witness.insist(`lf.call.ledger.${key}.note`, 2, "2"), 2);
  }
  assert.deepEqual(requests.slice(2).map(({ key }) => key), ["unanswered"]);
});

test("an answer that comes while the node is down is kept, and does not complete the next command", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const config = nodeConfig(server.url, { switches: { device: { timeout: 60_000 } } });
  await using first = await startNode(config);
  const { requests } = witness.device;
  witness.device.answer = () => {};
  for (const entry of [1, 2]) await witness.insist("lf.cmd.ledger.a.apply", entry, `${entry}`);
  await until("the first request", () => requests.length === 1);
  await first.stop("SIGKILL");
  requests[0]!.message.respond();
  await using _second = await startNode(config);
  await until("the next request", () => requests.length === 2);
  assert.equal(requests[1]!.entry, 2);
  requests[0]!.message.respond();
  await witness.insist("lf.call.ledger.other.note", 1, "1");
  assert.deepEqual(await witness.entries("a"), [1]);
});

test("a node outlasts a restart of NATS, an outage longer than its lease, and a frozen server", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using node = await startNode(nodeConfig(server.url));
  await using traffic = await startTraffic(witness);
  await traffic.flowing();
  await server.restart();
  await traffic.flowing();
  await server.kill();
  await node.logs(/cannot .* yet; trying again/);
  await server.restart();
  await traffic.flowing();
  server.freeze();
  await node.logs(/(disconnected from NATS[^]*){3}/);
  server.thaw();
  await traffic.flowing();
  await traffic.verify({ late: true });
  assert.equal(await node.stop("SIGTERM"), 0);
});

test("SIGTERM ends a node whose server is gone", async () => {
  await using server = await startNats();
  await using node = await startNode(nodeConfig(server.url));
  await server.kill();
  assert.equal(await node.stop("SIGTERM"), 0);
});

test("an Lf-Id is remembered across restarts of node and server, after the inbox has forgotten it", async () => {
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  await using first = await startNode(nodeConfig(server.url));
  assert.equal(await witness.insist("lf.call.ledger.a.note", "first", "once"), 1);
  await witness.settled();
  await first.stop("SIGKILL");
  await server.restart();
  await using _second = await startNode(nodeConfig(server.url));
  await witness.insist("lf.cmd.ledger.a.note", "repeat", "once");
  assert.equal(await witness.insist("lf.call.ledger.a.note", "next", "other"), 2);
  assert.equal(await witness.insist("lf.call.ledger.a.note", "repeat", "once"), 1);
  assert.deepEqual(await witness.entries("a"), ["first", "next"]);
});
