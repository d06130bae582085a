import { spawn } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const MAIN = fileURLToPath(new URL("../../adapters/cli/main.ts", import.meta.url));

/** Starts a TypeScript file on the runtime that is running the test. Disposing of it kills it. */
export function startScript(
  path: string,
  args: string[] = [],
  options: { cwd?: string; env?: object; input?: string } = {},
) {
  const child = spawn(process.execPath, [..."Deno" in globalThis ? ["run", "-A"] : [], path, ...args], {
    cwd: options.cwd,
    // No test may fetch a server from its makers, whatever this machine lacks.
    env: { ...process.env, NATS_URL: undefined, LINEFINDER_SERVER_MIRROR: "off", NO_COLOR: "1", ...options.env },
  });
  child.stdin.on("error", () => {}).end(options.input ?? "");
  const running = {
    pid: child.pid!,
    stdout: "",
    stderr: "",
    /** Resolves with the exit code, or `null` if a signal ended it. */
    exited: new Promise<number | null>((resolve) => child.on("close", resolve)),
    signal: (name: NodeJS.Signals) =>
      void (child.exitCode === null && child.signalCode === null && process.kill(child.pid!, name)),
    async [Symbol.asyncDispose]() {
      running.signal("SIGKILL");
      await running.exited;
    },
  };
  child.stdout.setEncoding("utf8").on("data", (text) => running.stdout += text);
  child.stderr.setEncoding("utf8").on("data", (text) => running.stderr += text);
  return running;
}

/** Starts `linefinder` with these arguments. */
export function startCli(args: string[], options?: Parameters<typeof startScript>[2]) {
  return startScript(MAIN, args, options);
}

/** Runs `linefinder` to its end. */
export async function runCli(args: string[], options?: Parameters<typeof startScript>[2]) {
  const running = startCli(args, options);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}
