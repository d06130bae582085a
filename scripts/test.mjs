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

/** How much of what a runtime says of its failures is repeated at the end. */
const RECAP_LENGTH = 5_000;

const runtimes = {
  deno: {
    args: ["test", "-A", "--no-check"],
    passed: /\| (\d+) passed/g,
    failed: /\| (\d+) failed/g,
    failures: /^ ERRORS $[^]*/gm,
  },
  bun: {
    args: ["test", "--timeout", "300000"],
    passed: /^ *(\d+) pass$/gm,
    failed: /^ *(\d+) fail$/gm,
    // An error stands above the name of its test.
    failures: /(^(?!\(pass\)|\(fail\)).*\n){0,60}^\(fail\).*/gm,
  },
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
  const last = (pattern) => Number([...text.matchAll(pattern)].at(-1)?.[1] ?? 0);
  // A crash, or a run that found no test, is a failure even though no test reported one.
  return { passed: last(passed), failed: Math.max(last(failed), code !== 0 || last(passed) === 0 ? 1 : 0) };
}

/** What went wrong, for the end of the output: a long log is often read, or kept, only from there. */
function recap(name, text) {
  const failures = text.match(runtimes[name].failures)?.join("\n") ?? text.slice(-RECAP_LENGTH);
  const cut = failures.length > RECAP_LENGTH ? "\n(there is more above)" : "";
  return `=== what failed on ${name} ===\n${failures.slice(0, RECAP_LENGTH).trim()}${cut}\n`;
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
const recaps = [];
const summary = [];
for (const { name, output, exited } of runs) {
  output.show();
  const code = await exited;
  const text = stripVTControlCharacters(output.text);
  const result = countResults(name, text, code);
  if (result.failed > 0) recaps.push(recap(name, text));
  total.passed += result.passed;
  total.failed += result.failed;
  summary.push(`${name}: ${result.failed === 0 ? "ok" : "FAILED, see above"}`);
}
console.log(`\n${[...recaps, ...summary].join("\n")}`);
console.log(`\n${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed === 0 ? 0 : 1;
