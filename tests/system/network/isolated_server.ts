// The server that both nodes use, and that leads the journal, is cut off from the two others.
import assert from "node:assert/strict";
import { nodeConfig, startTraffic, startWitness } from "../../faults/witness.ts";
import { spawnNode } from "../../support/serve.ts";
import { until } from "../../support/until.ts";
import { startHosts } from "./hosts.ts";

await using network = await startHosts();
const [cut, ...others] = network.hosts;
await using witness = await startWitness(others.map(({ url }) => url).join(","));
// They are given this one server, and learn of the others from it.
const config = nodeConfig(cut.url, { limits: { leaseMs: 3000, journalSlackBytes: 20_000 } });
await using first = spawnNode(config);
await using second = spawnNode(config);
await witness.shared(first, second);
await until("the journal to be led there", async () => {
  const leader = (await witness.poller.streams.info("lf_journal").catch(() => undefined))?.cluster?.leader;
  if (leader === cut.name) return true;
  const placement = JSON.stringify({ placement: { preferred: cut.name } });
  await witness.nats.request("$JS.API.STREAM.LEADER.STEPDOWN.lf_journal", placement).catch(() => {});
});
await using traffic = await startTraffic(witness);
await traffic.flowing();

network.isolate(cut.name);
await traffic.flowing();
await witness.shared(first, second);
assert.match(first.stderr + second.stderr, /JetStream does not answer through this NATS server/);

network.heal(cut.name);
await traffic.flowing();
await traffic.verify({ late: true });
console.log("nothing was lost");
