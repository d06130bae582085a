// A power cut on a real ext4 file system: its image is copied while it is mounted, without what the kernel has not yet
// written. Mounting needs root.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, fsyncSync, mkdirSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { launchServer } from "../../adapters/nats/server_process.ts";
import { launch } from "../../adapters/start.ts";
import { defineActor } from "../../mod.ts";
import { linkOf } from "../../runtime/journal/message.ts";
import { range } from "../support/bed.ts";
import { until } from "../support/until.ts";

const cell = defineActor({
  type: "cell",
  state: () => "",
  commands: { set: (ctx, to: string) => void (ctx.state = to) },
});
const settings = { actors: [cell], partitions: 1, log() {} };

function newDisk() {
  const folder = mkdtempSync(join(tmpdir(), "linefinder-power-"));
  const mounted: string[] = [];
  const mount = (name: string) => {
    const path = join(folder, name);
    mkdirSync(path);
    execFileSync("mount", ["-o", "loop", `${path}.img`, path]);
    mounted.push(path);
    return path;
  };
  execFileSync("truncate", ["-s", "512M", join(folder, "before.img")]);
  execFileSync("mkfs.ext4", ["-q", "-E", "lazy_itable_init=0,lazy_journal_init=1", join(folder, "before.img")]);
  const path = mount("before");
  return {
    path,
    sync: () => execFileSync("sync", ["-f", path]),
    /** Gives the file system as it would be found afterwards. */
    cutPower() {
      // ext4 commits deletions every five seconds, and with any file's sync. File contents wait for half a minute.
      const file = openSync(join(path, "unrelated"), "w");
      writeSync(file, "x");
      fsyncSync(file);
      closeSync(file);
      execFileSync("cp", ["--sparse=always", join(folder, "before.img"), join(folder, "after.img")]);
      return mount("after");
    },
    [Symbol.dispose]() {
      for (const each of mounted) execFileSync("umount", ["--lazy", each]);
      rmSync(folder, { recursive: true });
    },
  };
}

async function startServer(data: string, more: string) {
  const server = await launchServer(data, `host: "127.0.0.1"\nport: -1\njetstream { ${more} }\n`);
  return { ...server, [Symbol.asyncDispose]: () => server.stop() };
}

// The second is how the embedded server runs.
for (
  const [name, config, syncInterval] of [["its own defaults", "", undefined], [
    "a sync each second",
    'sync_interval: "1s"',
    "1s",
  ]]
) {
  test(`a power cut just after a snapshot takes no older state, on a server with ${name}`, async () => {
    using disk = newDisk();
    await using server = await startServer(disk.path, config!);
    await using running = await launch({ ...settings, nats: { url: server.url, syncInterval } });
    const { client, broker, node } = running;
    const { streams } = await jetstreamManager(broker.connection);
    const stateOf = async (stream: string) => (await streams.info(stream)).state;
    await Promise.all(range(320).map((key) => client.call(cell, `k${key}`, "set", `old ${key}`)));
    disk.sync();

    // Enough that cannot be compressed for the first of the server's files to hold nothing that is needed.
    const churn = () => client.call(cell, "other", "set", randomBytes(150_000).toString("base64"));
    while ((await stateOf("lf_journal")).last_seq - 1 < 100) await churn();
    assert.ok(linkOf((await broker.last("lf.journal.0"))!).base > 60);
    // The journal is trimmed in the same pass as the inbox, where that is allowed at all.
    await until("the inbox to be trimmed", async () => (await stateOf("lf_inbox")).messages === 0);
    if (syncInterval) {
      await until("the journal to be trimmed", async () => (await stateOf("lf_journal")).first_seq > 60);
    }
    process.kill(server.pid, "SIGKILL");
    node.halt();
    await server.exited;

    await using restarted = await startServer(disk.cutPower(), config!);
    await using after = await launch({ ...settings, nats: restarted.url });
    const states = await Promise.all(range(320).map((key) => after.client.state(cell, `k${key}`)));
    assert.deepEqual(states, range(320).map((key) => `old ${key}`));
    await after.client.call(cell, "k0", "set", "new");
    assert.deepEqual([await after.client.state(cell, "k0"), after.node.ready], ["new", true]);
  });
}
