import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath, pathToFileURL } from "node:url";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { defineActor, start, subscriber } from "../mod.ts";
import { startCli, startScript } from "../tests/support/cli.ts";
import { startNats } from "../tests/support/nats.ts";
import { until } from "../tests/support/until.ts";
import { counter, throughClient } from "./counter/linefinder.ts";
import { race } from "./counter/work.ts";
import { writeRows } from "./main_job.ts";
import { firstRelease } from "./support/first_release.ts";
import { scratch } from "./support/servers.ts";
import { heapBytes } from "./support/trial.ts";

const sleeper = defineActor({
  type: "sleeper",
  state: () => ({}),
  commands: {
    sleep: (ctx) => void ctx.schedule("wake", { after: "30 days", command: "wake" }),
    wake() {},
  },
});

/** The heap that each of many keys holds once its one command has ended. */
async function bytesEach(keys: number, call: (key: string) => Promise<unknown>): Promise<number> {
  const wave = (first: number) =>
    Promise.all(Array.from({ length: 10_000 }, (_, index) => call(`${9995910000000 + first + index}`)));
  await wave(keys);
  const before = heapBytes();
  for (let first = 0; first < keys; first += 10_000) await wave(first);
  // Requests share a timer that lets go of them when it next fires.
  await sleep(2_000);
  return (heapBytes() - before) / keys;
}

export async function dormantSubscriber(keys: number): Promise<number> {
  await using node = await start({});
  await using _simulator = startCli(["simulate", "--nats", node.url, "--latency", "0..0"]);
  return await bytesEach(keys, (key) => node.client.call(subscriber, key, "suspend", { homeCity: 591 }));
}

/** The heap that a pending timer holds, and the counter's rate without and with those timers. */
export async function pendingTimers(keys: number): Promise<Record<"bytes" | "without" | "with", number>> {
  await using node = await start({ actors: [counter, sleeper] });
  await using other = await start({ actors: [counter] });
  const without = await race(throughClient(other.client), 100);
  await other.close();
  const bytes = await bytesEach(keys, (key) => node.client.call(sleeper, key, "sleep"));
  return { bytes, without, with: await race(throughClient(node.client), 100) };
}

/**
 * What the main job leaves behind, in this checkout or in the first release: the journal's bytes for each row as the
 * job ends, and then, after a kill, the seconds that `start` takes and the heap that it holds for each subscriber.
 */
export async function afterJob(
  rows: number,
  release: "this" | "first",
): Promise<Record<"journalBytes" | "readSeconds" | "heapBytes", number>> {
  const checkout = release === "first" ? firstRelease() : fileURLToPath(new URL("..", import.meta.url));
  using folder = scratch();
  const files = [591, 592].map((city) => writeRows(join(folder.path, `${city}.csv`), city, rows / 2));
  await using server = await startNats();
  const nats = await connectNats({ servers: server.url });
  await startSimulator(nats, { latency: [0, 0] });
  const cli = (...args: string[]) =>
    startScript(join(checkout, "adapters/cli/main.ts"), [...args, "--nats", server.url]);
  {
    await using serve = cli("serve", "--http", "off");
    await until("the node", () => serve.stderr.includes("is ready"));
    const load = cli("load", ...files, "--command-column", "action", "--json");
    if (await load.exited !== 0 || JSON.parse(load.stdout).done !== rows) throw new Error(load.stderr);
  }
  const { state } = await (await jetstreamManager(nats)).streams.info("lf_journal");
  const library: typeof import("../mod.ts") = await import(pathToFileURL(join(checkout, "mod.ts")).href);
  const before = heapBytes();
  const startedAt = performance.now();
  await using node = await library.start({ nats: server.url, log() {} });
  const readSeconds = (performance.now() - startedAt) / 1000;
  if ((await node.client.state(library.subscriber, "9995920000001")).status !== "suspended") {
    throw new Error("state was lost");
  }
  await sleep(1_000);
  return { journalBytes: state.bytes / rows, readSeconds, heapBytes: (heapBytes() - before) / rows };
}
