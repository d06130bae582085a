import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { Exchange } from "../../adapters/demo/exchange.ts";
import { runCli, startCli } from "../support/cli.ts";
import { until } from "../support/until.ts";

function emptyFolder() {
  const path = mkdtempSync(join(tmpdir(), "linefinder-empty-"));
  return {
    options: { cwd: path, env: { TMPDIR: path } },
    left: () => readdirSync(path).filter((name) => name.includes("linefinder")),
    [Symbol.dispose]: () => rmSync(path, { recursive: true }),
  };
}

test("the demo runs the main job, finds no mismatch, and leaves no file behind", async () => {
  using folder = emptyFolder();
  const { code, stdout } = await runCli(
    ["demo", "--subscribers", "101", "--latency", "0..5", "--json"],
    folder.options,
  );
  const { seconds, ...counts } = JSON.parse(stdout);
  assert.deepEqual([code, counts], [0, { total: 101, done: 101, failed: 0, superseded: 0, mismatches: 0 }]);
  assert.equal(typeof seconds, "number");
  assert.deepEqual(folder.left(), []);
});

test("the demo's check finds the subscribers that a run did not reach", async () => {
  await using exchange = await Exchange.open({ subscribers: 50, latency: [0, 0], log: () => {} });
  assert.equal((await exchange.runMonth(1, AbortSignal.abort(), () => {})).mismatches, 50);
});

test("payers whose suspension is still in the queue are never cut off, and are counted", async () => {
  const switches = { "hlr.*": { inFlight: 25 } };
  await using exchange = await Exchange.open({ subscribers: 4_000, latency: [10, 10], switches, log: () => {} });
  const { payments, mismatches } = await exchange.runMonth(1, new AbortController().signal, () => {});
  assert.deepEqual([payments!.payers, payments!.spared, payments!.cutOff, mismatches], [10, 10, 0, 0]);
});

test("with --watch the console shows a running job, and Ctrl-C leaves nothing behind", async () => {
  using folder = emptyFolder();
  await using demo = startCli(["demo", "--watch", "--http", "127.0.0.1:0"], folder.options);
  const [, url] = await until("the console", () => /console is at (\S+)\. /.exec(demo.stderr));
  await until("some progress", () => /\d% +[1-9][\d,]* rows/.test(demo.stderr));
  assert.match(await (await fetch(url)).text(), /<title>.*Linefinder/);
  demo.signal("SIGINT");
  assert.equal(await demo.exited, 0, demo.stderr);
  assert.doesNotMatch(demo.stderr, /a switch is down/);
  assert.deepEqual(folder.left(), []);
});
