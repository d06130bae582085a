import assert from "node:assert/strict";
import { test } from "node:test";
import { Hono } from "hono";
import { type Client, CommandError, createIngress } from "../../mod.ts";
import { startTest } from "../../testing.ts";
import { until } from "../support/until.ts";
import { caller, eventsOf, ingressOf, order, TOKENS } from "./site.ts";

const ASYNC = { Prefer: "respond-async" };

/** A client that has only some methods, to bring about what a node rarely does. */
const clientWith = (methods: object) => methods as Client;

test("a command is called or sent, runs once for its Idempotency-Key, and its result can be collected", async () => {
  await using bed = await startTest({ actors: [order] });
  const { ask } = ingressOf(bed.client);
  assert.deepEqual((await ask("GET /actors/order/a"))[0], 404);
  for (const id of ["once", '"once"']) {
    assert.deepEqual(await ask("POST /actors/order/a/count", undefined, { "Idempotency-Key": id }), [200, 1]);
  }
  assert.deepEqual(await ask("POST /actors/order/a/nothing"), [200, null]);
  const [status, { id }] = await ask("POST /actors/order/a/count", undefined, { Prefer: "wait=9, Respond-Async" });
  assert.equal(status, 202);
  assert.deepEqual(await ask(`GET /actors/order/a/results/${id}`), [200, 2]);
  assert.deepEqual(await ask("GET /actors/order/a"), [200, { status: "new", city: 2 }]);

  const later = await ask("POST /actors/order/a/count?after=1h", undefined, { ...ASYNC, "Idempotency-Key": "a/b" });
  assert.deepEqual(later, [202, { id: "a/b" }]);
  assert.equal((await ask("GET /actors/order/a/results/a%2Fb", undefined, { Prefer: "wait=2" }))[0], 503);
  await bed.advance("1 hour");
  assert.deepEqual(await ask("GET /actors/order/a/results/a%2Fb"), [200, 3]);
  const [, history] = await ask("GET /actors/order/a/history?limit=2");
  assert.deepEqual(history.map((entry: { id: string }) => entry.id), ["a/b", id]);
});

test("any key can be written in a path, also when the handler is mounted in Hono", async () => {
  await using bed = await startTest({ actors: [order] });
  const app = new Hono().mount("/lf", createIngress(bed.client, { tokens: TOKENS }));
  const based = createIngress(bed.client, { tokens: TOKENS, basePath: "/a/b/" });
  const callers = [
    ingressOf(bed.client),
    caller(app.fetch, "http://shop.invalid/lf"),
    caller(based, "http://shop.invalid/a/b"),
  ];
  const keys = ["a/b", "/", "a.b", "../x", "100%", "%2F", "%25", "a b+c?d#e", "ann@example.com", "ø😀", "history", "-"];
  for (const { ask } of callers) {
    for (const key of keys) {
      const path = `/actors/order/${encodeURIComponent(key)}`;
      assert.deepEqual(await ask(`POST ${path}/set`, { status: key }), [200, key]);
      assert.equal((await ask(`GET ${path}`))[1].status, key);
    }
    for (const key of [".", ".."]) assert.deepEqual(await ask(`POST /actors/order/-/set?key=${key}`, {}), [200, key]);
  }
});

test("errors keep the wire's codes and a handler's details, and never show a stack", async () => {
  await using bed = await startTest({ actors: [order] });
  const { ask, open } = ingressOf(bed.client);
  const refused = { code: "rejected", message: "out of stock", details: { left: 0 } };
  assert.deepEqual(await ask("POST /actors/order/a/refuse"), [422, refused]);
  const [status, failure] = await ask("POST /actors/order/a/stumble");
  assert.deepEqual([status, Object.keys(failure), failure.code], [500, ["code", "message"], "failed"]);
  assert.doesNotMatch(failure.message, /site\.ts/);
  const bytes = (text: string) => Uint8Array.from(text, (each) => each.charCodeAt(0));
  const cases: [Parameters<typeof ask>, number, string][] = [
    [["POST /actors/odrer/a/set"], 404, "unknown_type"],
    [["GET /actors/odrer"], 404, "unknown_type"],
    [["GET /actors/odrer/a/events"], 404, "unknown_type"],
    [["POST /actors/order/a/tes"], 404, "unknown_command"],
    [["POST /actors/order/a/operator:edit", {}], 404, "unknown_command"],
    [["POST /actors/order/100%/set"], 400, "bad_key"],
    [[`GET /actors/order/${"k".repeat(513)}`], 400, "bad_key"],
    [["POST /actors/order/a/set", bytes("{")], 400, "bad_input"],
    [["POST /actors/order/a/set", bytes('"\xff"')], 400, "bad_input"],
    [["POST /actors/order/a/set", {}, { "Content-Type": "text/plain" }], 400, "bad_header"],
    [["POST /actors/order/a/set", {}, { "Lf-Priority": "now" }], 400, "bad_header"],
    [["POST /actors/order/a/set", {}, { "Idempotency-Key": "" }], 400, "bad_header"],
    [["POST /actors/order/a/set", {}, { Prefer: "wait=long" }], 400, "bad_header"],
    [["POST /actors/order/a/set?after=1h", {}], 400, "bad_header"],
    [["POST /actors/order/a/set?aftre=1h", {}, ASYNC], 400, "bad_input"],
    [["POST /actors/order/a/set", "x".repeat(300_000)], 413, "too_large"],
    [["GET /actors/order?status=new"], 400, "bad_input"],
    [["GET /actors/order?where=status"], 400, "bad_input"],
    [["GET /actors/order?where=status!=paid&count"], 400, "bad_input"],
    [["GET /actors/order?where=city>=3"], 400, "bad_input"],
    [["GET /actors/order?where=city==3"], 400, "bad_input"],
    [["GET /actors/order?where=city=3&where=city=4"], 400, "bad_input"],
    [["GET /actors/order?limit=0"], 400, "bad_input"],
    [["POST /callbacks/nonsense"], 400, "bad_input"],
    [["POST /actors/order/a/b/set"], 404, "not_found"],
    [["GET /actors/order/a/set"], 405, "bad_method"],
  ];
  for (const [args, status, code] of cases) {
    const [got, body] = await ask(...args);
    assert.deepEqual([got, body.code], [status, code], `${args[0]}: ${body.message}`);
  }
  assert.equal((await open("PUT /actors/order/a")).headers.get("Allow"), "GET");
  assert.equal(await bed.client.has(order, "a"), false);
});

test("a list is filtered and counted, and comes as an array or as lines", async () => {
  await using bed = await startTest({ actors: [order] });
  const { ask, open } = ingressOf(bed.client);
  for (let index = 0; index < 30; index++) {
    await bed.client.call(order, `k${index}`, "set", { status: index % 2 ? "a=b" : "paid", city: index % 3 });
  }
  await bed.client.send(order, "k7", "approve");
  await bed.advance(100);
  const keysOf = async (query: string) =>
    (await ask(`GET /actors/order?${query}`))[1].map(({ key }: { key: string }) => key).sort();
  assert.equal((await keysOf("")).length, 30);
  assert.equal((await keysOf("limit=4")).length, 4);
  assert.deepEqual(await keysOf("where=status=a=b&where=city=0&prefix=k2"), ["k21", "k27"]);
  assert.deepEqual(await keysOf("waitingFor=approval"), ["k7"]);
  assert.deepEqual(await keysOf("prefix=z"), []);
  assert.deepEqual(await ask("GET /actors/order?where=status=paid&count"), [200, { count: 15 }]);
  const lines = await open("GET /actors/order?prefix=k29", undefined, { Accept: "application/x-ndjson" });
  assert.equal(await lines.text(), '{"key":"k29","state":{"status":"a=b","city":2}}\n');
});

test("a signal reaches its wait, a command is cancelled, and a request is completed", async () => {
  await using bed = await startTest({ actors: [order], patience: 0 });
  const { ask } = ingressOf(bed.client);
  const send = async (key: string, command: string) => {
    await ask(`POST /actors/order/${key}/${command}`, undefined, { ...ASYNC, "Idempotency-Key": "it" });
    await bed.advance(100);
  };
  const resultOf = (key: string) => ask(`GET /actors/order/${key}/results/it`);
  await send("a", "approve");
  assert.equal((await ask("POST /actors/order/a/signal:approval", { by: "ann" }))[0], 202);
  assert.deepEqual(await resultOf("a"), [200, { by: "ann" }]);

  await send("b", "approve");
  assert.deepEqual(await ask("DELETE /actors/order/b/commands/it"), [200, { cancelled: true }]);
  const [status, { code }] = await resultOf("b");
  assert.deepEqual([status, code], [409, "cancelled"]);
  assert.equal((await ask("DELETE /actors/order/b/commands/it"))[0], 404);

  const ids: string[] = [];
  bed.device("north.1", ({ id }) => new Promise(() => ids.push(id)));
  for (const key of ["c", "d"]) await send(key, "ask");
  assert.equal((await ask(`POST /callbacks/${ids[0]}`, { ok: true }))[0], 202);
  assert.deepEqual(await resultOf("c"), [200, { ok: true }]);
  assert.equal((await ask(`POST /callbacks/${ids[1]}?error=404`, "no such line"))[0], 202);
  assert.match((await resultOf("d"))[1].message, /no such line/);
});

test("each role has its own powers, and another site's page has none", async () => {
  await using bed = await startTest({ actors: [order] });
  const handler = createIngress(bed.client, { tokens: TOKENS });
  const allowed = {
    "POST /actors/order/a/count": "operator publisher",
    "POST /actors/order/a/signal:go": "operator publisher",
    "GET /actors/order/a": "operator viewer publisher",
    "GET /actors/order": "operator viewer publisher",
    "GET /actors/order/a/history": "operator viewer publisher",
    "DELETE /actors/order/a/commands/x": "operator",
    "POST /callbacks/x": "operator device",
  };
  for (const [line, roles] of Object.entries(allowed)) {
    const passed = [];
    for (const [role, token] of Object.entries(TOKENS)) {
      if ((await caller(handler, undefined, token).ask(line))[0] !== 403) passed.push(role);
    }
    assert.equal(passed.join(" "), roles, line);
    for (const token of ["", "o-secre"]) assert.equal((await caller(handler, undefined, token).ask(line))[0], 401);
    for (const headers of [{ Origin: "https://other.invalid" }, { "Sec-Fetch-Site": "cross-site" }] as object[]) {
      assert.equal((await caller(handler).ask(line, undefined, { ...headers }))[0], 403);
    }
  }
  assert.equal((await bed.client.state(order, "a")).city, 2);

  const role = ({ headers }: Request) => Promise.resolve(headers.has("cookie") ? "viewer" as const : undefined);
  const { ask } = caller(createIngress(bed.client, { role }));
  assert.equal((await ask("GET /actors/order/a"))[0], 401);
  assert.equal((await ask("GET /actors/order/a", undefined, { Cookie: "a=b", Origin: "http://shop.invalid" }))[0], 200);
  for (const tokens of [undefined, { operator: "" }, { operator: "x", viewer: "x" }, { admin: "x" } as object]) {
    assert.throws(() => createIngress(bed.client, { tokens }), { name: "UsageError" });
  }
});

test("an endless body is read no further than the limit", async () => {
  let sent = 0;
  const body = new ReadableStream({
    pull(controller) {
      sent++;
      controller.enqueue(new Uint8Array(65_536));
    },
  });
  const init = { method: "POST", body, duplex: "half", headers: { "Content-Type": "application/json" } };
  const handler = createIngress(clientWith({}), { role: () => "publisher" });
  assert.equal((await handler(new Request("http://shop.invalid/actors/order/a/set", init))).status, 413);
  assert.ok(sent < 10, `${sent} chunks were read`);
  const declared = { ...init, body: new ReadableStream(), headers: { ...init.headers, "Content-Length": "300000" } };
  assert.equal((await handler(new Request("http://shop.invalid/actors/order/a/set", declared))).status, 413);
});

test("waits are bounded in length and in number, and a cancellation gets past them", async () => {
  const waits: number[] = [];
  const answer = Promise.withResolvers();
  const call = (...args: { timeout: number }[]) => {
    waits.push(args[4]!.timeout);
    return answer.promise;
  };
  const { ask, open } = ingressOf(clientWith({ call, cancel: () => true }), { maxRequests: 2 });
  const held = [ask("POST /actors/order/a/set"), ask("POST /actors/order/a/set", 1, { Prefer: "wait=86400" })];
  await until("two calls", () => waits.length === 2);
  assert.deepEqual(waits, [60_000, 300_000]);
  const refused = await open("POST /actors/order/a/set");
  assert.deepEqual([refused.status, refused.headers.get("Retry-After"), waits.length], [503, "1", 2]);
  assert.equal((await ask("DELETE /actors/order/a/commands/x"))[0], 200);
  answer.resolve("done");
  await Promise.all(held);
  assert.deepEqual(await ask("POST /actors/order/a/set"), [200, "done"]);
});

test("streams are bounded, and one gives its place back when its reader leaves or the server stops", async () => {
  let watching = 0;
  async function* watch(_type: string, _key: string, { signal }: { signal: AbortSignal }) {
    watching++;
    signal.addEventListener("abort", () => watching--);
    yield "first\nline";
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  }
  const stopping = new AbortController();
  const { open } = ingressOf(clientWith({ watch }), { maxStreams: 2, signal: stopping.signal });
  const follow = (signal?: AbortSignal) => open("GET /actors/order/a/events", undefined, {}, signal);
  const gone = new AbortController();
  const [cancelled] = [await follow(), await follow(gone.signal)];
  assert.equal((await follow()).status, 503);
  await cancelled!.body!.cancel();
  gone.abort();
  await until("both to end", () => watching === 0);
  const events = eventsOf(await follow());
  assert.equal((await events.next()).value, "first\nline");
  stopping.abort();
  assert.deepEqual([(await events.next()).done, watching, (await follow()).status], [true, 0, 503]);
});

test("a list is read only as fast as its reader, and one that fails halfway cannot pass for whole", async () => {
  let read = 0;
  async function* list() {
    while (read < 1_000) yield { key: `k${read++}`, state: "x".repeat(10_000) };
    throw new CommandError("unavailable", "no node answered");
  }
  const { open } = ingressOf(clientWith({ list }));
  const response = await open("GET /actors/order");
  await new Promise((resolve) => setTimeout(resolve, 50));
  assert.ok(read < 100, `${read} items were read`);
  await assert.rejects(response.json(), SyntaxError);
  read = 999;
  const text = await (await open("GET /actors/order", undefined, { Accept: "application/x-ndjson" })).text();
  assert.equal(text.split("\n")[1], '{"error":{"code":"unavailable","message":"no node answered"}}');
});
