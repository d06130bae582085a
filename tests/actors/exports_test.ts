import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { startScript } from "../support/cli.ts";

const root = new URL("../../", import.meta.url);
const sourceOf = (url: URL) => readFileSync(url, "utf8").replace(/\/\*\*[^]*?\*\//g, "");

/** Read from the text, since types leave nothing to see at run time. */
function exportsOf(file: string) {
  const source = sourceOf(new URL(file, root));
  assert.doesNotMatch(source, /export (type )?\*/);
  const listed = [...source.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, names]) => names.split(","));
  const declared = [...source.matchAll(/^export (?:async )?\w+ (\w+)/gm)].map(([, name]) => name);
  return [...listed, ...declared].map((name) => name.trim().split(" ").at(-1)).filter(Boolean).sort();
}

// A name can be added to these lists, but never taken off.
const PROMISED = {
  "mod.ts": `Actor Batcher BlockingQueue Client ClosedError CommandError Context Interceptor KeyedExecutor OverflowError
    PriorityQueue RequestError RetryLater RunningNode SharedRing Source SourceKind StartOptions TerminalError ThreadError ThreadPool
    TimeoutError
    connect contextOf createIngress defineActor defineMachineActor start subscriber`,
  "client.ts": "Client CommandError RequestError RetryLater TerminalError TimeoutError connect createIngress",
  "testing.ts": "Device DeviceRequest Test TestOptions startTest",
};
for (const [file, names] of Object.entries(PROMISED)) {
  test(`${file} exports just what is promised`, () => assert.deepEqual(exportsOf(file), names.split(/\s+/).sort()));
}

/** The packages that a file loads when it is imported, however indirectly. */
function packagesOf(url: URL, seen = new Set<string>()): string[] {
  if (seen.has(url.href)) return [];
  seen.add(url.href);
  const imports = sourceOf(url).matchAll(/^(?:import|export) (?!type )(?:[^;"]*? from )?"([^"]+)";/gm);
  return [...imports].flatMap(([, name]) => name.startsWith(".") ? packagesOf(new URL(name, url), seen) : [name]);
}

test("importing the library loads no database driver, parser or HTTP server", () => {
  const loaded = new Set(packagesOf(new URL("mod.ts", root)));
  assert.ok(loaded.has("@nats-io/jetstream"));
  const allowed = /^(@nats-io\/|effect\/|xstate$|node:(?!http|sqlite))/;
  assert.deepEqual([...loaded].filter((name) => !allowed.test(name)), []);
});

test("importing the client loads nothing but the NATS client", () => {
  const loaded = packagesOf(new URL("client.ts", root));
  assert.ok(loaded.includes("@nats-io/jetstream"));
  assert.deepEqual(loaded.filter((name) => !/^(@nats-io\/|node:)/.test(name)), []);
});

test("importing the library starts nothing, so a program that only imports it ends by itself", async () => {
  await using script = startScript(fileURLToPath(new URL("only_imports.ts", import.meta.url)));
  assert.equal(await script.exited, 0, script.stderr);
  assert.equal(script.stdout + script.stderr, "[]\n");
});
