import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { toMilliseconds } from "../../runtime/base/duration.ts";

test("a duration is milliseconds, or text with a long or short unit", () => {
  const got = [250, "250", "5 seconds", "5s", "1.5 Hours", "30 days"].map((duration) => toMilliseconds(duration));
  assert.deepEqual(got, [250, 250, 5000, 5000, 5_400_000, 2_592_000_000]);
  for (const bad of [-1, NaN, "soon", "5 months"]) assert.throws(() => toMilliseconds(bad, "linger"), /linger must be/);
});

test("the virtual clock fires alarms in order, each at its own time, and not a cancelled one", async () => {
  const clock = new VirtualClock(0);
  const fired = [];
  for (const delay of [30, 10, 50]) clock.after(delay, () => fired.push(clock.now()));
  clock.after(20, () => fired.push("cancelled"))();
  await clock.advance(40);
  assert.deepEqual([fired, clock.now(), clock.pending], [[10, 30], 40, 1]);
});
