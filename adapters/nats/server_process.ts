import { Buffer } from "node:buffer";
import { execFileSync, spawn } from "node:child_process";
import {
  closeSync,
  existsSync,
  openSync,
  readFileSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { tethered } from "../tether.ts";
import { readIfThere } from "./disk.ts";
import { findServerBinary, noteServerVersion, PLATFORM } from "./server_binary.ts";

/** A nats-server that this process started. */
export interface ServerProcess {
  /** Where clients connect. */
  readonly url: string;
  /** The server's process id. */
  readonly pid: number;
  /** Resolves, with the exit code or the signal's name, when the server has ended for any reason. */
  readonly exited: Promise<unknown>;
  /** Shuts the server down and waits for that. Safe to repeat. */
  stop(): Promise<void>;
}

const CONFIG_FILE = "nats-server.conf";
const LOG_FILE = "nats-server.log";
const PID_FILE = "nats-server.pid";
const URL_FILE = "nats-server.url";
const POLL_MS = 10;
/** After a crash the server checks its whole store before it listens. */
const START_LIMIT_MS = 600_000;
const STOP_LIMIT_MS = 30_000;

/** Runs a program that ends with this process, in a session of its own so that the terminal's Ctrl-C misses it. */
export function spawnTethered(command: string[]): Omit<ServerProcess, "url"> & { ended(): boolean; stderr(): string } {
  const child = spawn("/bin/sh", tethered(command, "TERM"), {
    detached: true,
    stdio: ["pipe", "ignore", "pipe"],
  });
  let stderr = "";
  let ended = false;
  child.stderr.on("data", (chunk) => stderr = (stderr + chunk).slice(-4096));
  const exited = new Promise((resolve) => {
    child.once("exit", () => child.stdin.destroy());
    child.once("close", (code, signal) => resolve(code ?? signal));
    child.once("error", (error) => {
      stderr = error.message;
      resolve(stderr);
    });
  }).finally(() => ended = true);
  async function stop(): Promise<void> {
    if (ended) return;
    child.kill("SIGTERM");
    child.kill("SIGCONT");
    const cancel = systemClock.after(STOP_LIMIT_MS, () => child.kill("SIGKILL"));
    await exited;
    cancel();
  }
  return { pid: child.pid ?? 0, exited, stop, ended: () => ended, stderr: () => stderr };
}

/**
 * Starts nats-server with this configuration and waits until it is ready. Its store and log go in `folder`. On a full
 * disk it could never log that it is ready, so `isDiskFull` ends the wait.
 */
export async function launchServer(folder: string, config: string, isDiskFull?: () => boolean): Promise<ServerProcess> {
  const binary = findServerBinary(process.env, PLATFORM, folder);
  noteServerVersion(folder, binary);
  const logFile = join(folder, LOG_FILE);
  if (existsSync(logFile)) renameSync(logFile, join(folder, "nats-server.previous.log"));
  rmSync(join(folder, URL_FILE), { force: true });
  writeFileSync(join(folder, CONFIG_FILE), config);
  const child = spawnTethered([binary, "-c", join(folder, CONFIG_FILE), "--store_dir", folder, "--log", logFile]);
  try {
    writeFileSync(join(folder, PID_FILE), String(child.pid));
    for (let waitedMs = 0; waitedMs < START_LIMIT_MS; waitedMs += POLL_MS) {
      const log = readIfThere(logFile);
      if (child.ended()) throw startFailure(binary, `${log}\n${child.stderr()}`, await child.exited);
      const address = /Listening for client connections on (\S+)[^]*Server is ready/.exec(log)?.[1];
      if (address) {
        writeFileSync(join(folder, URL_FILE), `nats://${address}`);
        return { url: `nats://${address}`, pid: child.pid, exited: child.exited, stop: child.stop };
      }
      if (isDiskFull?.()) throw new UsageError(`the NATS server did not start: the disk is full`);
      await sleep(systemClock, POLL_MS);
    }
    throw new UsageError(`the embedded NATS server was not ready after ten minutes; see ${logFile}`);
  } catch (error) {
    await child.stop();
    throw error;
  }
}

/** The URL of the server that is running on a data folder, if one is. */
export function findRunningServer(data: string): string | undefined {
  if (!existsSync(data)) return undefined;
  const folder = realpathSync(data);
  if (!runsIn(folder, Number(readIfThere(join(folder, PID_FILE))))) return undefined;
  return readIfThere(join(folder, URL_FILE)) || undefined;
}

/** Gives a function that reads what the server has logged since it was last called. */
export function followLog(folder: string): () => string {
  const path = join(folder, LOG_FILE);
  let offset = 0;
  return () => {
    const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
    // The server has begun a new file.
    if (size < offset) offset = 0;
    if (size === offset) return "";
    const bytes = Buffer.alloc(size - offset);
    try {
      const file = openSync(path, "r");
      offset += readSync(file, bytes, 0, bytes.length, offset);
      closeSync(file);
    } catch {
      // It is beginning one just now.
    }
    return bytes.toString();
  };
}

/** Waits out the server that a killed process left in `folder`. Call it only while holding the folder's lock. */
export async function retireOrphan(folder: string): Promise<void> {
  const pid = Number(readIfThere(join(folder, PID_FILE)));
  const isThere = (): boolean => runsIn(folder, pid);
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    try {
      if (isThere()) process.kill(pid, signal);
    } catch {
      // It has just left, or is another user's. The checks below tell which.
    }
    const end = systemClock.monotonic() + STOP_LIMIT_MS;
    while (isThere() && systemClock.monotonic() < end) await sleep(systemClock, POLL_MS);
  }
  if (isThere()) throw new UsageError(`an earlier NATS server (process ${pid}) still uses ${folder}; end it first`);
  rmSync(join(folder, PID_FILE), { force: true });
}

/** The id alone proves nothing: it may have been reused, or the folder may be a copy of one that is in use. */
function runsIn(folder: string, pid: number): boolean {
  return pid > 1 && commandLineOf(pid).includes(join(folder, CONFIG_FILE));
}

function commandLineOf(pid: number): string {
  try {
    return process.platform === "linux"
      ? readFileSync(`/proc/${pid}/cmdline`, "utf8")
      : execFileSync("ps", ["-ww", "-o", "args=", "-p", String(pid)], { encoding: "utf8" });
  } catch {
    return ""; // No such process.
  }
}

function startFailure(binary: string, output: string, exit: unknown): UsageError {
  const taken = /listen tcp (\S+): bind: address already in use/.exec(output)?.[1];
  if (taken !== undefined) {
    return new UsageError(
      `the port of ${taken} is already in use: choose another with --listen HOST:PORT, ` +
        `or, if that is a NATS server, use it with --nats nats://${taken}`,
    );
  }
  const reason = /\[FTL\] (.*)/.exec(output)?.[1] ?? (output.trim().split("\n").at(-1) || `it ended with ${exit}`);
  return new UsageError(`the NATS server ${binary} did not start: ${reason}`);
}
