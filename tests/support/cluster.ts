import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { freePorts, startNats, type TestServer } from "./nats.ts";
import { until } from "./until.ts";

/** Three JetStream servers, named n1 to n3, that are ready to hold a stream with three replicas. Each is given `more`. */
export async function startCluster(more = "") {
  const ports = await freePorts(3);
  const routes = JSON.stringify(ports.map((port) => `nats://127.0.0.1:${port}`));
  const servers: (TestServer & { name: string })[] = [];
  const stop = async () => void await Promise.all(servers.map((server) => server.stop()));
  try {
    for (const [index, port] of ports.entries()) {
      const name = `n${index + 1}`;
      const config =
        `server_name: ${name}\ncluster { name: test, listen: "127.0.0.1:${port}", routes: ${routes} }\n${more}`;
      servers.push(Object.assign(await startNats({ config }), { name }));
    }
    await untilReady(servers[0]!.url);
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: servers.map((server) => server.url).join(","), servers, stop, [Symbol.asyncDispose]: stop };
}

/** A leader alone is not enough: it places three replicas only once it has heard from both peers. */
export async function untilReady(url: string) {
  const connection = await connect({ servers: url });
  try {
    const { streams } = await jetstreamManager(connection, { checkAPI: false, timeout: 1_000 });
    await until("three replicas", () => streams.add({ name: "probe", num_replicas: 3 }).catch(() => false));
    await until(
      "the probe stream to go",
      () => streams.delete("probe").catch((error) => error.name === "StreamNotFoundError"),
    );
  } finally {
    await connection.close();
  }
}
