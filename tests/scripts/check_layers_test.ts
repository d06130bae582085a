import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { folderWith } from "../actors/folder.ts";

const SCRIPT = fileURLToPath(new URL("../../scripts/check_layers.mjs", import.meta.url));

const SOUND = {
  "mod.ts": 'export * from "./runtime/node/a.ts";',
  "adapters/a.ts": 'export * from "../runtime/node/a.ts";',
  "runtime/node/a.ts": 'export * from "../jobs/a.ts";',
  "runtime/jobs/a.ts": 'export * from "../base/a.ts";',
  "runtime/base/a.ts": "export type A = 1;",
};

function check(files: Record<string, string>) {
  using folder = folderWith({ ...SOUND, ...files });
  const { status, stdout, stderr } = spawnSync("node", [SCRIPT, folder.path], { encoding: "utf8" });
  return { status, output: stdout + stderr };
}

test("imports that point down pass the check of layers", () => {
  const { status, output } = check({});
  assert.equal(status, 0, output);
});

test("the check of layers names each import that points up or sideways, and each circle, types included", () => {
  const faults = {
    "runtime/base/up.ts": 'import type { A } from "../node/a.ts"; export type B = A;',
    "runtime/base/lazy.ts": 'await import("../../adapters/a.ts");',
    "runtime/base/entry.ts": 'export * from "../../mod.ts";',
    "runtime/partition/sideways.ts": 'export * from "../jobs/a.ts";',
    "actors/io.ts": 'export * from "../adapters/a.ts";',
    "adapters/hen.ts": 'import type { Egg } from "./egg.ts"; export type Hen = Egg[];',
    "adapters/egg.ts": 'import type { Hen } from "./hen.ts"; export type Egg = Hen[];',
  };
  const { status, output } = check(faults);
  assert.deepEqual([status, Object.keys(faults).filter((file) => !output.includes(file))], [1, []], output);
});

test("a folder of the runtime that is in no layer fails the check", () => {
  const { status, output } = check({ "runtime/extra/a.ts": "" });
  assert.deepEqual([status, /runtime\/extra is in no layer/.test(output)], [1, true]);
});
