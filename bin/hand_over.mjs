// npm and npx start commands under Node, and Linefinder runs on Bun and Deno.
import { spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { constants as os } from "node:os";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** What comes before the script, in order of preference. */
const RUNTIMES = { bun: [], deno: ["run", "-A"] };

const HOW_TO_GET_ONE = `Linefinder runs on Bun or Deno, and neither is in node_modules/.bin or on PATH.
Get one with \`npm install bun\` or \`npm install deno\`, or see https://bun.sh or https://deno.com.`;

/** Runs a script on Bun or Deno in this process's stead: signals go to it, and its exit code comes back. */
export function handOver(script, args) {
  const path = fileURLToPath(script);
  const wanted = process.env.LINEFINDER_RUNTIME || undefined;
  if (wanted !== undefined && !Object.hasOwn(RUNTIMES, wanted)) {
    fail(`LINEFINDER_RUNTIME must be bun or deno, but is ${JSON.stringify(wanted)}`);
    return;
  }
  const runtime = findRuntime(wanted === undefined ? Object.keys(RUNTIMES) : [wanted], dirname(path));
  if (runtime === undefined) {
    fail(wanted ? `LINEFINDER_RUNTIME is ${wanted}, which is not in node_modules/.bin or on PATH` : HOW_TO_GET_ONE);
    return;
  }

  // Before the runtime starts, or a signal in between would end this process and leave that one running.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  const child = spawn(runtime.program, [...RUNTIMES[runtime.name], path, ...args], { stdio: "inherit" });
  child.on("error", (error) => fail(`cannot start ${runtime.program}: ${error.message}`));
  child.on("exit", (code, signal) => process.exitCode = code ?? 128 + os.signals[signal]);
}

/** The project's own runtime comes first, since that is the version its author chose. */
function findRuntime(names, home) {
  const projects = [...ancestors(process.cwd()), ...ancestors(home)];
  const onPath = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  const suffix = process.platform === "win32" ? ".exe" : "";
  return [...projects.map((folder) => join(folder, "node_modules", ".bin")), ...onPath]
    .flatMap((folder) => names.map((name) => ({ name, program: join(folder, name + suffix) })))
    .find(({ program }) => isProgram(program));
}

function ancestors(folder) {
  return dirname(folder) === folder ? [folder] : [folder, ...ancestors(dirname(folder))];
}

function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function fail(message) {
  console.error(`linefinder: ${message}`);
  process.exitCode = 2;
}
