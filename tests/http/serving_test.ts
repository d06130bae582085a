import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Svcm } from "@nats-io/services";
import { connect as connectNats } from "@nats-io/transport-node";
import { Hono } from "hono";
import { connect, createIngress, start } from "../../mod.ts";
import { startCli } from "../support/cli.ts";
import { freePorts, startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";
import { caller, eventsOf, order, TOKENS } from "./site.ts";

const QUIET = { actors: [order], partitions: 2, log() {} };

test("start serves the console, metrics and actors, each to its own roles, and ends streams when it closes", async () => {
  await using node = await start({
    ...QUIET,
    http: "127.0.0.1:0",
    ingress: true,
    httpToken: TOKENS.operator,
    httpViewerToken: TOKENS.viewer,
    httpPublisherToken: TOKENS.publisher,
    httpDeviceToken: TOKENS.device,
  });
  const as = (role: keyof typeof TOKENS) => caller(fetch, node.httpUrl, TOKENS[role]);
  const events = eventsOf(await as("viewer").open("GET /actors/order/a%2Fb%25.c/events"));
  assert.equal((await events.next()).value.status, "new");
  assert.deepEqual(await as("publisher").ask("POST /actors/order/a%2Fb%25.c/set", { status: "paid" }), [200, "a/b%.c"]);
  assert.equal((await events.next()).value.status, "paid");

  const allowed = {
    "GET /metrics": "operator viewer",
    "GET /api/status": "operator viewer",
    "POST /api/jobs": "operator viewer",
    "POST /api/actions": "operator viewer",
    "POST /api/dead.drop": "operator",
    "POST /api/jobs.cancel": "operator",
    "POST /api/edit": "operator",
    "POST /api/pause": "operator",
    "POST /actors/order/a/stumble": "operator publisher",
    "POST /callbacks/x": "operator device",
  };
  for (const [line, roles] of Object.entries(allowed)) {
    const passed = [];
    for (const role of Object.keys(TOKENS) as (keyof typeof TOKENS)[]) {
      const response = await as(role).open(line);
      await response.text();
      if (response.status !== 403) passed.push(role);
    }
    assert.equal(passed.join(" "), roles, line);
  }
  const metrics = async () => (await as("viewer").open("GET /metrics")).text();
  await until("two dead letters", async () => /^linefinder_dead_letters 2$/m.test(await metrics()));
  assert.match(await (await fetch(node.httpUrl!)).text(), /<title>Linefinder/);

  await as("publisher").ask("POST /actors/order/w/approve", undefined, { Prefer: "respond-async" });
  const waiting = as("publisher").ask("POST /actors/order/w/count");
  const mailbox = async () => (await as("viewer").ask("POST /api/inspect", { type: "order", key: "w" }))[1].mailbox;
  await until("the call to be stored", async () => (await mailbox()).size === 2);
  await node.close();
  assert.equal((await events.next()).done, true);
  assert.equal((await waiting)[1].code, "unavailable");
  await assert.rejects(fetch(`${node.httpUrl}/healthz`));
});

test("a node is alive and not ready while it starts, and serves actors only when asked to", async () => {
  await using server = await startNats();
  const [port] = await freePorts(1);
  const statusOf = (path: string) =>
    fetch(`http://127.0.0.1:${port}${path}`).then(async (response) => {
      await response.text();
      return response.status;
    }, () => 0);
  server.freeze();
  const starting = start({ ...QUIET, nats: server.url, http: `127.0.0.1:${port}` });
  try {
    await until("the port to open", async () => await statusOf("/healthz") === 200);
    assert.deepEqual([await statusOf("/readyz"), await statusOf("/api/status")], [503, 503]);
  } finally {
    server.thaw();
  }
  await using _node = await starting;
  await until("readiness", async () => await statusOf("/readyz") === 200);
  assert.equal(await statusOf("/actors/order"), 404);
  await assert.rejects(start({ ...QUIET, ingress: true }), /give http an address/);
  await assert.rejects(start({ ...QUIET, http: "127.0.0.1:0", httpToken: "x", httpViewerToken: "x" }), /one token/);
});

test("the inbox's depth shows the commands that a full node has not read", async () => {
  await using node = await start({ ...QUIET, partitions: 1, http: "127.0.0.1:0", limits: { readAhead: 1 } });
  const { ask, open } = caller(fetch, node.httpUrl);
  const metric = async (name: string) =>
    Number(new RegExp(`^linefinder_${name} (\\d+)$`, "m").exec(await (await open("GET /metrics")).text())?.[1]);
  assert.deepEqual([await metric("inbox_messages"), await metric("dead_letters")], [0, 0]);
  await ask("POST /api/pause", { type: "order" });
  for (let index = 0; index < 12; index++) await node.client.send(order, `k${index}`, "count");
  assert.ok(await metric("inbox_messages") >= 6);
  assert.ok(await metric("inbox_bytes") > 600);
});

test("serve --ingress takes its tokens from the environment, and the runtime's own server can mount the routes", async () => {
  await using server = await startNats();
  const env = { LINEFINDER_HTTP_TOKEN: TOKENS.operator, LINEFINDER_HTTP_PUBLISHER_TOKEN: TOKENS.publisher };
  await using serve = startCli(["serve", "--ingress", "--http", "127.0.0.1:0", "--nats", server.url], { env });
  const [, url] = (await until("the node", () => /is ready.*"console":"([^"]+)"/.exec(serve.stderr)))!;
  assert.deepEqual(await caller(fetch, url, TOKENS.publisher).ask("GET /actors/subscriber"), [200, []]);
  assert.equal((await caller(fetch, url, "").ask("GET /api/status"))[0], 401);

  await using client = await connect({ nats: server.url });
  const handler = createIngress(client, { tokens: TOKENS, maxStreams: 1 });
  const hono = new Hono().mount("/lf", handler);
  const either = (request: Request) => request.url.includes("/lf/") ? hono.fetch(request) : handler(request);
  const [Deno, Bun] = ["Deno", "Bun"].map((name) => Reflect.get(globalThis, name));
  const own = Deno?.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, either) ??
    Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: either });
  const operator = caller(fetch, url, TOKENS.operator);
  try {
    // There is one place for a stream, so each round also shows that the last has given it back.
    for (const [key, base] of ["", "/lf", ""].entries()) {
      const { open, ask } = caller(fetch, `http://127.0.0.1:${own.port ?? own.addr.port}${base}`);
      const leave = new AbortController();
      const response = await until("a free place", async () => {
        const opened = await open(`GET /actors/subscriber/99${key}/events`, undefined, {}, leave.signal);
        return opened.ok ? opened : await opened.body!.cancel();
      });
      const events = eventsOf(response!);
      assert.equal((await events.next()).value.status, "unknown");
      await operator.ask("POST /api/edit", { type: "subscriber", key: `99${key}`, state: { status: "active" } });
      assert.equal((await events.next()).value.status, "active");
      assert.equal((await ask(`POST /actors/subscriber/99${key}/suspend`, { homeCity: "x y" }))[1].code, "bad_input");
      leave.abort();
    }
  } finally {
    await (own.shutdown?.() ?? own.stop(true));
  }
});

test("nodes answer NATS service discovery with their types and counts", async () => {
  await using node = await start(QUIET);
  const connection = await connectNats({ servers: node.url });
  await using _ = { [Symbol.asyncDispose]: () => connection.close() };
  await node.client.call(order, "a", "count");
  await assert.rejects(node.client.call(order, "a", "refuse"));
  const services = new Svcm(connection as never).client(
    { strategy: "count", maxMessages: 1, maxWait: 30_000 } as never,
  );
  const [found] = await Array.fromAsync(await services.ping());
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const expected = { type: "io.nats.micro.v1.ping_response", name: "linefinder", metadata: { namespace: "lf" } };
  assert.deepEqual(found, { ...expected, id: found!.id, version }, "runtime/base/version.ts must match package.json");
  const [info] = await Array.fromAsync(await services.info("linefinder"));
  const endpoint = info!.endpoints.find(({ name }) => name === "order")!;
  assert.equal(endpoint.subject, "lf.call.order.*.*");
  assert.match(endpoint.metadata!.commands!, /^set,count,/);
  const [stats] = await Array.fromAsync(await services.stats("linefinder", found!.id));
  const { num_requests, num_errors } = stats!.endpoints!.find(({ name }) => name === "order")!;
  assert.deepEqual([num_requests, num_errors], [2, 1]);
});

test("a node whose login may not hear $SRV starts, works and says nothing of it", async () => {
  const permissions = '{ subscribe: { deny: ["$SRV.>"] } }';
  await using server = await startNats({
    config: `authorization { users: [{ user: node, password: secret, permissions: ${permissions} }] }`,
  });
  const complaints: string[] = [];
  const log = (level: string, message: string) => void (/warn|error/.test(level) && complaints.push(message));
  await using node = await start({ ...QUIET, nats: { url: server.url, user: "node", password: "secret" }, log });
  assert.equal(await node.client.call(order, "a", "count"), 1);
  assert.deepEqual(complaints.filter((message) => /permission|SRV|connection/i.test(message)), []);
});
