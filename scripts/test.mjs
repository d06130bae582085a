// Runs one suite on Deno and on Bun side by side, and ends with the totals.
//   node scripts/test.mjs            everything but tests/system
//   node scripts/test.mjs PATH...    only the test files in these files or folders
import { spawn } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { stripVTControlCharacters } from "node:util";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
// No test may fetch a server from its makers, whatever this machine lacks.
process.env.LINEFINDER_SERVER_MIRROR = "off";

const runtimes = {
  deno: { args: ["test", "-A", "--no-check"], passed: /\| (\d+) passed/g, failed: /\| (\d+) failed/g },
  bun: { args: ["test", "--timeout", "300000"], passed: /^ *(\d+) pass$/gm, failed: /^ *(\d+) fail$/gm },
};

function testFiles(path) {
  if (!statSync(path).isDirectory()) return path.endsWith("_test.ts") ? [`./${path}`] : [];
  return readdirSync(path).sort().flatMap((name) => testFiles(join(path, name)));
}

/** One runtime's output. It is held back until `show` is called, so that the two are not mixed up. */
class Output {
  text = "";
  #shown = false;

  add(chunk) {
    this.text += chunk;
    if (this.#shown) process.stdout.write(chunk);
  }

  show() {
    if (!this.#shown) process.stdout.write(this.text);
    this.#shown = true;
  }
}

function start(name, files) {
  const output = new Output();
  output.add(`\n=== ${name} ===\n`);
  const child = spawn(join("node_modules", ".bin", name), [...runtimes[name].args, ...files], {
    stdio: ["ignore", "pipe", "pipe"],
  });
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (text) => output.add(text));
  child.on("error", (error) => output.add(`${name} did not start: ${error.message}\n`));
  const exited = new Promise((resolve) => child.on("close", resolve));
  return { name, child, output, exited };
}

function countResults(name, text, code) {
  const { passed, failed } = runtimes[name];
  const last = (pattern) => Number([...stripVTControlCharacters(text).matchAll(pattern)].at(-1)?.[1] ?? 0);
  // A crash, or a run that found no test, is a failure even though no test reported one.
  return { passed: last(passed), failed: Math.max(last(failed), code !== 0 || last(passed) === 0 ? 1 : 0) };
}

const paths = process.argv.slice(2);
const files = paths.length > 0
  ? paths.flatMap(testFiles)
  : testFiles("tests").filter((file) => !file.startsWith(`./${join("tests", "system")}`));
const runs = Object.keys(runtimes).map((name) => start(name, files));
// A run that is cut short must still show what was held back, since that may be where it hung.
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    for (const { child, output } of runs) {
      output.show();
      child.kill(signal);
    }
  });
}

const total = { passed: 0, failed: 0 };
const summary = [];
for (const { name, output, exited } of runs) {
  output.show();
  const code = await exited;
  const result = countResults(name, output.text, code);
  total.passed += result.passed;
  total.failed += result.failed;
  summary.push(`${name}: ${result.failed === 0 ? "ok" : "FAILED, see above"}`);
}
console.log(`\n${summary.join("\n")}`);
console.log(`\n${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed === 0 ? 0 : 1;
