// Both suites compile with Bun. `deno compile` downloads a runtime from outside any registry, which a test must not.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { findServerBinary } from "../../adapters/nats/server_binary.ts";
import { folderWith } from "../actors/folder.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

const PROGRAM = `
import { DatabaseSync } from "node:sqlite";
import { defineActor, start } from ${JSON.stringify(join(ROOT, "mod.ts"))};

const database = new DatabaseSync("people.db");
database.exec("create table if not exists people(name text primary key); replace into people values ('ada')");
database.close();
const greeted = Promise.withResolvers();
const person = defineActor({ type: "person", state: () => ({}), commands: { greet: (ctx) => greeted.resolve(ctx.key) } });
await using node = await start({
  actors: [person],
  jobs: { all: { sources: ["sqlite:people.db"], table: "people", actor: "person", key: "name", command: "greet" } },
  log: (level, message, fields) => level === "error" && greeted.resolve(message + JSON.stringify(fields)),
});
await node.client.call("job", "all", "start");
console.log(await greeted.promise);
`;

test("a compiled executable says how to give it a server, finds one beside it, and reads SQLite", () => {
  using folder = folderWith({ "program.ts": PROGRAM });
  const shipped = join(folder.path, "shipped");
  mkdirSync(shipped);
  const flags = ["--compile", "program.ts", "--outfile", "shipped/program"];
  execFileSync(join(ROOT, "node_modules/.bin/bun"), ["build", ...flags], { cwd: folder.path, stdio: "pipe" });
  const env = { PATH: "", NATS_SERVER_BIN: "", XDG_CACHE_HOME: folder.path };
  const run = () => spawnSync(join(shipped, "program"), { cwd: folder.path, env, encoding: "utf8" });

  const alone = run();
  assert.ok(alone.stderr.includes(`put it on PATH or in ${shipped}, name it in NATS_SERVER_BIN`), alone.stderr);
  assert.equal(alone.status, 1);

  symlinkSync(findServerBinary(), join(shipped, "nats-server"));
  const { stdout, stderr } = run();
  assert.equal(stdout, "ada\n", stderr);
});
