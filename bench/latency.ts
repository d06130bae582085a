import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { connect, subscriber } from "../mod.ts";
import { startNats } from "../tests/support/nats.ts";
import { counter, startCounter } from "./counter/linefinder.ts";
import type { Release } from "./support/releases.ts";
import { scratch, startServe } from "./support/servers.ts";
import { quantile, timed } from "./support/trial.ts";

/** The median milliseconds of a call on an idle system, and of an acknowledged JetStream publish. They take turns. */
export async function idleCall(release: Release): Promise<Record<"client" | "plain" | "publish", number>> {
  await using node = await startCounter(release);
  const nats = await connectNats({ servers: node.url });
  const manager = await jetstreamManager(nats);
  await manager.streams.add({ name: "baseline", subjects: ["baseline"] });
  const stream = manager.jetstream();
  const samples = { client: [] as number[], plain: [] as number[], publish: [] as number[] };
  for (let round = 1; round <= 4000; round++) {
    samples.client.push(await timed(() => node.client.call(counter, "client", "add", round)));
    samples.plain.push(await timed(() => nats.request("lf.call.counter.plain.add", String(round))));
    samples.publish.push(await timed(() => stream.publish("baseline", String(round))));
  }
  if ((await node.client.state(counter, "plain")).count !== 4000) {
    throw new Error("a call was lost");
  }
  const median = (seconds: number[]) => quantile(seconds.slice(2000), 0.5) * 1000;
  return { client: median(samples.client), plain: median(samples.plain), publish: median(samples.publish) };
}

/** The p99 in milliseconds of urgent resumes, on an idle switch and on one that a low-priority flood saturates. */
export async function urgentCall(): Promise<Record<"idle" | "flooded", number>> {
  using folder = scratch();
  const config = join(folder.path, "linefinder.json");
  writeFileSync(config, JSON.stringify({ switches: { "hlr.591": { inFlight: 250 } } }));
  await using server = await startNats();
  const simulator = await startSimulator(await connectNats({ servers: server.url }), { latency: [50, 100] });
  await using _serve = await startServe(server.url, "--config", config);
  await using client = await connect({ nats: server.url });
  const input = { homeCity: 591 };
  const p99 = async () => {
    const calls: Promise<number>[] = [];
    for (let index = 0; index < 500; index++) {
      calls.push(timed(() => client.call(subscriber, `${index}`, "resume", input, { priority: "high" })));
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    return quantile(await Promise.all(calls), 0.99) * 1000;
  };
  const idle = await p99();
  const flood = Array.from({ length: 100_000 }, (_, index) => `999${index}`);
  await Promise.all(flood.map((key) => client.send(subscriber, key, "suspend", input, { priority: "low" })));
  // Until it has been read: an urgent command does not overtake others inside the inbox.
  await Promise.all(
    flood.slice(0, 200).map((key) => client.call(subscriber, `1${key}`, "resume", input, { priority: "high" })),
  );
  const flooded = await p99();
  if (simulator.stats.applied > flood.length) {
    throw new Error("the flood ended before the measurement did");
  }
  return { idle, flooded };
}
