import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { connect } from "@nats-io/transport-node";
import { type Client, start, subscriber } from "../../mod.ts";
import { runCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { restoreSnapshot } from "../support/snapshots.ts";
import { until } from "../support/until.ts";
import { account, LIST } from "./actors.ts";
import { answerFetches, LONG_KEY, LONG_KEY_COMMANDS, membershipType, orderType, type Outside } from "./orders.ts";

const FIXTURES = new URL("../fixtures/", import.meta.url);
const limits = { idMs: 100 * 365 * 86_400_000 };

async function cli(url: string, ...args: string[]) {
  const { code, stderr } = await runCli([...args, "--nats", url]);
  assert.equal(code, 0, stderr);
}

function historiesOf(client: Client, type: string) {
  const history = async (key: string) => (await client.state(type, key) as { history: unknown[] }).history;
  const settles = async (key: string, expected: unknown[]) => {
    await until(`the history of ${key}`, async () => (await history(key)).length >= expected.length);
    assert.deepEqual(await history(key), expected);
  };
  return { history, settles };
}

/** Checks and finishes the work that the stores of all versions have. `held` waits behind a pause. */
async function finishAccounts(url: string, client: Client, held: string[]) {
  const { history, settles } = historiesOf(client, "account");
  assert.equal(await client.call(account, "müller.1", "note", "a repeat", { id: "id 7" }), 7);
  await settles("müller.1", Array.from({ length: 20 }, (_, index) => index + 1));
  assert.equal((await client.state(subscriber, "0591001")).status, "suspended");
  await settles("timers", ["overdue"]);
  assert.equal(await client.call(account, "timers", "reminder"), Date.UTC(2200, 0));
  await settles("busy", ["checked before", "bank.close now", "behind it"]);
  await settles("unread", ["plain", "batched"]);

  const load = ["load", "-", "--command", "resume", "--run", "june", "--json", "--nats", url];
  const { status, done, refused } = JSON.parse((await runCli(load, { input: LIST })).stdout);
  assert.deepEqual({ status, done, refused }, { status: "done", done: 1, refused: 1 });

  await client.call(account, "failed", "note", "put right");
  await cli(url, "dead", "retry", "--code", "rejected");
  await settles("failed", ["put right", "audited"]);
  assert.deepEqual(await history("paused"), []);
  await cli(url, "resume", "account", "paused");
  await settles("paused", held);
}

test("a store of format version 1 opens whole", async () => {
  await using server = await startNats();
  await using nats = await connect({ servers: server.url });
  const store = new URL("store_v1/", FIXTURES);
  for (const name of readdirSync(store)) {
    const { config, state, archive } = JSON.parse(readFileSync(new URL(name, store), "utf8"));
    await restoreSnapshot(nats, { config, state, chunks: [Buffer.from(archive, "base64")] });
  }
  nats.subscribe("bank.*", { callback: (_, request) => void request.respond(`"${request.subject} now"`) });
  await nats.flush();
  await using node = await start({ nats: server.url, actors: [account], limits });
  await finishAccounts(server.url, node.client, ["held"]);
});

test("a store of format version 2 opens whole, and its open steps go on", async () => {
  await using server = await startNats();
  await using nats = await connect({ servers: server.url });
  await cli(server.url, "restore", fileURLToPath(new URL("store_v2", FIXTURES)));
  const asked = new Map<string, string>();
  const outside: Outside = (name, id) => {
    asked.set(name, id);
    return `${name} now`;
  };
  using _fetches = answerFetches(outside);
  nats.subscribe("bank.*", { callback: (_, request) => void request.respond(`"${outside(request.subject, "")}"`) });
  await nats.flush();
  const [order, membership] = [orderType(outside), membershipType(outside)];
  await using node = await start({ nats: server.url, actors: [account, order, membership], limits, log() {} });
  const { client } = node;
  const { history, settles } = historiesOf(client, "order");
  const accounts = historiesOf(client, "account");
  const [ids] = await history("ids") as Record<string, string>[];

  await settles("run", ["reserve before", "charge now"]);
  await settles("fetch", ["/quote before", "/ship now"]);
  await settles("batched", [["a", "b"], ["c"]]);
  assert.deepEqual([asked.get("charge"), asked.get("/ship")], [ids.charge, ids["/ship"]]);
  await client.complete(ids.transfer, "transferred");
  await settles("request", ["checked before", "transferred"]);
  await settles("sleep", ["slept"]);
  await settles("refusedStep", ["refuse before", "attempt 2"]);
  await settles("retried", ["attempt 2"]);
  await client.signal(order, "waitFor", "answer", "a repeat", { id: "first" });
  await client.signal(order, "waitFor", "answer", "second");
  await settles("waitFor", ["first", "second"]);

  for (const [key, value] of [["payer", "member"], ["visitor", "lapsed"]]) {
    await until(`the ${key} to be ${value}`, async () => (await client.state(membership, key)).value === value);
  }

  await settles("delayed", ["soon"]);
  assert.equal(await client.cancel(order, "delayed", "far"), true);
  assert.match(new Date((await client.call(order, "cron", "nextYear"))!).toISOString(), /-12-31T16:00:00/);
  assert.equal((await Array.fromAsync(client.history(order, LONG_KEY))).length, LONG_KEY_COMMANDS);

  await client.call(account, "undelivered", "note", "put right");
  await finishAccounts(server.url, client, ["held", "called"]);
  await accounts.settles("undelivered", ["put right", "audited"]);
  await accounts.settles("forwarded", ["sent before"]);
  await settles("call", [1, 2]);
  await accounts.settles("called", ["once"]);

  await client.signal(order, "early", "answer", "late");
  await client.signal(order, "early", "answer", "later");
  await client.call(order, "early", "waitFor");
  // Once the store is 30 days old, its early signal may have become a dead letter instead.
  const hasExpired = (await history("early"))[0] !== "early";
  await settles("early", hasExpired ? ["late", "later"] : ["early", "late"]);
  if (hasExpired) {
    const letters = async () => (await runCli(["dead", "list", "--nats", server.url])).stdout;
    await until("the signal's dead letter", async () => (await letters()).includes("early signal:answer"));
  }
  assert.deepEqual([...asked.keys()].sort(), ["/ship", "bank.close", "charge", "insert", "renew"]);
});
