import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { runCli, startCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";
import { folderWith } from "./folder.ts";

test("init writes a project that serve runs as it is", async () => {
  using folder = folderWith();
  const { code, stderr } = await runCli(["init", "new/project"], { cwd: folder.path });
  assert.equal(code, 0, stderr);
  assert.match(stderr, /Next, in new\/project:\n {2}npm install/);
  const cwd = join(folder.path, "new/project");
  assert.deepEqual(readdirSync(cwd).sort(), [
    ".gitignore",
    "actors.ts",
    "actors_test.ts",
    "linefinder.toml",
    "package.json",
  ]);

  await using nats = await startNats();
  await using serve = startCli(["serve", "--nats", nats.url, "--http", "off"], { cwd });
  await until("the node", () => /Linefinder is ready|linefinder: /.test(serve.stderr));
  const call = await runCli(["call", "--nats", nats.url, "counter", "visits", "add", "2"], { cwd });
  assert.equal(call.stdout.trim(), "2", serve.stderr + call.stderr);
});

test("init keeps the files that are there, and writes the rest", async () => {
  using folder = folderWith({ "actors.ts": "mine", "package.json": "{}", "node_modules/linefinder/mod.ts": "" });
  const { code, stdout, stderr } = await runCli(["init"], { cwd: folder.path });
  // With no command in node_modules/.bin, npx would look the name up in a registry.
  assert.match(stderr, /(bun|deno run -A) node_modules\/linefinder\/bin\/linefinder\.mjs serve/);
  assert.equal(code, 0);
  assert.match(stdout, /kept actors\.ts, which was there already\nwrote actors_test\.ts/);
  assert.equal(readFileSync(join(folder.path, "actors.ts"), "utf8"), "mine");
  assert.equal(readFileSync(join(folder.path, "package.json"), "utf8"), "{}");
});

test("init adds to a .gitignore what it lacks, once", async () => {
  using folder = folderWith({ ".gitignore": "/node_modules\r\n# linefinder-data\r\n.env" });
  const first = await runCli(["init"], { cwd: folder.path });
  assert.match(first.stdout, /added linefinder-data\/ to \.gitignore/);
  const second = await runCli(["init"], { cwd: folder.path });
  assert.match(second.stdout, /kept \.gitignore/);
  assert.equal(
    readFileSync(join(folder.path, ".gitignore"), "utf8"),
    "/node_modules\r\n# linefinder-data\r\n.env\r\nlinefinder-data/\r\n",
  );
});

test("init says why it cannot write", async () => {
  using folder = folderWith({ file: "" });
  const { code, stderr } = await runCli(["init", "file"], { cwd: folder.path });
  assert.match(stderr, /^linefinder: cannot write a project in file: /);
  assert.equal(code, 2);
});
