import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { type EmbeddedServerOptions, startEmbeddedServer } from "../../adapters/nats/embedded_server.ts";
import { findServerBinary } from "../../adapters/nats/server_binary.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

function folder() {
  const path = mkdtempSync(join(tmpdir(), `linefinder "it's" $é `));
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

async function embedded(options: EmbeddedServerOptions) {
  const server = await startEmbeddedServer(options);
  return { ...server, [Symbol.asyncDispose]: server.stop };
}

async function startParent(data: string) {
  const script = fileURLToPath(new URL("parent.ts", import.meta.url));
  const args = "Deno" in globalThis ? ["run", "-A", script, data] : [script, data];
  const child = spawn(process.execPath, args, { detached: true, stdio: ["ignore", "pipe", "inherit"] });
  const closed = once(child, "close");
  const { url, pid } = JSON.parse(String((await once(child.stdout, "data"))[0]));
  return { child, closed, url, pid, [Symbol.asyncDispose]: async () => void (child.kill("SIGKILL"), await closed) };
}

async function streamsAt(url: string, add?: string) {
  const connection = await connect({ servers: url, reconnect: false });
  try {
    const { streams } = await jetstreamManager(connection);
    if (add) await streams.add({ name: add });
    return await streams.names().next();
  } finally {
    await connection.close();
  }
}

const isGone = (url: string) => streamsAt(url).then(() => false, () => true);

test("the embedded server takes a free loopback port and keeps its data", async () => {
  using data = folder();
  await using first = await embedded({ data: join(data.path, "new") });
  assert.match(first.url, /^nats:\/\/127\.0\.0\.1:\d+$/);
  await streamsAt(first.url, "kept");
  await first.stop();
  assert.ok(await isGone(first.url));
  await using second = await embedded({ data: join(data.path, "new"), listen: "localhost:0", sync: true });
  assert.deepEqual(await streamsAt(second.url), ["kept"]);
  assert.match(readFileSync(join(data.path, "new", "nats-server.conf"), "utf8"), /sync_interval: always/);
});

test("an address that is not loopback, or not an address, is refused", async () => {
  using data = folder();
  for (const listen of ["0.0.0.0:0", "[::]:0", "127.invalid:0"]) {
    await assert.rejects(startEmbeddedServer({ data: data.path, listen }), /UsageError: .*loopback only/);
  }
  for (const listen of ["", "4222", "127.0.0.1", "127.0.0.1:65536"]) {
    await assert.rejects(startEmbeddedServer({ data: data.path, listen }), /UsageError: .*must be HOST:PORT/);
  }
});

test("a taken port is named in one line, and the folder stays usable", async () => {
  using data = folder();
  await using other = await startNats();
  const start = startEmbeddedServer({ data: data.path, listen: `127.0.0.1:${other.port}` });
  await assert.rejects(start, new RegExp(`^UsageError: .*:${other.port} is already in use.*$`));
  await using server = await embedded({ data: data.path });
  assert.deepEqual(await streamsAt(server.url), []);
});

test("a file is refused as the data folder", async () => {
  using data = folder();
  writeFileSync(join(data.path, "file"), "");
  await assert.rejects(startEmbeddedServer({ data: join(data.path, "file") }), /UsageError: cannot use .* data folder/);
});

test("a folder in use is refused, by this process or another, and its server is unharmed", async () => {
  using ours = folder();
  using theirs = folder();
  await using server = await embedded({ data: ours.path });
  await using parent = await startParent(theirs.path);
  await Promise.all(
    [ours, theirs].map(({ path }) => assert.rejects(startEmbeddedServer({ data: path }), /UsageError: .* is in use/)),
  );
  assert.deepEqual([await isGone(server.url), await isGone(parent.url)], [false, false]);
});

test("the server ends when its parent is killed", async () => {
  using data = folder();
  await using parent = await startParent(data.path);
  parent.child.kill("SIGKILL");
  const log = () => readFileSync(join(data.path, "nats-server.log"), "utf8");
  await until("a clean shutdown", () => log().includes("Server Exiting"));
  assert.ok(await isGone(parent.url));
});

test("a restart right after the parent was killed gets the same port and data", async () => {
  using data = folder();
  await using parent = await startParent(data.path);
  await streamsAt(parent.url, "kept");
  process.kill(parent.pid, "SIGSTOP");
  parent.child.kill("SIGKILL");
  await using server = await embedded({ data: data.path, listen: new URL(parent.url).host });
  assert.deepEqual(await streamsAt(server.url), ["kept"]);
});

test("a process id left in a copied folder does not stop the original's server", async () => {
  using original = folder();
  using copy = folder();
  await using server = await embedded({ data: original.path });
  writeFileSync(join(copy.path, "nats-server.pid"), String(server.pid));
  await using _second = await embedded({ data: copy.path });
  assert.equal(await isGone(server.url), false);
});

test("Ctrl-C reaches the parent alone, which can still write", async () => {
  using data = folder();
  await using parent = await startParent(data.path);
  process.kill(-parent.child.pid!, "SIGINT");
  assert.equal((await parent.closed)[0], 0);
  await using server = await embedded({ data: data.path });
  assert.deepEqual(await streamsAt(server.url), ["after_interrupt"]);
});

test("a server that dies is reported, and frees its folder", async () => {
  using data = folder();
  await using server = await embedded({ data: data.path });
  process.kill(server.pid, "SIGKILL");
  assert.equal(await server.exited, "SIGKILL");
  await using again = await embedded({ data: data.path });
  assert.equal(await isGone(again.url), false);
});

test("the binary is the one named, else the package's, else one on PATH that does not tell its version", () => {
  using data = folder();
  const PATH = join(data.path, "bin");
  const own = join(PATH, "nats-server");
  mkdirSync(PATH);
  writeFileSync(own, "", { mode: 0o755 });
  assert.equal(findServerBinary({ NATS_SERVER_BIN: own }), own);
  assert.match(findServerBinary({ PATH }), /@eplightning/);
  assert.equal(findServerBinary({ PATH }, "plan9-mips"), own);
  assert.throws(() => findServerBinary({}, "plan9-mips"), /UsageError: found no nats-server for plan9-mips/);
  assert.throws(() => findServerBinary({ NATS_SERVER_BIN: PATH }), /UsageError: NATS_SERVER_BIN .* not an executable/);
});
