import assert from "node:assert/strict";
import { type IncomingHttpHeaders, request } from "node:http";
import { test } from "node:test";
import { checkHttpAccess } from "../../adapters/http/access.ts";
import { startHttp } from "../../adapters/http/server.ts";
import { until } from "../support/until.ts";
import { startExchange } from "./exchange.ts";

const JSON_TYPE = { "Content-Type": "application/json" };
const PAUSE = '{"type":"line"}';

async function startSite(token?: string, options = {}) {
  const exchange = await startExchange(1, options);
  const { node } = exchange.nodes[0]!;
  const http = await startHttp({ listen: "127.0.0.1:0", token, node, log() {} });
  /** Not `fetch`, which will not send every header. A body makes it a POST. */
  const send = (path: string, headers: Record<string, string> = {}, body?: string) =>
    new Promise<{ status: number; text: string; headers: IncomingHttpHeaders }>((resolve, reject) => {
      request(http.url + path, { method: body === undefined ? "GET" : "POST", headers, agent: false }, (response) => {
        let text = "";
        response.setEncoding("utf8").on("data", (chunk) => text += chunk);
        response.on("end", () => resolve({ status: response.statusCode!, text, headers: response.headers }));
      }).on("error", reject).end(body);
    });
  return {
    exchange,
    node,
    url: http.url,
    send,
    statusOf: async (...args: Parameters<typeof send>) => (await send(...args)).status,
    paused: async () => (await exchange.ask("status")).overrides.paused.types,
    async [Symbol.asyncDispose]() {
      await http[Symbol.asyncDispose]();
      await exchange[Symbol.asyncDispose]();
    },
  };
}

test("an address that other machines could reach needs a token", () => {
  for (const listen of ["127.0.0.1:0", "127.0.0.2:80", "localhost:8422", "[::1]:8422"]) checkHttpAccess({ listen });
  for (const listen of ["0.0.0.0:8422", "[::]:8422", "192.0.2.1:80", "127.0.0.1.example:80", "localhost.example:80"]) {
    for (const token of [undefined, ""]) {
      assert.throws(() => checkHttpAccess({ listen, token }), /LINEFINDER_HTTP_TOKEN/);
    }
    checkHttpAccess({ listen, token: "sesame" });
  }
  for (const listen of ["", "8422", ":8422", "localhost", "localhost:65536", "http://localhost:1"]) {
    assert.throws(() => checkHttpAccess({ listen }), /must be HOST:PORT/);
  }
  const spaced = () => checkHttpAccess({ listen: "localhost:1", token: "open sesame" });
  assert.throws(spaced, (error: Error) => /no spaces/.test(error.message) && !/sesame/.test(error.message));
});

test("a port that is taken is a usage error that keeps its cause", async () => {
  await using site = await startSite();
  const again = startHttp({ listen: new URL(site.url).host, node: site.node, log() {} });
  await assert.rejects(
    again,
    (error: Error & { cause: { code: string } }) => error.name === "UsageError" && error.cause.code === "EADDRINUSE",
  );
});

test("a node without NATS is healthy and not ready, and a stopped one is neither", async () => {
  await using site = await startSite(undefined, { limits: { leaseMs: 2_000 } });
  await until("readiness", async () => await site.statusOf("/readyz") === 200);
  await site.exchange.server.kill();
  await until("the lease to run out", async () => await site.statusOf("/readyz") === 503);
  assert.equal(await site.statusOf("/healthz"), 200);
  assert.match((await site.send("/metrics")).text, /^linefinder_ready 0$/m);
  assert.match((await site.send("/api/status")).text, /"unavailable".*NATS is out of reach/);
  await site.exchange.server.restart();
  await until("readiness", async () => await site.statusOf("/readyz") === 200);
  site.node.halt();
  assert.deepEqual([await site.statusOf("/healthz"), await site.statusOf("/readyz")], [503, 503]);
});

test("another site's page, or a foreign host name, can neither read nor change anything", async () => {
  await using site = await startSite();
  const { port, origin } = new URL(site.url);
  const strangers: Record<string, string>[] = [
    { Origin: "https://elsewhere.example" },
    { Origin: "null" },
    { Origin: "http://127.0.0.1:1" },
    { "Sec-Fetch-Site": "cross-site" },
    { "Sec-Fetch-Site": "same-site" },
    { Host: `elsewhere.example:${port}`, Origin: `http://elsewhere.example:${port}`, "Sec-Fetch-Site": "same-origin" },
    { Host: `127.0.0.1.elsewhere.example:${port}` },
  ];
  for (const headers of strangers) {
    for (const path of ["/api/status", "/metrics"]) assert.equal(await site.statusOf(path, headers), 403);
    assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, ...headers }, PAUSE), 403);
  }
  assert.equal(await site.statusOf("/api/pause", { "Content-Type": "text/plain" }, PAUSE), 400);
  assert.equal(await site.statusOf("/api/resume"), 404);
  assert.deepEqual(await site.paused(), []);

  assert.equal(await site.statusOf("/", { "Sec-Fetch-Site": "cross-site" }), 200);
  assert.equal(await site.statusOf("/api/status", { Host: `localhost:${port}` }), 200);
  assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, Origin: origin }, PAUSE), 200);
  assert.deepEqual(await site.paused(), ["line"]);
});

test("with a token, only the health checks and the empty page are open", async () => {
  await using site = await startSite("sesame");
  for (
    const offered of [{}, { Authorization: "Bearer sesam" }, { Authorization: "sesame" }] as Record<string, string>[]
  ) {
    for (const path of ["/api/status", "/metrics"]) assert.equal(await site.statusOf(path, offered), 401);
    assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, ...offered }, PAUSE), 401);
  }
  for (const path of ["/", "/console/app.js", "/healthz", "/readyz"]) assert.equal(await site.statusOf(path), 200);
  const holder = { Authorization: "Bearer sesame", Host: "linefinder.example" };
  assert.equal(await site.statusOf("/api/jobs", holder, " "), 200, "jobs has no input, and needs no Content-Type");
  assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, ...holder, Origin: "https://a.example" }, PAUSE), 403);
  assert.deepEqual(await site.paused(), []);
  assert.equal(await site.statusOf("/metrics", holder), 200);
  assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, ...holder }, PAUSE), 200);
});

test("bodies are bounded, errors have their status, and only the console's own files are served", async () => {
  await using site = await startSite();
  const padded = PAUSE + " ".repeat(20_000);
  assert.equal(await site.statusOf("/api/pause", JSON_TYPE, padded), 413);
  assert.equal(await site.statusOf("/api/pause", { ...JSON_TYPE, "Transfer-Encoding": "chunked" }, padded), 413);
  assert.equal(await site.statusOf("/api/pause", JSON_TYPE, "{"), 400);
  assert.equal(await site.statusOf("/api/pause", JSON_TYPE, '{"type":"lien"}'), 404);
  assert.deepEqual(await site.paused(), []);
  for (const path of ["/console/none.js", "/console/..%2Fserver.ts", "/console/..%2F..%2F..%2Fpackage.json"]) {
    assert.equal(await site.statusOf(path), 404);
  }
  assert.match((await site.send("/console/uplot.js")).headers["content-type"]!, /javascript/);
  assert.match((await site.send("/")).headers["content-security-policy"] as string, /default-src 'self'/);
});
