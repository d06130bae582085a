import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import process from "node:process";
import type { Command } from "commander";
import { messageOf, UsageError } from "../../../runtime/base/errors.ts";
import { word } from "../operator_text.ts";
import { starterFiles } from "../starter_files.ts";
import { tell } from "../terminal_text.ts";

const LAUNCHER = "node_modules/linefinder/bin/linefinder.mjs";

/** Adds `init`. */
export function addInit(program: Command): void {
  program.command("init")
    .summary("start a project")
    .description(
      "Write a small project: one actor type, its test and a config file. No file is overwritten; a .gitignore is added to.",
    )
    .argument("[folder]", "where to write it", ".")
    .action(init);
}

function init(folder: string): void {
  const test = "Bun" in globalThis ? "bun test" : "deno test -A";
  try {
    mkdirSync(folder, { recursive: true });
    for (const [name, text] of Object.entries(starterFiles(test))) {
      const path = join(folder, name);
      if (create(path, text)) {
        console.log(`wrote ${path}`);
        continue;
      }
      const added = name === ".gitignore" ? addIgnored(path, text) : [];
      console.log(
        added.length > 0 ? `added ${added.join(" and ")} to ${path}` : `kept ${path}, which was there already`,
      );
    }
  } catch (cause) {
    throw new UsageError(`cannot write a project in ${folder}: ${messageOf(cause)}`, { cause });
  }
  // The name alone is not given, since that would install whatever a registry holds under it.
  const project = installedIn(resolve(folder));
  const install = project !== undefined ? [] : ["npm install TARBALL-OR-GIT-URL   # of Linefinder"];
  // A runtime that npm installed is on PATH only under npx.
  const runTest = process.execPath.split(sep).includes("node_modules") ? `npx ${test}` : test;
  // Deno's own installer makes no command, and npx would then go to the registry too.
  const run = project === undefined || existsSync(join(project, "node_modules", ".bin", "linefinder"))
    ? "npx linefinder"
    : `${"Bun" in globalThis ? "bun" : "deno run -A"} ${word(relative(folder, join(project, LAUNCHER)))}`;
  const steps = [...install, runTest, `${run} serve`, `${run} call counter visits add 1   # meanwhile`];
  tell(`\nNext${folder === "." ? "" : `, in ${folder}`}:\n${steps.map((step) => `  ${step}`).join("\n")}`);
}

/** Says whether the file is new. */
function create(path: string, text: string): boolean {
  try {
    writeFileSync(path, text, { flag: "wx" });
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}

/** Adds the folders that a .gitignore does not name yet, and gives them. One that it names with `!` is its owner's choice. */
function addIgnored(path: string, wanted: string): string[] {
  const text = readFileSync(path, "utf8");
  const folderOf = (line: string): string => line.trim().replace(/^!?(\*\*\/|\/)?|\/\**$/g, "");
  const named = new Set(text.split("\n").map(folderOf));
  const missing = wanted.trim().split("\n").filter((line) => !named.has(folderOf(line)));
  if (missing.length === 0) return [];
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  const start = text === "" || text.endsWith("\n") ? "" : newline;
  appendFileSync(path, start + missing.join(newline) + newline);
  return missing;
}

/** The folder, at or above this one, that has Linefinder in its node_modules. */
function installedIn(folder: string): string | undefined {
  if (existsSync(join(folder, "node_modules", "linefinder"))) return folder;
  return dirname(folder) === folder ? undefined : installedIn(dirname(folder));
}
