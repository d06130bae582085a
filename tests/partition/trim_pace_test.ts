import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { TrimPace } from "../../runtime/partition/trim_pace.ts";
import { Bed, list, range } from "../support/bed.ts";

test("slow trims of the inbox hold the server for a fifth of the time at most, and still empty it", async () => {
  await using t = await Bed.start({ actors: [list], limits: { leaseMs: DEFAULT_LIMITS.leaseMs } }, 8);
  const { broker } = t.running!;
  const { clock } = t.world;
  const trim = broker.trim.bind(broker);
  const starts: number[] = [];
  broker.trim = async (filter, upTo) => {
    if (filter.startsWith("lf.in.")) {
      starts.push(clock.monotonic());
      await sleep(clock, 300);
    }
    await trim(filter, upTo);
  };
  for (const round of range(10)) {
    for (const key of range(40)) await t.publish(`lf.cmd.list.k${key}.add`, `${round}`);
    await t.advance("1s");
  }
  await t.advance("30s");
  assert.equal(t.server.streams.in.messages.length, 0);
  assert.ok(starts.length >= 8);
  const gaps = starts.slice(1).map((at, index) => at - starts[index]);
  assert.ok(gaps.every((gap) => gap >= 1_500), `the trims were ${gaps} ms apart`);
});

test("a partition that has been put off for a minute trims beside one that never ends", async () => {
  let now = 0;
  const pace = new TrimPace(Object.assign(new VirtualClock(), { monotonic: () => now }));
  pace.offer(0, () => new Promise(() => {}));
  const trimmedAt: number[] = [];
  for (; now <= 125_000; now += 1_000) await pace.offer(1, () => Promise.resolve(void trimmedAt.push(now)));
  assert.deepEqual(trimmedAt, [60_000, 121_000]);
});
