// Checks that imports point down the layers, and that no files import each other in a circle, types included.
// oxlint does the checking. It has a parser of its own, whereas dependency-cruiser and madge need TypeScript's API.
//   node scripts/check_layers.mjs [FOLDER]    by default this checkout
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** Top to bottom. A folder imports only from the lines below it, and not from its neighbours on the same line. */
const LAYERS = [
  ["adapters"],
  ["actors"],
  ["runtime/operations"],
  ["runtime/node"],
  ["runtime/partition", "runtime/jobs"],
  ["runtime/steps", "runtime/client", "runtime/statecharts"],
  ["runtime/actor", "runtime/journal", "runtime/switches"],
  ["runtime/wire", "runtime/executor"],
  ["runtime/scheduling"],
  ["runtime/queues"],
  ["runtime/base"],
];

const checkout = fileURLToPath(new URL("..", import.meta.url));
process.chdir(process.argv[2] ?? checkout);

/** The files beside these folders are the package's entry points, which stand above every layer. */
const entryPoints = readdirSync(".").filter((name) => name.endsWith(".ts"));

function rulesFor(folder, line) {
  const forbidden = LAYERS.slice(0, line + 1).flat().filter((other) => other !== folder);
  const names = forbidden.map((other) => `${other}/|${other.replace("runtime/", "")}/`);
  const patterns = [{
    regex: `^(\\.\\./)+(${names.join("|") || "$^"})`,
    message: `${folder} may import only from the layers below it: see docs/architecture.md.`,
  }];
  if (folder.startsWith("runtime/")) {
    const message = "The package's entry points stand above the runtime.";
    patterns.push({ regex: `^(linefinder(/|$)|(\\.\\./){2,}(${entryPoints.join("|") || "$^"})$)`, message });
  }
  return { files: [`**/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

const unplaced = readdirSync("runtime").map((name) => `runtime/${name}`).filter((path) =>
  !LAYERS.flat().includes(path)
);
if (unplaced.length > 0) {
  console.error(`${unplaced.join(", ")} is in no layer: give it a line in scripts/check_layers.mjs`);
  process.exit(1);
}

const scratch = mkdtempSync(join(tmpdir(), "linefinder-layers-"));
const config = join(scratch, "oxlint.json");
writeFileSync(
  config,
  JSON.stringify({
    plugins: ["import"],
    categories: { correctness: "off" },
    rules: { "import/no-cycle": ["error", { ignoreTypes: false }], "import/no-self-import": "error" },
    overrides: LAYERS.flatMap((folders, line) => folders.map((folder) => rulesFor(folder, line))),
  }),
);
const sources = ["adapters", "actors", "runtime", ...entryPoints].filter(existsSync);
const oxlint = join(checkout, "node_modules", ".bin", "oxlint");
const { status, error } = spawnSync(oxlint, ["--config", config, ...sources], { stdio: "inherit" });
rmSync(scratch, { recursive: true });
if (error) console.error(`oxlint did not start (${error.message}): run node scripts/install.mjs`);
process.exitCode = status === 0 ? 0 : 1;
