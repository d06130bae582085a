import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { start } from "linefinder";
import { startTest } from "linefinder/testing";
import { account } from "../../examples/ledger.ts";
import { order } from "../../examples/order.ts";
import { charges, purchase, stock } from "../../examples/saga.ts";
import { switches, webhook } from "../../examples/webhooks.ts";
import { startScript } from "../support/cli.ts";

async function linesOf(example: string, env = {}) {
  await using script = startScript(fileURLToPath(new URL(`../../examples/${example}`, import.meta.url)), [], { env });
  assert.equal(await script.exited, 0, script.stderr);
  return script.stdout.trim().split("\n");
}

test("the ledger runs as a script", async () => {
  assert.deepEqual(await linesOf("ledger.ts"), ["savings has 700", "refused: savings has only 700 cents"]);
});

test("the ledger neither makes nor loses money, through crashes and a closed account", async () => {
  await using t = await startTest({ actors: [account] });
  await t.client.send(account, "a", "deposit", { cents: 100 });
  await t.client.send(account, "closed", "close");
  for (const to of ["b", "closed", "b", "a"]) {
    await Promise.all([t.client.send(account, "a", "transfer", { to, cents: 10 }), t.restart()]);
  }
  await t.advance("1 minute");
  const states = await Promise.all(["a", "b", "closed"].map((key) => t.client.state(account, key)));
  assert.deepEqual(states.map(({ cents }) => cents), [80, 20, 0]);
});

test("webhooks are posted in order, and one that fails is posted again before the next", async () => {
  const posts = ['200 {"order":"made"}', '429 {"order":"paid"}', '200 {"order":"paid"}', '200 {"order":"sent"}'];
  assert.deepEqual(await linesOf("webhooks.ts"), posts);
});

test("webhooks share one rate, wait as Retry-After says, and a customer who is down delays no other", async () => {
  await using t = await startTest({ actors: [webhook], switches });
  t.fetch("https://", () => new Response());
  t.fetch("https://down.test", () => new Response("", { status: 429, headers: { "Retry-After": "4" } }));
  const customers = ["down", "one", "two"];
  for (const key of customers) await t.client.send(webhook, key, "subscribe", `https://${key}.test/`);
  for (let n = 0; n < 200; n++) for (const key of customers) await t.client.send(webhook, key, "deliver", { n });
  await t.advance("10s");
  const sent = t.fetches();
  assert.ok(sent.length >= 190 && sent.length <= 202, `${sent.length} were sent in 10 seconds`);
  assert.equal(sent.filter(({ url }) => url.includes("down")).length, 3);
});

test("a purchase is paid or undone by the script", async () => {
  assert.deepEqual(await linesOf("saga.ts"), ["1001 paid", "1002 undone: it was not approved", "3 lamps are left"]);
});

test("through faults, a purchase is charged once, and one that is declined or never approved gives its stock back", async () => {
  for (const seed of [1, 2, 3, 4, 5]) {
    charges.clear();
    await using t = await startTest({ actors: [stock, purchase], faults: seed });
    await t.client.call(stock, "lamp", "add", 10);
    const orders = { good: 500, declined: 200_000, forgotten: 500 };
    for (const [key, cents] of Object.entries(orders)) {
      await t.client.send(purchase, key, "place", { item: "lamp", count: 2, cents });
    }
    await t.advance("1 day");
    assert.equal((await t.client.state(stock, "lamp")).count, 4, `seed ${seed}`);
    for (const key of ["good", "declined"]) await t.client.signal(purchase, key, "approval", true);
    await t.advance("25 hours");
    const states = await Promise.all(Object.keys(orders).map((key) => t.client.state(purchase, key)));
    assert.match(
      states.map(({ status }) => status).join(),
      /^paid,undone: .*declined,undone: no signal/,
      `seed ${seed}`,
    );
    assert.deepEqual([(await t.client.state(stock, "lamp")).count, [...charges.values()]], [8, [500]], `seed ${seed}`);
  }
});

test("a two-phase switch is given each request once, and never more than its limit", async () => {
  const lines = await linesOf("two_phase.ts");
  assert.equal(lines.pop(), "suspended suspended suspended suspended");
  assert.equal(lines.length, 4);
  for (const line of lines) assert.match(line, /^accepted, [12] in hand$/);
});

test("an order is placed, paid and shipped by the script", async () => {
  assert.deepEqual(await linesOf("order.ts"), ["paid", "shipped"]);
});

test("an order whose card is declined expires, and can then not be paid", async () => {
  await using t = await startTest({ actors: [order] });
  t.device("payments.charge").fail(402);
  await t.client.send(order, "1", "place", { cents: 5 });
  assert.deepEqual((await t.client.call(order, "1", "pay", { card: "x" })).value, { unpaid: "waiting" });
  t.crash();
  await t.advance("30 minutes");
  await t.restart();
  await t.advance(0);
  await assert.rejects(t.client.call(order, "1", "pay", { card: "x" }), {
    message: /not possible in the state "expired"/,
  });
  assert.deepEqual(t.requests().map(({ body }) => body), [{ card: "x", cents: 5 }]);
});

test("the publisher's repeated command runs once", async () => {
  await using node = await start({ actors: [account] });
  assert.deepEqual(await linesOf("publisher.ts", { NATS_URL: node.url }), ["520", '{"cents":520,"closed":false}']);
  assert.equal((await node.client.state(account, "petty cash")).cents, 520);
});
