import assert from "node:assert/strict";
import { test } from "node:test";
import { nodeConfig, startTraffic, startWitness } from "../faults/witness.ts";
import { startCluster } from "../support/cluster.ts";
import { spawnNode } from "../support/serve.ts";
import { until } from "../support/until.ts";

test("three nodes on three servers lose nothing when nodes and the journal's leader are killed or frozen", async () => {
  await using cluster = await startCluster();
  await using witness = await startWitness(cluster.url);
  const config = nodeConfig(cluster.url, { limits: { leaseMs: 3000, journalSlackBytes: 20_000 } });
  await using first = spawnNode(config);
  await using second = spawnNode(config);
  await using third = spawnNode(config);
  await witness.shared(first, second, third);
  for await (const { config } of witness.manager.streams.list()) assert.equal(config.num_replicas, 3, config.name);
  /** Once all copies of every stream are current, so that the cluster can bear the next fault. */
  const leader = () =>
    until("whole streams", async () => {
      const streams = await witness.poller.streams.list().next().catch(() => []);
      const whole = streams.filter(({ cluster }) => cluster?.replicas?.filter(({ current }) => current).length === 2);
      const name = whole.find(({ config }) => config.name === "lf_journal")?.cluster?.leader;
      return whole.length === streams.length && cluster.servers.find((server) => server.name === name);
    }).then((server) => server || assert.fail());
  await using traffic = await startTraffic(witness);
  await traffic.flowing();

  const killed = await leader();
  await Promise.all([killed.kill(), first.stop("SIGKILL")]);
  await traffic.flowing();
  await killed.restart();

  // The server catches a replica up at about 1 MB a second, so under steady load it may never get there.
  const frozen = await traffic.restDuring(leader());
  frozen.freeze();
  second.signal("SIGSTOP");
  await traffic.flowing();
  frozen.thaw();
  second.signal("SIGCONT");
  await witness.shared(second, third);
  await traffic.verify({ late: true });
});
