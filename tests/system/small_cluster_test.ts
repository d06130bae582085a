import assert from "node:assert/strict";
import { mkdtempDisposableSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { backUp } from "../../adapters/backups/backup.ts";
import { restore } from "../../adapters/backups/restore.ts";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { launch } from "../../adapters/start.ts";
import { readStored } from "../../runtime/wire/read_stored.ts";
import { ledger } from "../faults/actors.ts";
import { startCluster } from "../support/cluster.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

const settings = { actors: [ledger], partitions: 2, log() {} };

test("three servers of 1 GB hold a namespace, which is backed up and restored there and on a lone server", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-backup-"));
  await using cluster = await startCluster("jetstream { max_file_store: 1GB }");
  const options = { nats: { url: cluster.url }, folder: folder.path, log() {} };
  {
    await using node = await launch({ ...settings, nats: cluster.url });
    await node.client.call(ledger, "a", "note", "kept");
    await backUp(options);
    await node.client.call(ledger, "a", "note", "forgotten");
  }
  await using lone = await startNats();
  await Promise.all(([[cluster.url, 3], [lone.url, 1]] as const).map(async ([url, replicas]) => {
    await restore({ ...options, nats: { url }, replace: true });
    await using node = await launch({ ...settings, nats: url });
    assert.equal(await node.client.call(ledger, "a", "note", "after"), 2);
    const { config } = await (await jetstreamManager(node.broker.connection)).streams.info("lf_inbox");
    assert.deepEqual([config.num_replicas, replicas === 1 || config.max_bytes <= 2 ** 29], [replicas, true]);
  }));
});

test("a reader whose replica gives nothing but heartbeats is moved, and misses nothing", async () => {
  await using cluster = await startCluster();
  const warnings: string[] = [];
  const log = (level: string, message: string) => void (level === "warn" && warnings.push(message));
  const broker = await openBroker({ nats: cluster.url, log, storage: { partitions: 1 } });
  await using _closed = { [Symbol.asyncDispose]: () => broker.close() };
  // A real replica lags only under megabytes a second. To its reader, it looks like a consumer of a quiet subject.
  const { connection } = broker;
  const { request } = connection;
  connection.request = (subject, body, options) => {
    if (!subject.includes(".CONSUMER.CREATE.")) return request.call(connection, subject, body, options);
    connection.request = request;
    const quiet = (text: string) => text.replace("lf.report.busy", "lf.report.quiet");
    return connection.request(quiet(subject), quiet(new TextDecoder().decode(body as Uint8Array)), options);
  };
  await until("a leader", () => broker.append("lf.report.busy", "x").catch(() => false));
  const last = await broker.append("lf.report.busy", "y");
  const read = await Array.fromAsync(readStored(broker, "lf.report.busy"), ({ sequence }) => sequence);
  assert.deepEqual(read, Array.from({ length: last }, (_, index) => index + 1));
  assert.ok(warnings.includes("a replica lags behind its leader; its reader is moved"));
});
