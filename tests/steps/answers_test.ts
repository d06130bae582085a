import assert from "node:assert/strict";
import { test } from "node:test";
import { subscriber, TerminalError } from "../../mod.ts";
import { Bed, doing, list, range } from "../support/bed.ts";

const ACK = '{"stream":"audit","seq":7}';

test("the subscriber never takes a stream's acknowledgement for an answer, even one that came while it was down", async () => {
  await using t = await Bed.start({ actors: [] });
  const asked = t.hear("hlr.591");
  await t.client.send(subscriber, "1", "suspend", { homeCity: 591 });
  await t.publish(asked[0].reply!, ACK);
  t.crash();
  await t.publish(asked[0].reply!, '{"stream":"audit", "domain":"hub", "seq":8,"duplicate": true}');
  await t.restart();
  assert.equal((await t.client.state(subscriber, "1")).status, "unknown");
  t.crash();
  await t.publish(asked[0].reply!);
  await t.restart();
  assert.equal((await t.client.state(subscriber, "1")).status, "suspended");
});

test("another type gets the acknowledgement, with a warning unless its request says that it wants it", async () => {
  for (const from of [undefined, "stream"] as const) {
    const job = doing((ctx) => ctx.request("events", 1, from && { from }));
    await using t = await Bed.start({ actors: [job] });
    t.device("events", () => JSON.parse(ACK));
    assert.deepEqual(await t.client.call(job, "k", "go"), JSON.parse(ACK));
    assert.equal(t.logs.some(({ message }) => message.includes("acknowledgement")), from === undefined);
  }
});

test("a stream that refuses a request which was meant for it is asked again", async () => {
  const job = doing((ctx) => ctx.request("events", 1, { from: "stream" }));
  await using t = await Bed.start({ actors: [job] });
  const full = {
    error: { code: 503, err_code: 10077, description: "maximum bytes exceeded" },
    stream: "audit",
    seq: 0,
  };
  t.device("events", () => t.requests().length === 1 ? full : JSON.parse(ACK));
  assert.deepEqual(await t.client.call(job, "k", "go"), JSON.parse(ACK));
});

test("a status line is an error, and stays one when the stream has stored it as an empty answer", async () => {
  await using t = await Bed.start({ actors: [list] });
  const asked = t.hear("device");
  const answer = (code: number) => {
    const status = { code, description: "No" };
    t.server.publish({ subject: asked.at(-1)!.reply!, data: new Uint8Array(), headers: undefined, status });
    return t.advance(0);
  };
  await t.client.send(list, "k", "ask", 1);
  await answer(500);
  t.crash();
  await t.publish(asked[0].reply!);
  await t.restart();
  await t.advance("1s");
  assert.deepEqual([await t.client.state(list, "k"), asked.length], [[], 2]);
  await answer(404);
  assert.match((await t.deadLetters())[0].error.message, /device answered 404: No/);
});

test("Retry-After on an error answer sets the next attempt, also across a restart", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").fail(429, 1, { retryAfter: "90s" });
  await t.client.send(list, "k", "ask", 1);
  await t.advance("30s");
  await t.restart();
  await t.advance("2 minutes");
  const [first, second] = t.requests();
  assert.equal(second.at - first.at, 90_000);
});

test("a request's attempts are counted across restarts", async () => {
  await using t = await Bed.start({ actors: [list], retry: { attempts: 3, delay: "1 minute" } });
  t.device("device").fail(500, Infinity);
  await t.client.send(list, "k", "ask", 1);
  for (const _ of range(8)) await t.advance("20s").then(() => t.restart());
  assert.deepEqual([t.requests().length, await t.codes()], [3, ["failed"]]);
});

test("an accepted request keeps its slot and is not sent again, through restarts, until it is completed", async () => {
  await using t = await Bed.start({ actors: [list], switches: { device: { inFlight: 3 } } }, 8);
  t.device("device").accept("10 minutes", Infinity);
  await Promise.all(range(20).map((key) => t.client.send(list, `k${key}`, "ask", key)));
  for (const _ of range(2)) await t.advance("2 minutes").then(() => t.restart());
  assert.equal(t.requests().length, 3);
  t.crash();
  await t.client.complete(t.requests()[0].id, { ok: true });
  await t.restart();
  await t.client.complete(t.requests()[1].id);
  await t.client.complete(t.requests()[2].id, new TerminalError("no such line"));
  assert.equal(t.requests().length, 6);
  assert.equal(new Set(t.requests().map(({ id }) => id)).size, 6);
  assert.deepEqual(await t.client.state(list, `k${t.requests()[0].body}`), [t.requests()[0].body]);
  assert.match((await t.deadLetters())[0].error.message, /answered 422: no such line/);
});

test("an acceptance that comes while the node is down counts, and so does the answer on the same subject", async () => {
  await using t = await Bed.start({ actors: [list] });
  const asked = t.hear("device");
  await t.client.send(list, "k", "ask", 1);
  t.crash();
  await t.publish(asked[0].reply!, "", { "Lf-Accepted": "600" });
  await t.restart();
  await t.advance("5 minutes");
  await t.publish(asked[0].reply!);
  assert.deepEqual([asked.length, await t.client.state(list, "k")], [1, [1]]);
});

test("a request that is not completed in time, or is completed with an error worth retrying, is sent again", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").accept("1 minute", 2);
  await t.client.send(list, "k", "ask", 1);
  await t.advance("59s");
  assert.equal(t.requests().length, 1);
  await t.advance("2s");
  await t.client.complete(t.requests()[1].id, new Error("try again"));
  await t.advance("1s");
  assert.deepEqual([t.requests().length, await t.client.state(list, "k")], [3, [1]]);
});

test("a retried dead letter's request can be completed by the id that it had at first", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").fail(404).accept("1 minute");
  await t.client.send(list, "k", "ask", 1);
  await t.retryDeadLetters();
  t.crash();
  await t.client.complete(t.requests()[0].id);
  await t.restart();
  assert.deepEqual(await t.client.state(list, "k"), [1]);
});

test("a malformed Lf-Accepted is no success, and a malformed id is refused", async () => {
  await using t = await Bed.start({ actors: [list], retry: { attempts: 1 } });
  const asked = t.hear("device");
  await t.client.send(list, "k", "ask", 1);
  await t.publish(asked[0].reply!, "", { "Lf-Accepted": "soon" });
  assert.match((await t.deadLetters())[0].error.message, /Lf-Accepted must be a number of seconds/);
  for (const id of ["", "0.>", "99-1-1-1"]) await assert.rejects(t.client.complete(id), { code: "bad_input" });
});

test("the journal cost of a turn is linear in its requests", async () => {
  const written = async (count: number) => {
    const job = doing(async (ctx) => {
      for (const index of range(count)) await ctx.request("device", index);
    });
    await using t = await Bed.start({ actors: [job] });
    t.device("device", () => range(30).map(() => crypto.randomUUID()).join(""));
    const commits = t.hear("lf.journal.>");
    await t.client.call(job, "k", "go");
    return commits.reduce((sum, { data }) => sum + data.length, 0);
  };
  assert.ok(await written(400) < 5 * await written(100));
});
