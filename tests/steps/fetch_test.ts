import assert from "node:assert/strict";
import { createServer } from "node:http";
import { test } from "node:test";
import { Bed, doing, range } from "../support/bed.ts";
import { decodeAll } from "../support/journal_text.ts";

test("a response is recorded whole, and a rerun does not fetch it again", async () => {
  const job = doing(async (ctx) => {
    const response = await ctx.fetch("https://api.test/things?at=" + ctx.now(), {
      method: "POST",
      body: `${ctx.now()}`,
    });
    await ctx.sleep("1 minute");
    const { status, headers, url } = response;
    return [status, headers.get("x-tag"), [...new Uint8Array(await response.arrayBuffer())], new URL(url).pathname];
  });
  await using t = await Bed.start({ actors: [job] });
  t.fetch(
    "https://api.test/",
    () => new Response(new Uint8Array([0, 255]), { status: 404, headers: { "X-Tag": "a" } }),
  );
  assert.deepEqual(await t.client.call(job, "k", "go"), [404, "a", [0, 255], "/things"]);
  assert.equal(t.fetches().length, 1);
});

test("network errors, 408, 429 and 5xx are retried under one Idempotency-Key, after any Retry-After", async () => {
  const job = doing(async (ctx) => (await ctx.fetch("https://api.test/")).status);
  await using t = await Bed.start({ actors: [job] });
  const script = [
    () => Promise.reject(new TypeError("reset")),
    () => new Response("", { status: 408 }),
    () => new Response("", { status: 429, headers: { "Retry-After": "30" } }),
    () => new Response("", { status: 500, headers: { "Retry-After": new Date(t.now() + 20_000).toUTCString() } }),
    () => new Response(null, { status: 204 }),
  ];
  t.fetch("https://api.test/", () => script.shift()!());
  assert.equal(await t.client.call(job, "k", "go"), 204);
  const sent = t.fetches();
  assert.equal(new Set(sent.map(({ headers }) => headers["idempotency-key"])).size, 1);
  assert.ok(sent[0].headers["idempotency-key"]);
  assert.equal(sent[3].at - sent[2].at, 30_000);
  assert.ok(sent[4].at - sent[3].at > 19_000 && sent[4].at - sent[3].at <= 20_000);
});

test("its switch is the host name, unless it names one", async () => {
  const job = doing(async (ctx, name) => (await ctx.fetch("https://api.test/", { switch: name as string })).status);
  await using t = await Bed.start({ actors: [job], switches: { "api.test": { rate: 1 } } });
  t.fetch("https://api.test/", () => new Response());
  await Promise.all(range(5).map((key) => t.client.send(job, `host${key}`, "go")));
  await Promise.all(range(5).map((key) => t.client.send(job, `named${key}`, "go", "partner")));
  assert.equal(t.fetches().length, 6);
});

test("headers, and the query and login of a URL, are not stored, logged or shown", async () => {
  const url = "https://user:SECRET1@api.test/path?token=SECRET2";
  const job = doing((ctx, bad) => ctx.fetch(url, { headers: { "X-Key": bad ? "SECRET3\n\0" : "SECRET3" } }));
  await using t = await Bed.start({ actors: [job], retry: { attempts: 3 } });
  t.fetch(
    "https://api.test/",
    (request) => Promise.reject(new TypeError(`error sending request for url (${request.url})`)),
  );
  const commits = t.hear("lf.journal.>");
  await assert.rejects(t.client.call(job, "k", "go"), {
    code: "failed",
    message: /GET https:\/\/api.test\/path failed/,
  });
  await assert.rejects(t.client.call(job, "k", "go", true), {
    code: "rejected",
    message: /not valid in an HTTP request/,
  });
  assert.equal(t.fetches()[0].headers.authorization, `Basic ${btoa("user:SECRET1")}`);
  const everything = decodeAll(commits) + JSON.stringify([t.logs, await t.deadLetters()]);
  assert.match(everything, /api\.test\/path/);
  assert.doesNotMatch(everything, /SECRET/);
});

test("a response that is too large fails the command, and is not fetched again", async () => {
  const job = doing((ctx) => ctx.fetch("https://api.test/"));
  await using t = await Bed.start({ actors: [job] });
  t.fetch("https://api.test/", () => new Response(new Uint8Array(1024 * 1024 + 1)));
  await assert.rejects(t.client.call(job, "k", "go"), { code: "too_large", message: /over 1048576 bytes/ });
  assert.equal(t.fetches().length, 1);
});

test("it reaches a real server, and a refused connection is retried without showing the query", async () => {
  const server = createServer((request, response) => response.end(`${request.method} ${request.url}`));
  await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
  const url = `http://127.0.0.1:${(server.address() as { port: number }).port}/a?b=SECRET`;
  const job = doing(async (ctx) =>
    await (await ctx.fetch(url, { method: "PUT", headers: { Connection: "close" } })).text()
  );
  await using t = await Bed.start({ actors: [job], patience: "1 minute", retry: { attempts: 2 } });
  assert.equal(await t.client.call(job, "k", "go"), "PUT /a?b=SECRET");
  await new Promise((closed) => server.close(closed));
  await assert.rejects(t.client.call(job, "k", "go"), { message: /^gave up after 2 attempts: PUT (?!.*SECRET)/ });
});

test("a body is sent as it was when the handler gave it", async () => {
  const job = doing((ctx) => {
    const [form, bytes] = [new URLSearchParams(), Buffer.alloc(1)];
    return Promise.all(["a", "b"].flatMap((letter) => {
      form.set("x", letter);
      bytes.write(letter);
      return [form, bytes].map(async (body) => (await ctx.fetch("https://api.test/", { method: "PUT", body })).text());
    }));
  });
  await using t = await Bed.start({ actors: [job] });
  t.fetch("https://api.test/", async (request) => new Response(await request.text()));
  assert.deepEqual(await t.client.call(job, "k", "go"), ["x=a", "a", "x=b", "b"]);
});

test("a fetch that its own signal has aborted is not tried again, as though the host were down", async () => {
  const job = doing((ctx) => ctx.fetch("https://api.test/", { signal: AbortSignal.abort() }));
  await using t = await Bed.start({ actors: [job] });
  t.fetch("https://api.test/", ({ signal }) => Promise.reject(signal.reason));
  await assert.rejects(t.client.call(job, "k", "go"), { code: "rejected", message: /was aborted.*use timeout/ });
  assert.equal(t.fetches().length, 1);
});

test("a name keeps the URL's path out of all that is stored", async () => {
  const job = doing((ctx) => ctx.fetch("https://api.test/hooks/SECRET", { name: "notify", retry: { attempts: 2 } }));
  await using t = await Bed.start({ actors: [job] });
  t.fetch("https://api.test/", ({ url }) => Promise.reject(new TypeError(`no route to ${new URL(url).pathname}`)));
  const commits = t.hear("lf.journal.>");
  await assert.rejects(t.client.call(job, "k", "go"), { message: /GET notify failed/ });
  assert.doesNotMatch(decodeAll(commits) + JSON.stringify([t.logs, await t.deadLetters()]), /SECRET/);
});
