// Nodes of the first release, from git history, beside today's.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { connect } from "@nats-io/transport-node";
import { nodeConfig, startTraffic, startWitness } from "../faults/witness.ts";
import { startNats } from "../support/nats.ts";
import { startNode } from "../support/serve.ts";
import { until } from "../support/until.ts";
import { checkOutFirstRelease } from "../upgrades/first_release.ts";

const SERVE = ["serve", "--http", "off"];

test("nodes upgrade one at a time under load, with the first release's client and permissions", async () => {
  using first = checkOutFirstRelease();
  const passwords = ["NODE", "SWITCH", "PUBLISHER"].map((role) => `LINEFINDER_${role}_PASSWORD: "secret"\n`).join("");
  const roles = readFileSync(join(first.folder, "docs/permissions.conf"), "utf8");
  await using server = await startNats({ config: `jetstream {}\n${passwords}${roles}` });
  const as = (user: string) => server.url.replace("//", `//${user}:secret@`);
  await using witness = await startWitness(as("node"));
  await using hlr = await connect({ servers: server.url, user: "switch", pass: "secret" });
  hlr.subscribe("hlr.*", { callback: (_, request) => void request.respond() });
  const formats = new Set<string>();
  witness.nats.subscribe("lf.journal.*", {
    callback: (_, message) => void (/\d$/.test(message.subject) && formats.add(message.string().slice(0, 6))),
  });
  // No node is killed, and none must be taken for dead on a busy machine.
  const config = nodeConfig(as("node"), { limits: { leaseMs: 30_000, journalSlackBytes: 20_000 } });

  await using oldA = first.cli(SERVE, config);
  await using oldB = first.cli(SERVE, config);
  await witness.shared(oldA, oldB);
  const oldPackage = await import(pathToFileURL(join(first.folder, "mod.ts")).href);
  await using oldClient = await oldPackage.connect({ nats: as("publisher"), log() {} });
  await using traffic = await startTraffic(witness);
  let calls = 0;
  const flowing = async () => {
    await traffic.flowing();
    assert.equal(await oldClient.call("ledger", "old", "apply", ++calls), calls);
    assert.deepEqual(await oldClient.call("subscriber", `${calls}`, "suspend", { homeCity: 591 }), {
      status: "suspended",
    });
  };
  await flowing();

  {
    await using early = await startNode(config);
    await early.logs(/takes no partitions until/);
    oldA.signal("SIGTERM");
    await witness.shared(oldB);
    await flowing();
    assert.equal(await early.stop("SIGTERM"), 0);
  }
  await using oldC = first.cli(SERVE, config);
  await witness.shared(oldB, oldC);
  await using newA = await startNode(config);
  await using newB = await startNode(config);
  oldB.signal("SIGTERM");
  await witness.shared(oldC);
  await flowing();
  assert.deepEqual([...formats], ['{"v":1']);

  oldC.signal("SIGTERM");
  await witness.shared(newA, newB);
  await flowing();
  assert.ok(formats.has('{"v":2'));
  assert.deepEqual(await Promise.all([oldA, oldB, oldC].map((node) => node.exited)), [0, 0, 0]);

  const { owners } = (await witness.leases())!;
  await using late = first.cli(SERVE, config);
  await using status = first.cli(["status", "--json"], config);
  assert.equal(await late.exited, 2);
  assert.match(late.stderr, /format version 2.*upgrade it/);
  const after = (await witness.leases())!;
  assert.deepEqual([after.owners, after.members.length], [owners, 2]);
  assert.equal(await status.exited, 0, status.stderr);
  assert.deepEqual(JSON.parse(status.stdout).partitions, owners);
  await traffic.verify();
  for (const node of [newA, newB]) assert.doesNotMatch(node.stderr, /"level":"error"/);
});

test("a node of the first release that wakes after the upgrade gets no partition, and harms nothing", async () => {
  using first = checkOutFirstRelease();
  await using server = await startNats();
  await using witness = await startWitness(server.url);
  const config = nodeConfig(server.url);
  await using old = first.cli(SERVE, config);
  await witness.shared(old);
  await witness.insist("lf.call.ledger.a.note", 1, "1");
  old.signal("SIGSTOP");
  await using current = await startNode(config);
  await witness.shared(current);
  await witness.insist("lf.call.ledger.a.note", 2, "2");
  old.signal("SIGCONT");
  await until("the old node to say why it is idle", () => /format (version )?2/.test(old.stderr));
  await witness.insist("lf.call.ledger.a.note", 3, "3");
  await witness.shared(current);
  assert.deepEqual(await witness.entries("a"), [1, 2, 3]);
});
