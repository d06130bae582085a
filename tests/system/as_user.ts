// What it takes to try the package as a user gets it, outside the checkout.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, existsSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { folderWith } from "../actors/folder.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** The suite runs on both runtimes, and each tries the package on itself. */
export const RUNTIME = "Deno" in globalThis ? "deno" : "bun";

export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_registry)|NATS_|INIT_CWD)/.test(name)),
  ),
  PATH: [join(ROOT, "node_modules/.bin"), process.env.PATH].join(delimiter),
  LINEFINDER_RUNTIME: RUNTIME,
  LINEFINDER_SERVER_MIRROR: "off",
  NO_COLOR: "1",
};

/** Runs a program to its end, and gives its output. */
export function run(cwd: string, ...[program, ...args]: string[]) {
  return new Promise<string>((resolve, reject) =>
    execFile(
      program,
      args,
      { cwd, env },
      (error, stdout) => error ? reject(new Error(error.message + stdout)) : resolve(stdout),
    )
  );
}

/** The working tree as a fresh clone would have it. */
export function copyOfCheckout() {
  const copy = folderWith();
  const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of String(files).split("\0")) {
    if (file !== "" && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(copy.path, file));
  }
  return copy;
}

/** Packs a copy of the checkout, and gives the tarball's path. */
export async function pack(copy: string) {
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  return join(copy, (await run(copy, "npm", "pack", "--silent")).trim());
}
