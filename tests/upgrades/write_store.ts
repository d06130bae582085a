// Writes a small store with one of everything, as a backup: bun tests/upgrades/write_store.ts FOLDER
// Run it once for each new format version, into a new folder of tests/fixtures. Never write an old one again.
import assert from "node:assert/strict";
import process from "node:process";
import { DiscardPolicy, jetstreamManager } from "@nats-io/jetstream";
import { connect as connectPlainly, headers } from "@nats-io/transport-node";
import { connect, start, subscriber } from "../../mod.ts";
import { range } from "../support/bed.ts";
import { runCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";
import { account, LIST } from "./actors.ts";
import { answerFetches, LONG_KEY, LONG_KEY_COMMANDS, membershipType, orderType, type Outside } from "./orders.ts";

const CENTURY_MS = 100 * 365 * 86_400_000;
const HANGING = ["charge", "/ship", "insert", "renew"];
// A dead letter keeps its stack, which has the paths of whoever runs this.
Error.stackTraceLimit = 0;

await using server = await startNats({ config: "jetstream { sync_interval: always }" });
await using nats = await connectPlainly({ servers: server.url });
const { streams } = await jetstreamManager(nats);
const cli = async (args: string[], input = "") => await runCli([...args, "--nats", server.url], { input });

/** The id of each step that has started, by its name. */
const started = new Map<string, string>();
const outside: Outside = (name, id) => {
  started.set(name, id);
  return HANGING.includes(name) ? new Promise(() => {}) : `${name} before`;
};
using _fetches = answerFetches(outside);
for (const subject of ["bank.check", "hlr.591"]) {
  nats.subscribe(subject, { callback: (_, request) => void request.respond('"checked before"') });
}
const unanswered = nats.subscribe("bank.close", { callback() {} });
nats.subscribe("bank.transfer", {
  callback(_, request) {
    const accepted = headers();
    accepted.set("Lf-Accepted", "86400");
    request.respond("", { headers: accepted });
    started.set("transfer", request.headers!.get("Lf-Request-Id"));
  },
});

const order = orderType(outside);
await using node = await start({
  nats: { url: server.url, syncInterval: 0 },
  actors: [account, order, membershipType(outside)],
  partitions: 2,
  drain: 0,
  switches: { ">": { timeout: "1 minute" } },
  limits: { idMs: CENTURY_MS, journalSlackBytes: 500 },
});
const { client } = node;

await Promise.all(range(LONG_KEY_COMMANDS).map(() => client.call(order, LONG_KEY, "touch")));
for (let entry = 1; entry <= 20; entry++) await client.call(account, "müller.1", "note", entry, { id: `id ${entry}` });
await client.call(subscriber, "0591001", "suspend", { homeCity: 591 });
await cli(["load", "-", "--command", "resume", "--run", "june"], LIST);
await client.call(account, "timers", "remind", Date.UTC(2200, 0));
await client.call(account, "failed", "audit").catch(() => {});
await client.send(account, "busy", "close");
await client.send(account, "busy", "note", "behind it");
await cli(["pause", "account", "paused"]);
await client.send(account, "paused", "note", "held");

await client.call(order, "cron", "yearly");
await client.call(order, "sender", "forward", "sent before");
await client.send(order, "delayed", "note", "in 2200", { at: Date.UTC(2200, 0), id: "far" });
await client.signal(order, "early", "answer", "early");
await client.signal(order, "waitFor", "answer", "first", { id: "first" });
for (const kind of ["run", "fetch", "request", "call", "waitFor"] as const) await client.send(order, kind, kind);
await client.send("membership", "payer", "subscribe");
await Promise.all(["a", "b"].map((entry) => client.send(order, "batched", "batched", entry)));
await until(
  "the open steps",
  () => unanswered.getReceived() > 0 && [...HANGING, "transfer"].every((name) => started.has(name)),
);
await client.send(order, "batched", "batched", "c");
await client.call(order, "ids", "note", Object.fromEntries(started));
await until("the journal to be trimmed", async () => (await streams.info("lf_journal")).state.first_seq > 20);

// What follows is due within five seconds, by when the node must have stopped.
for (const kind of ["sleep", "refusedStep", "retried"] as const) await client.send(order, kind, kind);
await client.send(order, "delayed", "note", "soon", { after: "5 seconds" });
await client.call("membership", "visitor", "begin");
await client.call(account, "timers", "remindSoon");
await until("the refused step", () => started.has("refuse"));

// With no room for it in its stream, a dead letter stays in the outbox.
const { config } = await streams.info("lf_dead");
await streams.update("lf_dead", { max_msgs: 1, discard: DiscardPolicy.New });
await client.call(account, "undelivered", "audit").catch(() => {});
await node.close();
await streams.update("lf_dead", config);

await nats.request("lf.cmd.account.unread.note", '"plain"');
await using late = await connect({ nats: server.url });
await late.send(account, "unread", "note", "batched");

const { code, stderr } = await cli(["backup", process.argv[2]!]);
assert.equal(code, 0, stderr);
