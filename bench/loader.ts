import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { connect as connectNats } from "@nats-io/transport-node";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { workbook } from "../tests/sources/workbooks.ts";
import { runCli } from "../tests/support/cli.ts";
import { startNats } from "../tests/support/nats.ts";
import { writeRows } from "./main_job.ts";
import { ROWS } from "./slow_source.ts";
import { folderOf, type Release } from "./support/releases.ts";
import { scratch, startServe, watchToEnd } from "./support/servers.ts";
import { timed } from "./support/trial.ts";

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));

type DryRunFigures = Record<"seconds" | "megabytes", number>;

/** The time and peak memory of `load --dry-run` on one CSV file, in this checkout or in the first release. */
export async function dryRun(rows: number, release: Release = "this"): Promise<DryRunFigures> {
  using folder = scratch();
  const file = writeRows(join(folder.path, "591.csv"), 591, rows);
  return await timeDryRun(file, rows, folderOf(release));
}

/** The same for a workbook. Its phone numbers are shared strings, as Excel writes them, or else stand in their cells. */
export async function workbookDryRun(rows: number, phones: "shared" | "inline"): Promise<DryRunFigures> {
  using folder = scratch();
  const file = join(folder.path, "591.xlsx");
  const strings = ["<t>suspend</t>"];
  const lines = Array.from({ length: rows }, (_, index) => {
    const row = index + 2;
    const phone = `<t>${9995910000000 + index}</t>`;
    const phoneCell = phones === "shared"
      ? `<c r="A${row}" t="s"><v>${strings.push(phone) - 1}</v></c>`
      : `<c r="A${row}" t="inlineStr"><is>${phone}</is></c>`;
    return `<row r="${row}">${phoneCell}<c r="B${row}"><v>591</v></c><c r="C${row}" t="s"><v>0</v></c></row>`;
  });
  writeFileSync(file, workbook([["msisdn", "home_city", "action"], ...lines], { strings }));
  return await timeDryRun(file, rows, folderOf("this"));
}

/** The output goes through a pipe, and is counted. */
async function timeDryRun(file: string, rows: number, checkout: string): Promise<DryRunFigures> {
  const script = [..."Deno" in globalThis ? ["run", "-A"] : [], join(checkout, "adapters/cli/main.ts")];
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
