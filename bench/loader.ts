import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { connect as connectNats } from "@nats-io/transport-node";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { runCli } from "../tests/support/cli.ts";
import { startNats } from "../tests/support/nats.ts";
import { writeRows } from "./main_job.ts";
import { ROWS } from "./slow_source.ts";
import { scratch, startServe, watchToEnd } from "./support/servers.ts";
import { timed } from "./support/trial.ts";

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));

/** The time and peak memory of `load --dry-run` on one CSV file. Its output goes through a pipe, and is counted. */
export async function dryRun(rows: number): Promise<Record<"seconds" | "megabytes", number>> {
  using folder = scratch();
  const file = writeRows(join(folder.path, "591.csv"), 591, rows);
  const script = [..."Deno" in globalThis ? ["run", "-A"] : [], pathOf("../adapters/cli/main.ts")];
  const load = spawn(process.execPath, [...script, "load", file, "--command-column", "action", "--dry-run"]);
  let lines = 0;
  load.stdout.on("data", (chunk: Uint8Array) => {
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
  });
  const figures = await watchToEnd(load.pid!, once(load, "close"));
  if (lines !== rows) throw new Error(`the dry run printed ${lines} of ${rows} rows`);
  return figures;
}

/** The seconds that a load takes from this many sources, each of which is slow to give its rows. */
export async function slowSources(count: number): Promise<number> {
  await using server = await startNats();
  await startSimulator(await connectNats({ servers: server.url }));
  await using _serve = await startServe(server.url);
  const sources = Array.from({ length: count }, (_, index) => `slow://${591 + index}`);
  const flags = ["--source-kind", pathOf("slow_source.ts"), "--command", "suspend", "--nats", server.url, "--json"];
  return await timed(async () => {
    const { stdout, stderr } = await runCli(["load", ...sources, ...flags]);
    if (JSON.parse(stdout || "{}").done !== count * ROWS) throw new Error(`the load failed: ${stdout}${stderr}`);
  });
}
