import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { partitionOf } from "../../runtime/wire/keys.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";
import { loseTail, restartSkewed } from "../support/faults.ts";

const keyIn = (partition: number, type: string, skip = 0) =>
  range(100).map(String).filter((key) => partitionOf(type, key, 2) === partition)[skip];
const [PAYER, OTHER, PAYEE] = [keyIn(0, "payer"), keyIn(0, "payer", 1), keyIn(1, "list")];

const payer = defineActor({
  type: "payer",
  state: () => 0,
  commands: {
    pay(ctx, amounts: number[]) {
      for (const amount of amounts) ctx.send(list, PAYEE, "add", amount);
      ctx.state += amounts.length;
    },
    ask: (ctx, amounts: number[]): Promise<unknown> => ctx.call("payer", PAYER, "pay", amounts),
    payLater: (ctx, amounts: number[]) => ctx.schedule("t", { after: 100, command: "pay", input: amounts }),
  },
});

test("turns that run again after their journal lost its tail do not send twice", async () => {
  await using t = await Bed.start({ actors: [payer, list] }, 2);
  await t.client.call(payer, PAYER, "pay", [1]);
  await loseTail(t, async () => {
    await t.client.call(payer, PAYER, "pay", [2, 2]);
    await t.client.call(payer, OTHER, "pay", [3]);
    await t.client.call(payer, PAYER, "payLater", [4]);
    await t.advance(150);
  });
  await t.advance("1 minute");
  await t.restart();
  await t.client.call(payer, PAYER, "pay", [2]);
  await t.advance("1s");
  assert.deepEqual(await t.client.state(list, PAYEE), [1, 2, 2, 3, 4, 2]);
  assert.equal(await t.client.state(payer, PAYER), 5);
});

test("new sends arrive after a tail is lost, though the next owner's clock is behind the last one's", async () => {
  await using t = await Bed.start({ actors: [payer, list], limits: { leaseMs: 600_000 } }, 2);
  await loseTail(t, () => t.client.call(payer, PAYER, "pay", [1]).then(() => t.advance(10)));
  await restartSkewed(t, -DAY);
  // The result of a call travels as a send too.
  await t.client.call(payer, keyIn(1, "payer"), "ask", []);
  await t.client.call(payer, PAYER, "pay", [2]);
  await t.advance("1s");
  assert.deepEqual(await t.client.state(list, PAYEE), [1, 2]);
});
