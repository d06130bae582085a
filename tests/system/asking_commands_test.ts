import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { folderWith } from "../actors/folder.ts";
import { runCli, startCli } from "../support/cli.ts";
import { until } from "../support/until.ts";
import { line, startExchange } from "../operations/exchange.ts";

const linesOf = (stdout: string) => stdout.split("\n").slice(0, -1).map((text) => JSON.parse(text));

test("an operator lists, follows, cancels and edits from the command line, across two nodes", async () => {
  await using exchange = await startExchange(2);
  const { client, server: { url } } = exchange;
  const run = (...args: string[]) => runCli([...args, "--nats", url]);
  using folder = folderWith({ "list.csv": "home_city,msisdn\n591,1\n591,2\n591,3\n" });
  exchange.world.broker.subscribe("hlr.591", ({ reply }) => exchange.world.broker.publish(reply!, ""));
  await using watch = startCli(["watch", "line", "k", "--nats", url]);
  assert.equal((await run("load", join(folder.path, "list.csv"), "--command", "suspend", "--run", "may")).code, 0);
  await client.call("subscriber", "2", "resume", { homeCity: 591 }, { id: "paid" });
  await until("the first state", () => watch.stdout !== "");
  await client.send(line, "k", "stumble", "the ledger is locked", { id: "stuck" });

  await exchange.device("south.1");
  await client.send(line, "busy", "dial", "south.1");
  await client.send(line, "busy", "note", 1, { at: Date.parse("2099-01-01T00:00:00Z") });

  const out = join(folder.path, "out.jsonl");
  const [listed, counted, history, result, inspected, busy, stored, unstored] = await Promise.all([
    run("list", "subscriber", "--where", "status=suspended", "--json"),
    run("list", "subscriber", "--count"),
    run("history", "subscriber", "2", "--json"),
    run("result", "subscriber", "2", "paid", "--json"),
    run("inspect", "line", "k"),
    run("inspect", "line", "busy"),
    run("get", "subscriber", "2", "--stored"),
    run("get", "subscriber", "4", "--stored"),
    run("list", "subscriber", "--prefix", "2", "--out", out),
  ]);
  assert.deepEqual(linesOf(listed.stdout).map(({ key }) => key).sort(), ["1", "3"]);
  assert.deepEqual([JSON.parse(stored.stdout).status, unstored.code, unstored.stdout], ["active", 1, ""]);
  assert.equal(counted.stdout, "3\n");
  assert.deepEqual(linesOf(history.stdout).map(({ command, run }) => [command, run]), [["resume", undefined], [
    "suspend",
    "may",
  ]]);
  assert.equal(result.stdout, '{"status":"active"}\n');
  assert.match(inspected.stdout, /Version +none\n[^]*the ledger is locked\n.*exchange\.ts:\d+/);
  assert.match(busy.stdout, /^STEP .*\nrequest south\.1 +waiting +0\b[^]*^note, not before 2099-01-01/m);
  assert.deepEqual(linesOf(readFileSync(out, "utf8")).map(({ key, state }) => [key, state.status]), [["2", "active"]]);

  assert.equal((await run("cancel", "line", "k")).stdout, "Cancelled stumble, id stuck\n");
  assert.equal((await run("edit", "line", "k", '{"notes":[7]}', "--if-version", "none")).code, 0);
  await exchange.ask("pause", { switch: "north.*" });
  const [again, stale, mistaken, actions, signalled] = await Promise.all([
    run("cancel", "line", "k"),
    run("edit", "line", "k", "{}", "--if-version", "none"),
    run("list", "subscriber", "--where", "status!=active"),
    run("actions", "--json"),
    run("signal", "line", "k", "paid", '{"amount":5}', "--id", "once"),
  ]);
  assert.deepEqual([again.code, stale.code, mistaken.code, signalled.code], [1, 1, 2, 0]);
  assert.match(again.stderr, /nothing was cancelled/);
  assert.match(stale.stderr, /has changed since it was shown/);
  assert.deepEqual(linesOf(actions.stdout).map(({ action }) => action), ["pause", "edit", "cancel"]);
  await until("the edited state", () => linesOf(watch.stdout).length === 2);
  assert.deepEqual(linesOf(watch.stdout), [{ notes: [] }, { notes: [7] }]);
  watch.signal("SIGINT");
  assert.equal(await watch.exited, 0);

  await exchange.leave();
  const [mailboxes, jobs, unfiltered] = await Promise.all([run("inspect"), run("job", "list"), run("dead", "drop")]);
  assert.deepEqual([mailboxes.code, mailboxes.stdout], [1, ""]);
  assert.match(mailboxes.stderr, /cannot know what the mailboxes hold/);
  assert.match(jobs.stderr, /cannot know the jobs/);
  assert.equal(unfiltered.code, 2);
  assert.match(unfiltered.stderr, /say which dead letters/);
});
