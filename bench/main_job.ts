import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { type Simulator, startSimulator } from "../adapters/switches/simulator.ts";
import { startNats } from "../tests/support/nats.ts";
import { libraryOf, type Release, startCliOf } from "./support/releases.ts";
import { cpuSeconds, peakMegabytes, scratch, startServeOf, watchToEnd } from "./support/servers.ts";

/** One run of the main job, and of a restart after it. */
export interface JobFigures {
  readonly perSecond: number;
  readonly seconds: number;
  /** Microseconds of CPU time for a row, in each process. */
  readonly nodeCpu: number;
  readonly natsCpu: number;
  readonly simulatorCpu: number;
  readonly loaderCpu: number;
  readonly allCpu: number;
  /** What the journal's stream holds for a row when the job ends. */
  readonly journalBytes: number;
  readonly loaderMegabytes: number;
  readonly nodeMegabytes: number;
  readonly recoverySeconds: number;
  readonly recoveredMegabytes: number;
}

const CITIES = [591, 592];
const msisdnOf = (city: number, row: number) => `999${city}${String(row).padStart(7, "0")}`;
const actionOf = (row: number) => row % 3 === 0 ? "resume" : "suspend";

/**
 * `serve` and `load` as processes of their own, on one CSV file for each city, with the simulator in this one. The time
 * is that of the whole `load` command. Then the node is killed and started again. Both releases get the same simulator.
 */
export async function mainJob(
  release: Release,
  rows: number,
  latency: [number, number],
  inFlight?: number,
): Promise<JobFigures> {
  using folder = scratch();
  const files = writeLists(folder.path, rows);
  await using server = await startNats();
  const connection = await connectNats({ servers: server.url });
  const simulator = await startSimulator(connection, { latency });
  const config = join(folder.path, "linefinder.json");
  writeFileSync(config, JSON.stringify({ switches: { "hlr.*": { inFlight } } }));
  await using serve = await startServeOf(release, server.url, "--config", config);
  const cpuSoFar = () => {
    const { own: simulator, children: loader } = cpuSeconds(process.pid);
    return { node: cpuSeconds(serve.pid).own, nats: cpuSeconds(server.pid).own, simulator, loader };
  };
  const before = cpuSoFar();
  const { seconds, megabytes: loaderMegabytes } = await load(release, files, rows, server.url, serve);
  const after = cpuSoFar();
  const cpuOf = (name: keyof typeof before) => (after[name] - before[name]) / rows * 1e6;
  const journal = await (await jetstreamManager(connection)).streams.info("lf_journal");
  checkSwitches(simulator, rows);
  const nodeMegabytes = peakMegabytes(serve.pid);

  await serve[Symbol.asyncDispose]();
  const killedAt = performance.now();
  await using again = await startServeOf(release, server.url);
  const recoverySeconds = (performance.now() - killedAt) / 1000;
  const { connect, subscriber } = await libraryOf(release);
  await using client = await connect({ nats: server.url });
  if ((await client.state(subscriber, msisdnOf(592, 1))).status !== "suspended") throw new Error("state was lost");
  return {
    perSecond: rows / seconds,
    seconds,
    nodeCpu: cpuOf("node"),
    natsCpu: cpuOf("nats"),
    simulatorCpu: cpuOf("simulator"),
    loaderCpu: cpuOf("loader"),
    allCpu: cpuOf("node") + cpuOf("nats") + cpuOf("simulator") + cpuOf("loader"),
    journalBytes: journal.state.bytes / rows,
    loaderMegabytes,
    nodeMegabytes,
    recoverySeconds,
    recoveredMegabytes: peakMegabytes(again.pid),
  };
}

/** Runs `load` to its end. Gives its seconds and its peak memory. */
export async function load(
  release: Release,
  files: string[],
  rows: number,
  url: string,
  serve: { readonly stderr: string },
): Promise<{ seconds: number; megabytes: number }> {
  const loader = startCliOf(release, ["load", ...files, "--command-column", "action", "--nats", url, "--json"]);
  const figures = await watchToEnd(loader.pid, loader.exited);
  if (await loader.exited !== 0 || JSON.parse(loader.stdout).done !== rows) {
    throw new Error(`the load failed: ${loader.stdout}${loader.stderr}${serve.stderr}`);
  }
  return figures;
}

/** Checks that each subscriber of the lists is on the switches as its row says. */
export function checkSwitches(simulator: Simulator, rows: number): void {
  for (const city of CITIES) {
    for (let row = 0; row < rows / CITIES.length; row++) {
      const wanted = actionOf(row) === "resume" ? "active" : "suspended";
      if (simulator.statusOf(msisdnOf(city, row)) !== wanted) {
        throw new Error(`${msisdnOf(city, row)} is not ${wanted}`);
      }
    }
  }
}

/** Writes a list for each city, with this many rows in all, and gives their paths. */
export function writeLists(folder: string, rows: number): string[] {
  return CITIES.map((city) => writeRows(join(folder, `${city}.csv`), city, rows / CITIES.length));
}

/** Writes a city's list, and gives its path. */
export function writeRows(file: string, city: number, rows: number): string {
  appendFileSync(file, "home_city,msisdn,user_id,action\n");
  for (let start = 0; start < rows; start += 50_000) {
    const line = (row: number) => `${city},${msisdnOf(city, row)},${city * 1e7 + row},${actionOf(row)}\n`;
    appendFileSync(
      file,
      Array.from({ length: Math.min(50_000, rows - start) }, (_, index) => line(start + index)).join(""),
    );
  }
  return file;
}
