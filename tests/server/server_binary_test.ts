// Every fetch in here is from a mock on loopback: `machine` names it, or "off", in each environment that it gives.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { provideServer } from "../../adapters/cli/provide_server.ts";
import { startEmbeddedServer } from "../../adapters/nats/embedded_server.ts";
import { findServerBinary, PLATFORM, versionOf } from "../../adapters/nats/server_binary.ts";
import { buildFor } from "../../adapters/nats/server_download.ts";
import { folderWith } from "../actors/folder.ts";
import { startCli } from "../support/cli.ts";
import { until } from "../support/until.ts";

const REAL = findServerBinary();
const MAC = "darwin-arm64";

/** The real server, claiming another version. */
const serverScript = (version) =>
  `#!/bin/sh\n[ "$1" = --version ] && echo "nats-server: v${version}" && exit\nexec "${REAL}" "$@"\n`;

function machine(mirror = "off") {
  const folder = folderWith();
  const at = (name) => join(folder.path, name);
  const env = { PATH: `${at("first")}:${at("second")}`, XDG_CACHE_HOME: at("cache"), LINEFINDER_SERVER_MIRROR: mirror };
  function install(where, version) {
    folder.write(`${where}/nats-server`, serverScript(version));
    chmodSync(at(`${where}/nats-server`), 0o755);
    return at(`${where}/nats-server`);
  }
  const said = [];
  const provide = () => provideServer({ env, platform: MAC, say: (text) => said.push(text) });
  return { ...folder, at, env, install, said, provide };
}

/** One release, laid out as the makers do. A test may change `files`. */
async function startMirror(version, build, claimed = version) {
  using folder = machine();
  const name = `nats-server-v${version}-${build}`;
  folder.install(name, claimed);
  execFileSync("tar", ["-czf", "archive", name], { cwd: folder.path });
  const bytes = readFileSync(folder.at("archive"));
  const paths = { sums: `/releases/v${version}/SHA256SUMS`, archive: `/releases/v${version}/${name}.tar.gz` };
  const sum = createHash("sha256").update(bytes).digest("hex");
  const files = { sums: `${"0".repeat(64)}  ${name}.tar.gz.sbom\n${sum}  ${name}.tar.gz\n`, archive: bytes };
  const asked = [];
  const server = createServer(({ url }, response) => {
    // The makers' host answers with a redirect too.
    if (!url.startsWith("/files")) {
      asked.push(url);
      response.writeHead(302, { location: `/files${url}` }).end();
      return;
    }
    const body = files[Object.keys(paths).find((each) => `/files${paths[each]}` === url)];
    response.writeHead(body === undefined ? 404 : 200).end(body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () =>
    new Promise((closed) => {
      server.close(closed);
      server.closeAllConnections();
    });
  return { url: `http://127.0.0.1:${server.address().port}/releases`, files, asked, [Symbol.asyncDispose]: close };
}

test("the server is the one named, else the newest on PATH or fetched, else the package's", () => {
  using m = machine();
  const tooOld = m.install("first", "2.9.10");
  assert.match(findServerBinary(m.env), /@eplightning/);
  assert.throws(() => findServerBinary(m.env, MAC), /2\.10\.23 or later \(.*first\/nats-server is 2\.9\.10\)/);
  const onPath = m.install("second", "2.11.9");
  assert.equal(findServerBinary(m.env), onPath);
  const fetched = m.install(`cache/linefinder/nats-server-${PLATFORM}/2.11.10`, "2.11.10");
  assert.equal(findServerBinary(m.env), fetched);
  assert.equal(findServerBinary({ ...m.env, NATS_SERVER_BIN: tooOld }), tooOld);
});

test("a data folder is never given to an older server than last wrote it", async () => {
  using m = machine();
  const data = m.at("data");
  await (await startEmbeddedServer({ data })).stop();
  assert.equal(readFileSync(join(data, "nats-server.version"), "utf8"), `${versionOf(REAL)}\n`);
  const older = m.install("first", "2.10.24");
  const refusesOlder = (platform) => {
    const why = new RegExp(`nats-server ${versionOf(REAL)} last wrote .*data, and an older one could damage it`);
    assert.throws(() => findServerBinary({ ...m.env, NATS_SERVER_BIN: older }, platform, data), why);
    assert.throws(() => findServerBinary(m.env, MAC, data), why);
  };
  refusesOlder(MAC);
  // As the first release leaves it, where only the log tells.
  rmSync(join(data, "nats-server.version"));
  refusesOlder(MAC);
  rmSync(join(data, "nats-server.log"));
  assert.match(findServerBinary(m.env, PLATFORM, data), /@eplightning/);
  m.write("data/nats-server.version", "2.10.24");
  assert.equal(findServerBinary(m.env, PLATFORM, data), older);
});

test("with no server, the makers' archive is fetched once and checked, and the user is told", async () => {
  await using mirror = await startMirror("2.14.5", MAC);
  using m = machine(mirror.url);
  await m.provide();
  const path = m.at(`cache/linefinder/nats-server-${MAC}/2.14.5/nats-server`);
  assert.equal(findServerBinary(m.env, MAC), path);
  assert.deepEqual(m.said, [
    `This machine has no nats-server 2.10.23 or later. Fetching 2.14.5 for darwin-arm64 from ${mirror.url}`,
    `Its checksum matches SHA256SUMS. It is kept as ${path}`,
  ]);
  await m.provide();
  assert.equal(mirror.asked.length, 2);
});

const FAULTS = [
  ["is cut short", (files) => files.archive = files.archive.subarray(0, -1), /has the checksum \w+, but SHA256SUMS/],
  ["is not listed", (files) => files.sums = "<html>Please log in</html>", /SHA256SUMS does not list nats-server-v/],
  ["is missing", (files) => delete files.archive, /\.tar\.gz: the answer was 404/],
  ["holds another version", () => {}, /is not version 2\.14\.5/, "2.9.0"],
];
for (const [fault, spoil, message, claimed] of FAULTS) {
  test(`an archive that ${fault} is not kept, and the error says what else to do`, async () => {
    await using mirror = await startMirror("2.14.5", MAC, claimed);
    using m = machine(mirror.url);
    spoil(mirror.files);
    await assert.rejects(m.provide(), new RegExp(`UsageError: cannot fetch .*${message.source}.*NATS_SERVER_BIN`));
    const home = m.at(`cache/linefinder/nats-server-${MAC}`);
    assert.deepEqual(existsSync(home) ? readdirSync(home) : [], []);
  });
}

test("a mirror's login is refused without being shown", async () => {
  await using mirror = await startMirror("2.14.5", MAC);
  using m = machine(mirror.url.replace("//", "//user:secret@"));
  await assert.rejects(m.provide(), /^UsageError: LINEFINDER_SERVER_MIRROR must be off, or an https address with no/);
  assert.deepEqual([m.said, mirror.asked], [[], []]);
});

test("serve fetches the version that its data folder needs, and runs on it", async () => {
  await using mirror = await startMirror("9.1.0", buildFor(PLATFORM));
  using m = machine(mirror.url);
  m.write("linefinder-data/nats-server.version", "9.1.0\n");
  const { PATH: _, ...env } = m.env;
  await using serve = startCli(["serve", "--listen", "127.0.0.1:0", "--http", "off"], { cwd: m.path, env });
  await until("the node", () => /Linefinder is ready|linefinder: /.test(serve.stderr));
  assert.match(serve.stderr, /Fetching 9\.1\.0 .*\nIts checksum matches[^]*Linefinder is ready/);
  serve.signal("SIGTERM");
  assert.equal(await serve.exited, 0);
});
