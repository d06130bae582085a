// Installs the peers, then runs the benchmarks on Deno and on Bun.
//   npm run bench                      all but "asking" and "scale"
//   npm run bench -- counter scale     only these
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const run = (command, args, cwd) => execFileSync(command, args, { cwd, stdio: "inherit" });

if (!existsSync("bench/node_modules")) {
  run("npm", ["ci", "--ignore-scripts", "--loglevel=error"], "bench");
}
try {
  run("node_modules/.bin/deno", ["run", "-A", "bench/main.ts", ...process.argv.slice(2)]);
  run("node_modules/.bin/bun", ["bench/main.ts", ...process.argv.slice(2)]);
} catch {
  process.exitCode = 1;
}
