import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { connectNats } from "../../adapters/nats/connection.ts";
import type { NatsOptions } from "../../adapters/nats/nats_options.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

/** A certificate authority in a folder of its own. */
function authority() {
  const folder = mkdtempSync(join(tmpdir(), "linefinder-tls-"));
  function make(name: string, extra: string[]) {
    const [cert, key] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
    execFileSync("openssl", [...request, "-subj", `/CN=${name}`, "-out", cert, "-keyout", key, ...extra], {
      stdio: "pipe",
    });
    return { cert, key };
  }
  const root = make("root", []);
  const signed = ["-CA", root.cert, "-CAkey", root.key, "-addext", "basicConstraints=critical,CA:FALSE"];
  const issue = (name: string, altName: string) => make(name, [...signed, "-addext", `subjectAltName=${altName}`]);
  function serve(altName: string, extra = "") {
    const { cert, key } = issue("server", altName);
    const files = `cert_file: "${cert}", key_file: "${key}", ca_file: "${root.cert}"`;
    return startNats({ config: `tls { ${files}, timeout: 30\n${extra}\n}` });
  }
  return { ca: root.cert, issue, serve, [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}

async function visit(options: NatsOptions | string) {
  await (await connectNats(options, { name: "test", log() {}, jetstream: true })).close();
}

test("TLS carries messages, also after a reconnect", async () => {
  using pki = authority();
  await using nats = await pki.serve("IP:127.0.0.1");
  const lines: string[] = [];
  const log = (_level: string, line: string) => void lines.push(line);
  const options = { url: nats.url, tls: { ca: pki.ca } };
  await using connection = await connectNats(options, { name: "test", log, jetstream: true });
  connection.subscribe("echo", { callback: (_error, message) => void message.respond(message.data) });
  await nats.restart();
  await until("the reconnect", () => lines.includes("reconnected to NATS"));
  const text = "x".repeat(500_000);
  assert.ok((await connection.request("echo", text, { timeout: 60_000 })).string() === text);
});

test("a certificate from another authority, or for another host, is refused", async () => {
  using pki = authority();
  using other = authority();
  await using nats = await pki.serve("DNS:localhost");
  const url = `tls://localhost:${nats.port}`;
  await visit({ url, tls: { ca: readFileSync(pki.ca, "utf8") } });
  await assert.rejects(visit(url), /UsageError: TLS with/);
  await assert.rejects(visit({ url, tls: { ca: other.ca } }), /UsageError: TLS with/);
  await assert.rejects(visit({ url: nats.url, tls: { ca: pki.ca } }), /UsageError: TLS with/);
  await using misnamed = await pki.serve("DNS:other.invalid");
  await assert.rejects(visit({ url: `localhost:${misnamed.port}`, tls: { ca: pki.ca } }), /UsageError: TLS with/);
  await using byAddress = await pki.serve("IP:127.0.0.1");
  await assert.rejects(visit({ url: byAddress.url, tls: { ca: other.ca } }), /UsageError: TLS with/);
});

test("a server that asks for a client certificate gets it", async () => {
  using pki = authority();
  await using nats = await pki.serve("IP:127.0.0.1", "verify: true");
  const client = pki.issue("client", "DNS:client");
  await visit({ url: nats.url, tls: { ca: pki.ca, ...client } });
  await assert.rejects(visit({ url: nats.url, tls: { ca: pki.ca } }), /UsageError: .*(TLS|cert)/);
  await assert.rejects(visit({ url: nats.url, tls: { cert: client.cert } }), /UsageError: .*both cert and key/);
});

test("asking for TLS never falls back to plain text", async () => {
  await using nats = await startNats();
  await assert.rejects(visit(`tls://127.0.0.1:${nats.port}`), /UsageError: TLS with/);
  await assert.rejects(visit({ url: nats.url, tls: {} }), /UsageError: TLS with/);
});
