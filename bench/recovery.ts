import { setTimeout as sleep } from "node:timers/promises";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { checkSwitches, load, writeLists } from "./main_job.ts";
import { libraryOf, type Release } from "./support/releases.ts";
import { scratch, startServeOf } from "./support/servers.ts";
import { heapBytes } from "./support/trial.ts";

/** Runs the main job on a server and kills its node. Gives the bytes that the streams then hold for each row. */
export async function killAfterJob(
  release: Release,
  url: string,
  rows: number,
): Promise<Record<"journal" | "history", number>> {
  using folder = scratch();
  const nats = await connectNats({ servers: url });
  const simulator = await startSimulator(nats, { latency: [0, 0] });
  {
    await using serve = await startServeOf(release, url);
    await load(release, writeLists(folder.path, rows), rows, url, serve);
  }
  checkSwitches(simulator, rows);
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  const bytesEach = (name: string) => (streams.find(({ config }) => config.name === name)?.state.bytes ?? 0) / rows;
  return { journal: bytesEach("lf_journal"), history: bytesEach("lf_history") };
}

/**
 * The seconds that `start` takes on what {@link killAfterJob} has left, and the heap that the node then holds for each
 * subscriber. The node ends with the trial's process, as if it were killed again.
 */
export async function readBack(
  release: Release,
  url: string,
  rows: number,
): Promise<Record<"seconds" | "heapBytes", number>> {
  const { start, subscriber } = await libraryOf(release);
  const before = heapBytes();
  const startedAt = performance.now();
  const { client } = await start({ nats: url, log() {} });
  const seconds = (performance.now() - startedAt) / 1000;
  for (let row = 1; row < rows / 2; row += 3_000) {
    const { status } = await client.state(subscriber, `999592${String(row).padStart(7, "0")}`);
    if (status !== "suspended") throw new Error("state was lost");
  }
  await sleep(500);
  return { seconds, heapBytes: (heapBytes() - before) / rows };
}
