// Servers and accounts as people have them: a node runs on each, or refuses it and names the setting at fault.
import assert from "node:assert/strict";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { launch } from "../../adapters/start.ts";
import { readStored } from "../../runtime/wire/read_stored.ts";
import { ledger } from "../faults/actors.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

const MB = 2 ** 20;
const account = (limits: string) =>
  `accounts { A { jetstream { ${limits} }, users: [{ user: a, password: a }] } }\nno_auth_user: a`;

async function serverWith(config: string) {
  const parts = new AsyncDisposableStack();
  const server = parts.use(await startNats({ config }));
  const nats = parts.adopt(await connect({ servers: server.url }), (connection) => connection.close());
  const { streams } = await jetstreamManager(nats, { checkAPI: false });
  const logged: string[] = [];
  const log = (level: string, ...line: unknown[]) => void (level !== "debug" && logged.push(JSON.stringify(line)));
  return Object.assign(parts, {
    server,
    nats,
    streams,
    logged,
    start: (options = {}) => launch({ nats: server.url, actors: [ledger], partitions: 2, log, ...options }),
    names: async () => (await streams.names().next()).sort(),
    inbox: () => streams.info("lf_inbox"),
    /** Publishes commands until one is refused, and counts the others. */
    async fill(bytes: number) {
      const body = JSON.stringify("x".repeat(bytes));
      for (let count = 0;; count++) {
        const answer = await nats.request(`lf.cmd.ledger.k${count}.note`, body, { timeout: 60_000 });
        if (answer.string().includes('"error"')) return count;
      }
    },
  });
}

for (
  const [name, config, mostBytes] of [
    ["max_file_store: 2GB", "jetstream { max_file_store: 2GB }", 512 * MB],
    ["an account's max_file", account("max_file: 100MB"), 25 * MB],
    ["disk_max_stream_bytes", account("disk_max_stream_bytes: 64MB"), 64 * MB],
    ["max_bytes_required", account("max_bytes_required: true, max_file: 1GB"), 256 * MB],
    [
      "max_bytes_required and a cap on each stream, in a small store",
      `jetstream { max_file_store: 200MB }\n${account("max_bytes_required: true, disk_max_stream_bytes: 64MB")}`,
      64 * MB,
    ],
    [
      "a user who may not ask about the account",
      'authorization { users: [{ user: a, password: a, permissions: { publish: { deny: ["$JS.API.INFO", "$JS.API.STREAM.NAMES"] } } }] }\nno_auth_user: a',
      2048 * MB,
    ],
    ["max_request_batch", "jetstream { max_file_store: 8GB, limits { max_request_batch: 1000 } }", 2048 * MB],
  ] as const
) {
  test(`a node fits itself to ${name}, and so does the next`, async () => {
    await using nats = await serverWith(config);
    for (const count of [1, 2]) {
      await using node = await nats.start();
      assert.equal(await node.client.call(ledger, "a", "note", count), count);
    }
    const { max_bytes } = (await nats.inbox()).config;
    assert.ok(max_bytes <= mostBytes && max_bytes > mostBytes / 4, `the inbox has ${max_bytes}`);
    for await (const { config } of nats.streams.list()) {
      assert.doesNotMatch(config.name, /probe/);
      assert.ok(config.max_bytes < 0 || config.discard === "new", `${config.name} would drop messages`);
    }
  });
}

test("publishers that fill a small store while no node runs leave room to drain it", async () => {
  await using nats = await serverWith("jetstream { max_file_store: 8500KB }");
  await (await nats.start()).close();
  const accepted = await nats.fill(50_000);
  assert.ok(accepted > 20 && accepted * 50_000 < 8_500_000 / 3, `${accepted} were accepted`);
  await using node = await nats.start();
  await until("an empty inbox", async () => (await nats.inbox()).state.messages === 0);
  assert.equal(await node.client.call(ledger, `k${accepted - 1}`, "note", "after"), 2);
});

test("an inbox that the first release let take the whole store is made smaller", async () => {
  await using nats = await serverWith("jetstream { max_file_store: 33MB }");
  await (await nats.start()).close();
  const metadata = { "linefinder.format": "1", "linefinder.partitions": "2" };
  await nats.streams.update("lf_inbox", { max_bytes: 32 * MB, metadata });
  await (await nats.start()).close();
  const { config } = await nats.inbox();
  assert.deepEqual([config.max_bytes <= 17 * MB, config.metadata?.["linefinder.format"]], [true, "1"]);
});

test("a fitted inbox grows when there is room, and keeps a size that an operator gave it", async () => {
  await using nats = await serverWith("jetstream { max_file_store: 1GB }");
  await nats.streams.add({ name: "other", max_bytes: 1000 * MB });
  const sizeAfterStart = async () => (await (await nats.start()).close(), (await nats.inbox()).config.max_bytes);
  assert.ok(await sizeAfterStart() <= 6 * MB);
  await nats.streams.delete("other");
  assert.ok(await sizeAfterStart() > 128 * MB);
  await nats.streams.update("lf_inbox", { max_bytes: 900 * MB });
  assert.equal(await sizeAfterStart(), 900 * MB);
});

test("a lower inboxBytes drops no command that is waiting", async () => {
  await using nats = await serverWith("");
  await (await nats.start({ inboxBytes: 100_000 })).close();
  const accepted = await nats.fill(10_000);
  await (await openBroker({ nats: nats.server.url, log() {}, storage: { inboxBytes: 20_000 } })).close();
  const { config, state } = await nats.inbox();
  assert.deepEqual([config.max_bytes, state.messages], [20_000, accepted]);
});

test("a store that others have filled is named, the node is not ready, and it goes on when there is room", async () => {
  await using nats = await serverWith("jetstream { max_file_store: 8MB }");
  await using node = await nats.start();
  await nats.streams.add({ name: "other", subjects: ["other"] });
  const fill = () => nats.nats.request("other", new Uint8Array(MB / 2), { timeout: 60_000 });
  await until("a full store", async () => (await fill()).string().includes('"error"'));
  const named = /cannot renew the lease.*max_file_store/;
  await until("the warning", () => nats.logged.some((line) => named.test(line)));
  await assert.rejects(node.broker.append("lf.dead.x", ""), { kind: "full", message: /max_file_store/ });
  assert.equal(node.node.ready, false);
  await nats.streams.purge("other");
  assert.equal(await node.client.call(ledger, "a", "note", 1), 1);
});

test("a refusal names its cause, and leaves nothing behind", async () => {
  for (
    const [config, cause] of [
      [account("max_streams: 5"), /max_streams allows, and a namespace needs \d+/],
      [account("max_consumers: 10"), /max_consumers is 10, and 16 partitions need 17/],
      ["jetstream { max_file_store: 1MB }", /no room .* max_file_store/],
    ] as const
  ) {
    await using nats = await serverWith(config);
    await assert.rejects(nats.start({ partitions: 16 }), { name: "UsageError", message: cause });
    assert.deepEqual(await nats.names(), []);
  }
});

test("someone else's stream or bucket in a namespace's way is refused, and left as it is", async () => {
  await using nats = await serverWith("");
  await nats.streams.add({ name: "audit", subjects: ["a.cmd.orders.>"] });
  await nats.streams.add({ name: "b_dead", subjects: ["elsewhere"] });
  await (await new Kvm(nats.nats).create("c")).put("leases", "theirs");
  await new Kvm(nats.nats).create("d", { allow_direct: false });
  const causes = { a: /audit overlaps a\.cmd\.>/, b: /b_dead is not Linefinder's/, c: /bucket c is/, d: /bucket d is/ };
  for (const [namespace, message] of Object.entries(causes)) {
    await assert.rejects(nats.start({ namespace }), { name: "UsageError", message });
  }
  assert.deepEqual(await nats.names(), ["KV_c", "KV_d", "audit", "b_dead"]);
});

test("the first release's bucket is taken up again after its streams were deleted", async () => {
  await using nats = await serverWith("");
  await (await nats.start()).close();
  await nats.streams.update("KV_lf", { metadata: {} });
  for (const name of await nats.names()) if (name !== "KV_lf") await nats.streams.delete(name);
  await (await openBroker({ nats: nats.server.url, log() {}, storage: { partitions: 2 } })).close();
  assert.ok((await nats.names()).includes("lf_inbox"));
});

test("nodes that start together in a small store make one namespace", async () => {
  await using nats = await serverWith("jetstream { max_file_store: 100MB }");
  const open = () =>
    openBroker({ nats: nats.server.url, log: (...line) => assert.notEqual(line[0], "error"), storage: {} });
  for (const broker of await Promise.all([open(), open(), open(), open()])) await broker.close();
  assert.ok((await nats.inbox()).config.max_bytes <= 25 * MB);
  assert.doesNotMatch(String(await nats.names()), /probe/);
});

test("a node whose inbox takes no more readers is not ready, says why, and is ready once it does", async () => {
  await using nats = await serverWith("");
  await (await nats.start()).close();
  const { config } = await nats.inbox();
  await nats.streams.delete("lf_inbox");
  await nats.streams.add({ ...config, max_consumers: 3 });
  const { consumers } = await jetstreamManager(nats.nats);
  for (const durable_name of "abc") await consumers.add("lf_inbox", { durable_name, ack_policy: "explicit" });
  await using node = await nats.start();
  await until("the warning", () => nats.logged.some((line) => /cannot read the inbox.*max_consumers/.test(line)));
  assert.deepEqual([node.node.lease.held, node.node.ready], [true, false]);
  for (const name of "abc") await consumers.delete("lf_inbox", name);
  assert.equal(await node.client.call(ledger, "a", "note", 1), 1);
  await until("readiness", () => node.node.ready);
});

for (const [partitions, bytes] of [[10, 7 * MB], [80, 900_000]]) {
  test(`${partitions} readers of a backlog stay within the pending limit, with max_payload: 8MB`, async () => {
    await using nats = await serverWith("max_payload: 8MB");
    const broker = await openBroker({ nats: nats.server.url, log() {}, storage: { partitions } });
    nats.defer(() => broker.close());
    const filters = Array.from({ length: partitions }, (_, index) => `lf.in.${index}.v1`);
    for (const filter of filters) await broker.append(filter, new Uint8Array(bytes));
    // What the server may send at once is what has been asked for, whether or not this process keeps up with it.
    let [asked, mostAsked] = [0, 0];
    const { connection } = broker;
    const publish = connection.publish.bind(connection);
    const open = new Map<string, number>();
    connection.publish = (subject, data, options) => {
      if (subject.includes(".MSG.NEXT.") || subject.includes(".DELETE.")) {
        const reader = subject.split(".").at(-1)!;
        const pulled = data === "" ? 0 : JSON.parse(data as string).max_bytes ?? bytes;
        asked += pulled - (open.get(reader) ?? 0);
        open.set(reader, pulled);
        mostAsked = Math.max(mostAsked, asked);
      }
      publish(subject, data, options);
    };
    const count = async (filter: string) => (await Array.fromAsync(readStored(broker, filter), () => 1)).length;
    assert.deepEqual(await Promise.all(filters.map(count)), filters.map(() => 1));
    assert.ok(mostAsked < 64 * MB && broker.reconnects === 0, `${mostAsked} bytes were asked for`);
  });
}
