import assert from "node:assert/strict";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { start } from "../../mod.ts";
import { ledger } from "../faults/actors.ts";
import { freePorts, startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

const settings = { actors: [ledger], partitions: 2, log() {} };

async function startLeaf(hubConfig: string, leafConfig: string) {
  const parts = new AsyncDisposableStack();
  const [port] = await freePorts(1);
  const hub = parts.use(await startNats({ config: `${hubConfig}\nleafnodes { listen: "127.0.0.1:${port}" }` }));
  const remotes = `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`;
  const leaf = parts.use(await startNats({ config: `${leafConfig}\n${remotes}` }));
  const [atHub, atLeaf] = await Promise.all(
    [hub, leaf].map(async ({ url }) => parts.adopt(await connect({ servers: url }), (each) => each.close())),
  );
  let count = 0;
  /** Waits until the leaf knows of everything that the hub listens to. */
  async function linked() {
    const subject = `link.${count++}`;
    atHub.subscribe(subject, { callback: (_, message) => void message.respond() });
    await until("the link", () => atLeaf.request(subject).catch(() => false));
  }
  await linked();
  return Object.assign(parts, { hub, leaf, atLeaf, linked });
}

test("a node on a leaf with no JetStream uses the hub's, by its domain", async () => {
  await using nats = await startLeaf("jetstream { domain: hub }", "jetstream: false");
  const { url } = nats.leaf;
  await assert.rejects(start({ ...settings, nats: url }), /has no JetStream.*nats\.domain/);
  await assert.rejects(start({ ...settings, nats: { url, domain: "hob" } }), /no JetStream domain hob/);
  await assert.rejects(start({ ...settings, nats: { url, domain: "a.>" } }), /nats\.domain must be/);
  for (const count of [1, 2]) {
    await using node = await start({ ...settings, nats: { url, domain: "hub" } });
    assert.equal(await node.client.call(ledger, "a", "note", count), count);
  }
});

test("a node on a leaf with no JetStream uses the hub's, where that is the default domain", async () => {
  const byDefault = 'default_js_domain { "$G": "" }';
  await using nats = await startLeaf(byDefault, `jetstream: false\n${byDefault}`);
  await using node = await start({ ...settings, nats: nats.leaf.url });
  assert.equal(await node.client.call(ledger, "a", "note", 1), 1);
});

test("a leaf with a domain of its own refuses a second set of streams, and can join the first", async () => {
  await using nats = await startLeaf("jetstream { domain: hub }", "jetstream { domain: leaf }");
  {
    await using first = await start({ ...settings, nats: nats.hub.url });
    await first.client.call(ledger, "a", "note", 1);
  }
  await nats.linked();
  await assert.rejects(start({ ...settings, nats: nats.leaf.url }), /another JetStream domain.*nats\.domain/);
  const { streams } = await jetstreamManager(nats.atLeaf);
  assert.deepEqual(await streams.names().next(), []);
  await using node = await start({ ...settings, nats: { url: nats.leaf.url, domain: "hub" } });
  assert.equal(await node.client.call(ledger, "a", "note", 2), 2);
});

test("a second set of streams that is there already is logged as an error", async () => {
  await using nats = await startLeaf("jetstream { domain: hub }", "jetstream { domain: leaf }");
  const errors: string[] = [];
  const log = (level: string, message: string) => void (level === "error" && errors.push(message));
  await (await start({ ...settings, nats: nats.hub.url, log })).close();
  const { streams } = await jetstreamManager(nats.atLeaf);
  await streams.add({ name: "lf_journal", subjects: ["lf.journal.>"] });
  await nats.linked();
  assert.deepEqual(errors, []);
  const broker = await openBroker({ nats: nats.hub.url, log, storage: {} });
  nats.defer(() => broker.close());
  await until("the error", () => errors.some((message) => /two JetStream domains/.test(message)));
  assert.equal((await streams.info("lf_journal")).state.messages, 0);
});
