import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, subscriber } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { partitionOf } from "../../runtime/wire/keys.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";
import { copyInbox, loseTail, restartSkewed } from "../support/faults.ts";
import { dice } from "./dice.ts";

const SEEDS = 25;
const TICK_MS = 5_000;

/** One node through stepped clocks, restarts and a rolled-back inbox, judged by the true time, which it cannot see. */
async function storm(seed: number) {
  const { between, pick, chance } = dice(seed);
  const rung: [name: string, at: number][] = [];
  const watch = defineActor({
    type: "watch",
    state: () => 0,
    commands: {
      set: (ctx, { name, ...when }: Record<string, unknown>) =>
        ctx.schedule(name as string, { command: "ring", input: name, ...when } as never),
      issuedAt: (ctx) => ctx.issuedAt,
      ring: (_, name: string) => void rung.push([name, t.now()]),
    },
  });
  await using t: Bed = await Bed.start({ actors: [watch, list], limits: { leaseMs: 600_000 } });
  t.device("hlr.*");
  await t.client.call(watch, "cron", "set", { name: "tick", cron: "*/5 * * * * *" });
  const due = new Map<string, number>();
  let added = 0;

  const work = async () => {
    await t.publish("lf.cmd.list.k.add", String(added), { "Lf-Id": String(added++) });
    await t.publish("lf.cmd.list.k.add", '"again"', { "Lf-Id": String(between(0, added - 1)) });
    await t.publish("lf.cmd.list.k.add", String(added), { "Lf-Id": String(added++) });
    const [name, after] = [`timer ${added}`, between(1_000, 30_000)];
    due.set(name, t.now() + after);
    await t.client.call(watch, "k", "set", { name, after });
    // It rejects if an earlier decision is taken to be the later one.
    await t.client.call(subscriber, "1", pick(["suspend", "resume"] as const), { homeCity: 591 });
    const aheadMs = await t.client.call(watch, "k", "issuedAt") - t.now();
    if (t.server.skewMs === 0) assert.ok(Math.abs(aheadMs) < 1_000, "an issue time is wrong");
    await t.advance(between(500, 4_000));
  };
  const stepped = async (...clocks: { skewMs: number }[]) => {
    const skewMs = pick([-2, -1, 1, 2]) * DAY;
    for (const clock of clocks) clock.skewMs = skewMs;
    await work();
    for (const clock of clocks) clock.skewMs = 0;
    await t.advance(TICK_MS + 1);
  };
  const faults = [
    () => stepped(t.running!.clock),
    () => stepped(t.server),
    () => stepped(t.running!.clock, t.server),
    () => restartSkewed(t, 0),
    async () => {
      await t.publish("lf.cmd.list.k.add", String(added), { "Lf-Id": String(added++) });
      const rollBack = copyInbox(t.server);
      await (chance(0.5) ? stepped(t.server) : work());
      t.crash();
      rollBack();
      await restartSkewed(t, 0);
      await (chance(0.5) ? stepped(t.server) : work());
    },
  ];
  for (const _ of range(6)) await pick(faults)().then(work);
  await t.advance("31s");

  assert.deepEqual(await t.client.state(list, "k"), range(added), "a command was skipped or repeated");
  const timers = rung.filter(([name]) => name !== "tick");
  assert.deepEqual(timers.toSorted(), [...due].sort(), "a timer did not fire once, at its time");
  const ticks = [...rung.filter(([name]) => name === "tick").map(([, at]) => at), t.now()];
  assert.ok(ticks.slice(1).every((at, index) => at - ticks[index] <= TICK_MS), "the cron missed a tick");
}

/** Payers whose turns end in any order, on a partition whose journal keeps losing its tail. */
async function lostTails(seed: number) {
  const { between, pick } = dice(seed);
  const keysIn = (partition: number, type: string) =>
    range(12).map(String).filter((key) => partitionOf(type, key, 2) === partition);
  const [payee] = keysIn(1, "list");
  const payer = defineActor({
    type: "payer",
    state: () => 0,
    commands: {
      async pay(ctx, number: number) {
        await sleep(t.world.clock, between(0, 40));
        ctx.send(list, payee, "add", number);
      },
    },
  });
  await using t: Bed = await Bed.start({ actors: [payer, list], limits: { leaseMs: 600_000 } }, 2);
  let paid = 0;
  const pay = async () => {
    for (const _ of range(between(1, 6))) await t.client.send(payer, pick(keysIn(0, "payer")), "pay", paid++);
    await t.advance(between(10, 60));
  };
  // A node trims the inbox no sooner than half a second after it starts, so the lost commands are still there.
  for (const _ of range(4)) {
    await pay();
    await loseTail(t, pay);
    await restartSkewed(t, pick([0, -20_000, 20_000, DAY]));
  }
  await t.advance("1s");
  const arrived = await t.client.state(list, payee) as number[];
  assert.deepEqual(arrived.sort((a, b) => a - b), range(paid), "a send was lost or arrived twice");
}

async function forEachSeed(run: (seed: number) => Promise<void>) {
  for (let seed = 1; seed <= SEEDS; seed++) {
    await run(seed).catch((cause) => assert.fail(`seed ${seed}: ${cause.message}`));
  }
}

test(`timers, ids and decisions are right through ${SEEDS} seeded storms of wrong clocks`, () => forEachSeed(storm));

test(`each send arrives once through ${SEEDS} seeded runs that lose a journal's tail`, () => forEachSeed(lostTails));
