import { spawn } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePorts } from "../../tests/support/nats.ts";
import { until } from "../../tests/support/until.ts";
import { type Release, startCliOf } from "./releases.ts";
import { timed } from "./trial.ts";

/** A temporary folder that is deleted when it is disposed of. */
export function scratch() {
  const path = mkdtempSync(join(tmpdir(), "linefinder-bench-"));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

/** Starts a program, and waits until it listens on a loopback port. */
export async function startProgram(command: string, args: string[], port: number) {
  const child = spawn(command, args, { stdio: "ignore" });
  const exited = new Promise((resolve) => child.on("close", resolve));
  await Promise.race([
    new Promise((_, reject) => child.on("error", () => reject(new Error(`cannot run ${command}: install it`)))),
    until(`${command} to listen`, () =>
      new Promise((resolve) => {
        const socket = connect(port, "127.0.0.1", () => resolve(socket.end()))
          .on("error", () => resolve(false));
      })),
  ]);
  return {
    [Symbol.asyncDispose]: async () => void (child.kill("SIGKILL"), await exited),
  };
}

/** Redis, with its append-only file synced every second and no snapshots. */
export async function startRedis(folder: string) {
  const [port] = await freePorts(1) as [number];
  const settings = { port, bind: "127.0.0.1", dir: folder, appendonly: "yes", appendfsync: "everysec", save: "" };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  return { port, ...await startProgram("redis-server", args, port) };
}

/** `linefinder serve` as users run it. Resolves once it has recovered its partitions. */
export function startServe(url: string, ...flags: string[]) {
  return startServeOf("this", url, ...flags);
}

/** The same for either release. */
export async function startServeOf(release: Release, url: string, ...flags: string[]) {
  const [port] = await freePorts(1);
  const serve = startCliOf(release, ["serve", "--nats", url, "--http", `127.0.0.1:${port}`, ...flags]);
  const http = `http://127.0.0.1:${port}`;
  const ready = () =>
    fetch(`${http}/readyz`).then(async (response) => (await response.text(), response.ok), () => false);
  await Promise.race([
    until("the node to be ready", ready, 600_000),
    serve.exited.then(() => Promise.reject(serve.stderr)),
  ]);
  return serve;
}

/** The most memory that a process has had resident, in MB. Linux only. */
export function peakMegabytes(pid: number): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) / 1000;
}

/** The CPU seconds that a process has used, in all its threads, and those of its children that have ended. Linux only. */
export function cpuSeconds(pid: number): Record<"own" | "children", number> {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  // After its name come eleven other fields, and then user and system time in hundredths of a second.
  const ticks = stat.slice(stat.lastIndexOf(")") + 2).split(" ").slice(11, 15).map(Number);
  return { own: (ticks[0]! + ticks[1]!) / 100, children: (ticks[2]! + ticks[3]!) / 100 };
}

/** The seconds until a process that has just been started ends, and its peak memory as last seen. */
export async function watchToEnd(
  pid: number,
  exited: Promise<unknown>,
): Promise<{ seconds: number; megabytes: number }> {
  let megabytes = 0;
  const look = (): void => {
    try {
      megabytes = peakMegabytes(pid);
    } catch {
      // It has just ended.
    }
  };
  const timer = setInterval(look, 100);
  const seconds = await timed(() => exited).finally(() => clearInterval(timer));
  return { seconds, megabytes };
}
