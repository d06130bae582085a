import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { nkeys } from "@nats-io/transport-node";
import { connectNats } from "../../adapters/nats/connection.ts";
import type { NatsOptions } from "../../adapters/nats/nats_options.ts";
import { startCluster } from "../support/cluster.ts";
import { freePorts, startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

async function visit(options: NatsOptions | string, jetstream = true) {
  const connection = await connectNats(options, { name: "test", log() {}, jetstream });
  await connection.close();
}

const refused = (options: NatsOptions | string, reason: RegExp) =>
  assert.rejects(visit(options), (error: Error) => {
    assert.equal(error.name, "UsageError");
    assert.match(error.message, reason);
    assert.doesNotMatch(error.message, /s3cret|\n/);
    return true;
  });

test("a user and password log in, as options or in the URL", async () => {
  const password = "s3cret,a:b/c@d%";
  await using nats = await startNats({ config: `authorization { user: ann, password: "${password}" }` });
  await visit({ url: nats.url, user: "ann", password });
  await visit(`nats://ann:${encodeURIComponent(password)}@127.0.0.1:${nats.port}`);
  await visit(`nats://ann:${password}@127.0.0.1:${nats.port}`);
  await visit({ url: `nats://ann@127.0.0.1:${nats.port}`, password });
  await refused(`nats://ann:s3cret@127.0.0.1:${nats.port}`, /refused the login/);
  await refused(nats.url, /refused the login/);
  await refused({ url: nats.url, password }, /needs a user/);
});

test("a token logs in, as an option or in the URL", async () => {
  await using nats = await startNats({ config: `authorization { token: "s3cret" }` });
  await visit({ url: nats.url, token: "s3cret" });
  await visit(`s3cret@127.0.0.1:${nats.port}`);
  await refused({ url: nats.url, token: "s3cret2" }, /refused the login/);
});

test("a credentials file logs in", async () => {
  type Key = ReturnType<typeof nkeys.createUser>;
  const base64 = (bytes: string | Uint8Array) => Buffer.from(bytes).toString("base64url");
  const jwt = (issuer: Key, subject: Key, nats: object) => {
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...nats, version: 2 } };
    const text = [{ typ: "JWT", alg: "ed25519-nkey" }, claims].map((part) => base64(JSON.stringify(part))).join(".");
    return `${text}.${base64(issuer.sign(Buffer.from(text)))}`;
  };
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  const limits = { subs: -1, data: -1, payload: -1, conn: -1 };
  await using nats = await startNats({
    config: `jetstream: false
      operator: "${jwt(operator, operator, { type: "operator" })}"
      resolver: MEMORY
      resolver_preload { ${account.getPublicKey()}: "${jwt(operator, account, { type: "account", limits })}" }`,
  });
  const folder = mkdtempSync(join(tmpdir(), "linefinder-creds-"));
  using _cleanup = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  const options = { url: nats.url, credentials: join(folder, "user.creds") };
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  const write = (issuer: Key) =>
    writeFileSync(
      options.credentials,
      block("NATS USER JWT", jwt(issuer, user, { type: "user", ...limits })) +
        block("USER NKEY SEED", Buffer.from(user.getSeed()).toString()),
    );
  await refused(options, /cannot read the NATS credentials file .*user.creds/);
  writeFileSync(options.credentials, "s3cret");
  await refused(options, /is not a NATS credentials file/);
  write(nkeys.createAccount());
  await refused(options, /refused the login/);
  write(account);
  await visit(options, false);
});

test("an NKey seed file logs in", async () => {
  const [user, stranger] = [nkeys.createUser(), nkeys.createUser()];
  await using nats = await startNats({ config: `authorization { users: [{ nkey: ${user.getPublicKey()} }] }` });
  const options = { url: nats.url, nkey: join(nats.data, "user.nk") };
  const seed = Buffer.from(user.getSeed()).toString();
  await refused(options, /cannot read the NATS nkey file/);
  await refused({ ...options, nkey: seed }, /^nats.nkey must be the path of a seed file, not the seed$/);
  writeFileSync(options.nkey, "s3cret");
  await refused(options, /is not an NKey seed file/);
  writeFileSync(options.nkey, stranger.getSeed());
  await refused(options, /refused the login/);
  writeFileSync(options.nkey, `${seed}\r\n${user.getPublicKey()}\r\n`);
  await visit(options);
});

test("a connection that was made while the clock was a day ahead comes back after it is set right", async () => {
  await using nats = await startNats();
  const { now } = Date;
  Date.now = () => now() + 86_400_000;
  const lines: string[] = [];
  const connection = await connectNats(nats.url, { name: "test", log: (_, line) => lines.push(line), jetstream: true })
    .finally(() => Date.now = now);
  await using _cleanup = { [Symbol.asyncDispose]: () => connection.close() };
  await nats.restart();
  await until("the reconnect", () => lines.includes("reconnected to NATS"));
});

test("no server, or a malformed URL, is one line without the password", async () => {
  const [port] = await freePorts(1);
  await refused(
    `nats://ann:s3cret,1@127.0.0.1:${port}`,
    new RegExp(`cannot reach a NATS server at 127.0.0.1:${port} `),
  );
  for (const url of ["", "nats://ann:s3cret", `http://ann:s3cret@127.0.0.1:${port}`, "nats://127.0.0.1:99999"]) {
    await refused(url, /must look like/);
  }
});

test("any server of a list will do", async () => {
  await using nats = await startNats();
  const [port] = await freePorts(1);
  await visit(`nats://127.0.0.1:${port}, ${nats.url}`);
  await visit(`127.0.0.1:${nats.port},127.0.0.1:${port}`);
});

test("a server without JetStream is refused only where JetStream is needed", async () => {
  await using nats = await startNats({ config: "jetstream: false" });
  await refused(nats.url, /has no JetStream/);
  await visit(nats.url, false);
});

test("a server older than 2.10.23 is refused by its version", async () => {
  let version = "";
  const fake = createServer((socket) => {
    socket.write(
      `INFO ${JSON.stringify({ version, jetstream: true, proto: 1, headers: true, max_payload: 1024 })}\r\n`,
    );
    socket.on("data", (data) => data.includes("PING") && socket.write("PONG\r\n")).on("error", () => socket.destroy());
  });
  await new Promise<void>((ready) => fake.listen(0, "127.0.0.1", ready));
  using _cleanup = { [Symbol.dispose]: () => void fake.close() };
  const url = `127.0.0.1:${(fake.address() as AddressInfo).port}`;
  for (version of ["2.9.25", "2.10.9", "2.10.22"]) {
    await refused(url, new RegExp(`version ${version}.* 2.10.23 or later`));
  }
  for (version of ["2.10.23", "2.11.0-RC.1", "3.0.0"]) await visit(url);
});

test("a connection outlasts a killed and a frozen server, and logs both", async () => {
  await using nats = await startNats({ config: `authorization { token: "s3cret" }` });
  const lines: string[] = [];
  const log = (...line: unknown[]) => void lines.push(JSON.stringify(line));
  const count = (word: string) => lines.filter((line) => line.includes(word)).length;
  const connection = await connectNats(`s3cret@127.0.0.1:${nats.port}`, { name: "test", log, jetstream: true });
  await using _cleanup = { [Symbol.asyncDispose]: () => connection.close() };
  connection.subscribe("echo", { callback: (_error, message) => void message.respond(message.data) });
  await nats.restart();
  await until("the first reconnect", () => count("reconnected") === 1);
  nats.freeze();
  await until("missed pings", () => count("disconnected") === 2);
  nats.thaw();
  await until("the second reconnect", () => count("reconnected") === 2);
  assert.equal((await connection.request("echo", "hello", { timeout: 60_000 })).string(), "hello");
  assert.equal(count("s3cret"), 0);
});

test("a connection to a cluster moves on when its server is killed", async () => {
  await using cluster = await startCluster();
  const connection = await connectNats(cluster.url, { name: "test", log() {}, jetstream: true });
  await using _cleanup = { [Symbol.asyncDispose]: () => connection.close() };
  const { streams } = await jetstreamManager(connection, { timeout: 60_000 });
  assert.equal((await streams.add({ name: "wide", num_replicas: 3 })).cluster?.replicas?.length, 2);
  const first = connection.info!.server_name;
  await cluster.servers.find((server) => server.name === first)!.kill();
  await until("another server", () => connection.info && connection.info.server_name !== first);
});
