import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed } from "../support/bed.ts";

const ticker = defineActor({
  type: "ticker",
  state: () => [] as string[],
  commands: {
    set: (ctx, when: { cron: string; timeZone: string }) => ctx.schedule("t", { ...when, command: "tick" }),
    tick: (ctx) => void ctx.state.push(new Date(ctx.now()).toISOString().slice(5, 16)),
  },
});

/** The ticks, in UTC, of some hours from a moment on. */
async function ticks(cron: string, timeZone: string, from: string, hours: number) {
  await using t = await Bed.start({ actors: [ticker], now: Date.parse(from) });
  await t.client.call(ticker, "k", "set", { cron, timeZone });
  await t.advance(hours * 3_600_000);
  return await t.client.state(ticker, "k");
}

test("through both changes of summer time, a frequent cron ticks evenly and a daily one fires once", async () => {
  const nights = [
    ["Europe/London", "2030-10-26T23:00Z"],
    ["Europe/London", "2030-03-30T23:00Z"],
    ["Europe/Berlin", "2030-03-30T23:00Z"],
    ["America/New_York", "2030-11-03T04:00Z"],
    ["America/New_York", "2030-03-10T05:00Z"],
    ["Australia/Sydney", "2030-04-06T14:00Z"],
  ];
  for (const [zone, from] of nights) {
    for (const cron of ["*/15 * * * *", "0 * * * *", "0 10,40 0-23 * * *"]) {
      assert.deepEqual(await ticks(cron, zone, from, 4), await ticks(cron, "UTC", from, 4), `${cron} ${zone} ${from}`);
    }
  }

  const london = (from: string) => ticks("30 1 * * *", "Europe/London", from, 48);
  assert.deepEqual(await london("2030-10-26T12:00Z"), ["10-27T00:30", "10-28T01:30"]);
  assert.deepEqual(await london("2030-03-30T12:00Z"), ["03-31T01:30", "04-01T00:30"]);
  const skipped = (zone: string, from: string) => ticks("30 2 * * *", zone, from, 48);
  assert.deepEqual(await skipped("America/New_York", "2030-03-09T12:00Z"), ["03-10T07:30", "03-11T06:30"]);
  assert.deepEqual(await skipped("Europe/Berlin", "2030-03-30T12:00Z"), ["03-31T01:30", "04-01T00:30"]);
});
