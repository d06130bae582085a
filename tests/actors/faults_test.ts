import assert from "node:assert/strict";
import { test } from "node:test";
import { type Context, defineActor, subscriber } from "linefinder";
import { startTest } from "linefinder/testing";

const SEEDS = [1, 2, 3, 4, 5, 6, 7, 8];

/** Pays 10 five times with faults, and gives what the bank has been charged. It charges once for each key. */
async function charged(seed: number, pay: (ctx: Context, charge: (key: string) => void) => unknown) {
  const keys = new Set<string>();
  const shop = defineActor({
    type: "shop",
    state: () => 0,
    commands: { pay: async (ctx) => (await pay(ctx, (key) => void keys.add(key)), ++ctx.state) },
  });
  await using t = await startTest({ actors: [shop], faults: seed });
  t.fetch("https://bank.test/", (request) => (keys.add(request.headers.get("Idempotency-Key")!), new Response()));
  for (const count of [1, 2, 3, 4, 5]) assert.equal(await t.client.call(shop, "k", "pay"), count, `seed ${seed}`);
  assert.deepEqual(await t.deadLetters(), [], `seed ${seed}`);
  return keys.size * 10;
}

const overSeeds = async (pay: Parameters<typeof charged>[1]) => {
  const sums = [];
  for (const seed of SEEDS) sums.push(await charged(seed, pay));
  return sums;
};

test("faults catch a handler that is not safe to repeat, the same way for the same seed", async () => {
  const unsafe: Parameters<typeof charged>[1] = (ctx, charge) => ctx.run("charge", () => charge(crypto.randomUUID()));
  const sums = await overSeeds(unsafe);
  assert.ok(sums.some((sum) => sum > 50), `no seed charged twice: ${sums}`);
  assert.deepEqual(await overSeeds(unsafe), sums);
});

test("handlers that are safe to repeat give the same results with faults", async () => {
  const fifty = SEEDS.map(() => 50);
  assert.deepEqual(await overSeeds((ctx, charge) => ctx.run("charge", ({ id }) => charge(id))), fifty);
  assert.deepEqual(await overSeeds((ctx) => ctx.fetch("https://bank.test/charge", { method: "POST" })), fifty);
});

test("with faults, devices are asked again and their late and repeated answers do no harm", async () => {
  await using t = await startTest({ actors: [], faults: 1 });
  t.device("hlr.*");
  for (let round = 0; round < 30; round++) {
    const [command, status] = round % 2 === 0 ? ["suspend", "suspended"] as const : ["resume", "active"] as const;
    assert.deepEqual(await t.client.call(subscriber, "1", command, { homeCity: 591 }), { status });
  }
  assert.ok(t.requests().length > 30);
});
