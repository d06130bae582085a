import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { startCluster } from "../tests/support/cluster.ts";
import { startNats } from "../tests/support/nats.ts";
import { checkSwitches, load, writeLists } from "./main_job.ts";
import { scratch, startServe } from "./support/servers.ts";

/** Rows a second of the main job, under `serve --workers`, on one server or on three that each keep every stream. */
export async function jobOnServers(rows: number, servers: 1 | 3, workers: number): Promise<number> {
  using folder = scratch();
  const files = writeLists(folder.path, rows);
  await using nats = servers === 1 ? await startNats() : await startCluster();
  const connection = await connect({ servers: nats.url.split(",") });
  const simulator = await startSimulator(connection, { latency: [0, 0] });
  await using serve = await startServe(nats.url, "--workers", String(workers));
  const { seconds } = await load("this", files, rows, nats.url, serve);
  checkSwitches(simulator, rows);
  for await (const { config: stream } of (await jetstreamManager(connection)).streams.list()) {
    if (stream.num_replicas !== servers) throw new Error(`${stream.name} has ${stream.num_replicas} replicas`);
  }
  return rows / seconds;
}
