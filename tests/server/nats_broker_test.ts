// What is peculiar to NATS. The contract that the adapter shares with its in-memory twin is tested elsewhere.
import assert from "node:assert/strict";
import { test } from "node:test";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { toText } from "../../runtime/base/text.ts";
import { readStored } from "../../runtime/wire/read_stored.ts";
import { startCluster } from "../support/cluster.ts";
import { freePorts, startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

async function startBroker(config?: string) {
  await using parts = new AsyncDisposableStack();
  const server = parts.use(await startNats({ config }));
  const logged: string[] = [];
  const broker = await openBroker({ nats: server.url, log: (_, message) => void logged.push(message), storage: {} });
  parts.defer(() => broker.close());
  return Object.assign(parts.move(), { server, broker, logged });
}

test("reading goes on after a pull whose bytes run out exactly", async () => {
  await using nats = await startBroker();
  const { broker } = nats;
  const { consumers } = await jetstreamManager(broker.connection);
  // The server counts a message's subject and acknowledgement subject too, so measure them with a name as long.
  const name = "x".repeat("linefinder-".length + 22);
  await broker.append("lf.dead.a", new Uint8Array(500_000));
  await consumers.add("lf_dead", { name, ack_policy: "none" });
  const probe = await broker.connection.request(`$JS.API.CONSUMER.MSG.NEXT.lf_dead.${name}`, "1", {
    noMux: true,
    timeout: 60_000,
  });
  const overhead = probe.subject.length + probe.reply!.length;
  await broker.append("lf.dead.b", new Uint8Array(2 ** 20 + 16_384 - 500_000 - 2 * overhead));
  await broker.append("lf.dead.c", "next");
  for await (const messages of broker.read("lf.dead.*", 1, new AbortController().signal)) {
    if (messages.at(-1)?.subject === "lf.dead.c") break;
  }
});

test("on a cluster, a read succeeds even if its first pull overtakes its consumer", async () => {
  await using cluster = await startCluster();
  for (const { url } of cluster.servers) {
    const broker = await openBroker({ nats: url, log() {}, storage: {} });
    await using _closed = { [Symbol.asyncDispose]: () => broker.close() };
    await until("a leader", () => broker.append("lf.dead.a", "letter").catch(() => false));
    for (let count = 0; count < 50; count++) {
      assert.equal((await Array.fromAsync(readStored(broker, "lf.dead.*"))).length, 1);
    }
  }
});

test("only the stream's own answer acknowledges a write", async () => {
  await using nats = await startBroker();
  const { broker } = nats;
  const { connection } = broker;
  const answers = ["", "OK", "null", '{"ok":true}', '{"error":"no"}'];
  connection.subscribe("lf.nowhere", {
    callback(_, message) {
      for (const answer of [...answers, '{"stream":"lf_nowhere","seq":7}']) message.respond(answer);
    },
  });
  assert.equal(await broker.append("lf.nowhere", "x"), 7);
});

test("a listener that throws loses its own message, and the connection goes on", async () => {
  await using nats = await startBroker();
  const heard: unknown[] = [];
  nats.broker.subscribe("news", ({ data }) => void heard.push(JSON.parse(toText(data))));
  for (const text of ["not JSON", "2"]) nats.broker.publish("news", text);
  await until("the second message", () => heard.length === 1, 30_000);
  assert.deepEqual(nats.logged, ["a message could not be handled, and is dropped"]);
});

test("a document that was deleted by hand is missing, and can be made again", async () => {
  await using nats = await startBroker();
  const { broker } = nats;
  await broker.save("leases", "old", 0);
  await (await new Kvm(broker.connection).open("lf")).delete("leases");
  assert.equal(await broker.load("leases"), undefined);
  assert.deepEqual([await broker.save("leases", "new", 0), await broker.save("leases", "late", 0)], [true, false]);
  assert.equal((await broker.load("leases"))!.text, "new");
});

test("a lone server that takes leaf nodes gets one copy of each stream", async () => {
  await using nats = await startBroker(
    `cluster { name: lone }\nleafnodes { listen: "127.0.0.1:${await freePorts(1)}" }`,
  );
  const inbox = await jetstream(nats.broker.connection).streams.get("lf_inbox");
  assert.equal((await inbox.info()).config.num_replicas, 1);
});
