import assert from "node:assert/strict";
import { test } from "node:test";
import type { Context } from "../../mod.ts";
import { Bed, DAY, doing, list, range } from "../support/bed.ts";

type Ask = (ctx: Context, word: string) => Promise<unknown>;

/** Steps that have one label whatever the word, and give the word back. */
const ASKS: Record<string, Ask> = {
  query: async (ctx, word) => await (await ctx.fetch(`https://api.test/?${word}`)).text(),
  body: async (ctx, body) => await (await ctx.fetch("https://api.test/", { method: "POST", body })).text(),
  call: (ctx, word) => ctx.call(list, "a", "ask", word),
};

async function start(job: ReturnType<typeof doing>) {
  const t = await Bed.start({ actors: [job, list] });
  t.fetch("https://api.test/", async (request) => new Response(request.url.split("?")[1] ?? await request.text()));
  t.device("device", ({ body }) => body);
  await t.client.send(job, "k", "go", undefined, { id: "x" });
  return t;
}

/** Asks for some words, deploys a handler that asks for others, and gives what that one gets and how many were sent. */
async function deploy(ask: Ask, before: string, after: string) {
  const [old, next] = [before, after].map((words) =>
    doing(async (ctx) => {
      let answers = "";
      for (const word of words) answers += await ask(ctx, word);
      await ctx.sleep("1 minute");
      return answers;
    })
  );
  await using t = await start(old);
  await t.advance("1s");
  await t.restart({ actors: [next, list] });
  return [await t.client.result(next, "k", "x"), t.fetches().length + t.requests().length];
}

test("steps that differ only in their arguments keep their own results when a deploy drops or reorders them", async () => {
  for (const ask of Object.values(ASKS)) {
    assert.deepEqual(await deploy(ask, "abac", "caba"), ["caba", 4]);
    assert.deepEqual(await deploy(ask, "ab", "b"), ["b", 2]);
    assert.deepEqual(await deploy(ask, "ab", "bac"), ["bac", 3]);
  }
});

test("one that is added in front of its like fails the command, unless it has a name", async () => {
  for (const ask of Object.values(ASKS)) {
    await assert.rejects(deploy(ask, "a", "ba"), { code: "rejected", message: /could be mixed up/ });
    await assert.rejects(deploy(ask, "ab", "bc"), { code: "rejected", message: /could be mixed up/ });
  }
  const named: Ask = async (ctx, name) => await (await ctx.fetch(`https://api.test/?${name}`, { name })).text();
  assert.deepEqual(await deploy(named, "a", "ba"), ["ba", 2]);
});

test("arguments that hold the date get their results in order", async () => {
  for (const ask of Object.values(ASKS)) {
    const job = doing(async (ctx) => {
      let days = "";
      for (const _ of range(5)) {
        days += await ask(ctx, String(Math.floor((ctx.now() - ctx.issuedAt) / DAY)));
        await ctx.sleep("13 hours");
      }
      return days;
    });
    await using t = await start(job);
    assert.equal(await t.client.result(job, "k", "x", { timeout: "3 days" }), "00112");
  }
});

test("fetches that were out at a crash keep their idempotency keys, in whichever order they start again", async () => {
  const words = ["a", "b"];
  const job = doing((ctx) => Promise.all(words.map((word) => ASKS.body(ctx, word))));
  await using t = await Bed.start({ actors: [job] });
  t.fetch("https://api.test/", () => new Promise(() => {}));
  await t.client.send(job, "k", "go");
  words.reverse();
  await t.restart();
  await t.advance(1);
  const sent = t.fetches().map(({ body, headers }) => `${body} ${headers["idempotency-key"]}`);
  assert.deepEqual([sent.length, new Set(sent).size], [4, 2]);
});

test("a deploy that drops a short sleep does not end a long one early", async () => {
  const [old, next] = [[1, DAY], [DAY]].map((waits) =>
    doing(async (ctx) => {
      for (const ms of waits) await ctx.sleep(ms);
      return ctx.now() - ctx.issuedAt;
    })
  );
  await using t = await start(old);
  await t.advance("1s");
  await t.restart({ actors: [next] });
  assert.equal(await t.client.result(next, "k", "x", { timeout: "2 days" }), DAY + 1);
});
