import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, mkdirSync, mkdtempDisposableSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { backUp } from "../../adapters/backups/backup.ts";
import { restore } from "../../adapters/backups/restore.ts";
import { uploadStream } from "../../adapters/backups/stream_transfer.ts";
import { defineActor, start, subscriber } from "../../mod.ts";
import { runCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { takeSnapshot } from "../support/snapshots.ts";
import { until } from "../support/until.ts";
import { account } from "../upgrades/actors.ts";
import { ledger } from "../faults/actors.ts";
import { startWitness } from "../faults/witness.ts";

const log = () => {};
const settings = { actors: [ledger], partitions: 2, log };

function scratch() {
  const folder = mkdtempDisposableSync(join(tmpdir(), "linefinder-backup-"));
  return Object.assign((...names: string[]) => join(folder.path, ...names), { [Symbol.dispose]: folder.remove });
}

/** A server on which a has the entry 1, under an id, and the command for 2 is waiting. */
async function withHistory() {
  const parts = new AsyncDisposableStack();
  const server = parts.use(await startNats());
  const witness = parts.use(await startWitness(server.url));
  {
    await using node = await start({ ...settings, nats: server.url });
    await node.client.call(ledger, "a", "note", 1, { id: "once" });
  }
  await witness.insist("lf.cmd.ledger.a.note", 2);
  return Object.assign(parts, { witness, nats: { url: server.url } });
}

async function assertHistory(where: object) {
  await using node = await start({ ...settings, ...where });
  assert.equal(await node.client.call(ledger, "a", "note", 1, { id: "once" }), 1);
  await node.client.call(ledger, "a", "note", 3);
  assert.deepEqual(await node.client.state(ledger, "a"), { entries: [1, 2, 3] });
}

test("a backup restores states, ids and waiting commands, also into a smaller store", async () => {
  using path = scratch();
  await using old = await withHistory();
  await backUp({ nats: old.nats, folder: path("b"), log });
  await using small = await startNats({ config: "jetstream { max_file_store: 64MB }" });
  await restore({ nats: { url: small.url }, folder: path("b"), log });
  await assertHistory({ nats: small.url });
});

test("a backup made while sends fly between actors neither loses nor repeats one", async () => {
  let [furthest, lastHop] = [0, Infinity];
  const relay = defineActor({
    type: "relay",
    state: () => ({ hops: [] as number[] }),
    commands: {
      pass(ctx, hop: number) {
        ctx.state.hops.push(hop);
        furthest = Math.max(furthest, hop);
        if (hop < lastHop) ctx.send("relay", `${ctx.key[0]}${(hop + 1) % 3}`, "pass", hop + 1);
      },
    },
  });
  using path = scratch();
  await using old = await startNats();
  const lines = [..."abcdefgh"];
  {
    await using node = await start({ ...settings, actors: [relay], nats: old.url });
    for (const line of lines) await node.client.send(relay, `${line}0`, "pass", 0);
    await until("the first hops", () => furthest > 5);
    await backUp({ nats: { url: old.url }, folder: path("b"), log });
    const atBackup = furthest;
    await until("commits to go on", () => furthest > atBackup + 2);
  }
  lastHop = furthest;
  await using fresh = await startNats();
  await restore({ nats: { url: fresh.url }, folder: path("b"), log });
  await using node = await start({ ...settings, actors: [relay], nats: fresh.url });
  for (const line of lines) {
    const hops = async () =>
      (await Promise.all([0, 1, 2].map((place) => node.client.state(relay, `${line}${place}`))))
        .flatMap((state) => state.hops).sort((a, b) => a - b);
    await until("the last hop", async () => (await hops()).includes(lastHop));
    assert.deepEqual(await hops(), Array.from({ length: lastHop + 1 }, (_, hop) => hop));
  }
});

test("no backup is made while a node that does not hold its commits writes, and nothing is left", async () => {
  using path = scratch();
  await using server = await withHistory();
  const { nats } = server.witness;
  // It commits whenever a stream is copied.
  const commit = () => nats.publish("lf.journal.0", "{}");
  nats.subscribe("$JS.EVENT.ADVISORY.STREAM.SNAPSHOT_CREATE.>", { callback: commit });
  await nats.flush();
  await assert.rejects(backUp({ nats: server.nats, folder: path("b"), log }), /no backup was made.*stop the nodes/);
  assert.deepEqual(readdirSync(path("b")), []);
});

test("restore refuses a namespace that is there unless told to replace it, and always while nodes run", async () => {
  using path = scratch();
  await using server = await withHistory();
  const options = { nats: server.nats, folder: path("b"), log };
  await backUp(options);
  await assert.rejects(backUp(options), /is not empty/);
  await assert.rejects(backUp({ ...options, folder: path("c"), namespace: "other" }), /no journal for namespace other/);
  {
    await using node = await start({ ...settings, nats: server.nats });
    await node.client.call(ledger, "a", "note", "forgotten");
    await assert.rejects(restore({ ...options, replace: true }), /nodes of namespace lf are running/);
  }
  await assert.rejects(restore(options), /already has the stream lf_journal: give --replace/);
  await restore({ ...options, replace: true });
  await assertHistory({ nats: server.nats });
});

test("a damaged, unfinished or foreign backup is refused before anything is deleted", async () => {
  using path = scratch();
  await using server = await withHistory();
  await backUp({ nats: server.nats, folder: path("good"), log });
  const [manifest, archive] = [path("bad", "linefinder-backup.json"), path("bad", "lf_journal", "stream.tar.s2")];
  const edit = (changes: object) =>
    writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, "utf8")), ...changes }));
  const harms: [RegExp, () => void, string?][] = [
    [/stream.tar.s2 has changed/, () => writeFileSync(archive, readFileSync(archive).subarray(0, -1))],
    [/lf_dead.* is missing/, () => rmSync(path("bad", "lf_dead"), { recursive: true })],
    [/never finished/, () => edit({ sha256: undefined })],
    [/format version 2/, () => edit({ v: 2 })],
    [/linefinder-backup.json cannot be read|the backup .*bad/, () => writeFileSync(manifest, "{")],
    [/lacks lf_inbox/, () => [manifest, path("bad", "lf_inbox")].forEach((each) => rmSync(each, { recursive: true }))],
    [/give --namespace lf/, () => {}, "other"],
    [/cannot read the backup/, () => rmSync(path("bad"), { recursive: true })],
  ];
  for (const [message, harm, namespace] of harms) {
    cpSync(path("good"), path("bad"), { recursive: true });
    harm();
    const options = { nats: server.nats, namespace, folder: path("bad"), log, replace: true };
    await assert.rejects(restore(options), { name: "UsageError", message });
  }
  await assertHistory({ nats: server.nats });
});

test("the folders of nats stream backup restore, and no node starts on one that broke off", async () => {
  using path = scratch();
  await using old = await withHistory();
  for await (const name of old.witness.manager.streams.names()) {
    const { config, state, chunks } = await takeSnapshot(old.witness.nats, name);
    mkdirSync(path("b", `monday-${name}`), { recursive: true });
    writeFileSync(path("b", `monday-${name}`, "backup.json"), JSON.stringify({ config, state }));
    writeFileSync(path("b", `monday-${name}`, "stream.tar.s2"), Buffer.concat(chunks));
  }
  await using fresh = await startNats();
  const options = { nats: { url: fresh.url }, folder: path("b"), log };
  const archive = path("b", "monday-lf_journal", "stream.tar.s2");
  const whole = readFileSync(archive);
  writeFileSync(archive, whole.subarray(0, whole.length / 2));
  await assert.rejects(restore(options), /stopped at lf_journal .* --replace/);
  await assert.rejects(start({ ...settings, nats: fresh.url }), /lf_journal.*is missing/);
  writeFileSync(archive, whole);
  await restore({ ...options, replace: true });
  await assertHistory({ nats: fresh.url });
});

test("a restore waits for word of who takes its chunks, which a cluster may pass on late", async () => {
  await using server = await withHistory();
  const { nats, manager } = server.witness;
  const { config, state, chunks } = await takeSnapshot(nats, "lf_journal");
  await manager.streams.delete("lf_journal");
  let unheard = 3;
  const late = {
    request: (subject: string, ...rest) =>
      nats.request(subject.startsWith("$JS.SNAPSHOT.RESTORE.") && unheard-- > 0 ? "nobody" : subject, ...rest),
  };
  const restored = await uploadStream(late, "$JS.API", { config, state }, async function* () {
    yield* chunks;
  });
  assert.ok(unheard < 0 && state.messages > 0);
  assert.equal(restored.messages, state.messages);
});

test("snapshots of the first release's seven streams restore, also into a small store", async () => {
  using path = scratch();
  const store = new URL("../fixtures/store_v1/", import.meta.url);
  for (const name of readdirSync(store)) {
    const { config, state, archive } = JSON.parse(readFileSync(new URL(name, store), "utf8"));
    mkdirSync(path(config.name));
    writeFileSync(path(config.name, "backup.json"), JSON.stringify({ config, state }));
    writeFileSync(path(config.name, "stream.tar.s2"), Buffer.from(archive, "base64"));
  }
  await using server = await startNats({ config: "jetstream { max_file_store: 1GB }" });
  await restore({ nats: { url: server.url }, folder: path(), log });
  await using node = await start({ nats: server.url, actors: [account], log });
  assert.equal((await node.client.state(subscriber, "0591001")).status, "suspended");
});

test("the command line backs up the embedded server, running or not, and restores a copy of its folder too", async () => {
  using path = scratch();
  const run = async (...args: string[]) => {
    const { code, stdout, stderr } = await runCli(args, { cwd: path() });
    assert.equal(code, 0, stderr);
    return stdout;
  };
  {
    await using node = await start({ ...settings, data: path("data") });
    await node.client.call(ledger, "a", "note", 1, { id: "once" });
    await node.client.call(ledger, "a", "note", 2);
    assert.match(await run("backup", "running", "--data", "data"), /lf_journal[^]*The backup is in running/);
  }
  const { streams } = JSON.parse(await run("backup", "stopped", "--data", "data", "--json"));
  assert.deepEqual(readdirSync(path("stopped")).length, streams.length + 1);
  await Promise.all(["running", "data"].map(async (backup) => {
    await run("restore", backup, "--data", `from-${backup}`);
    await assertHistory({ data: path(`from-${backup}`) });
  }));
});
