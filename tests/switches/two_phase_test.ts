import assert from "node:assert/strict";
import { test } from "node:test";
import { subscriber } from "../../mod.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { Bed, doing, range } from "../support/bed.ts";

const job = doing((ctx) => ctx.request("device"));
const WORK_MS = 20_000;

/** A device that accepts every request at once, and works on some at a time. */
function playDevice({ world: { broker, clock } }: Bed, capacity: number) {
  const random = seededRandom(3);
  const counts = { inHand: 0, most: 0, done: 0 };
  const queue: string[] = [];
  const work = (): void => {
    if (queue.length === 0 || counts.inHand - queue.length >= capacity) return;
    const reply = queue.shift()!;
    clock.after(WORK_MS * (0.5 + random()), () => {
      counts.inHand--;
      counts.done++;
      broker.publish(reply, "");
      work();
    });
  };
  broker.subscribe("device", ({ reply }) => {
    counts.most = Math.max(counts.most, ++counts.inHand);
    broker.publish(reply!, "", { "Lf-Accepted": "3600" });
    queue.push(reply!);
    work();
  });
  return counts;
}

test("accepted requests keep to inFlight, and fill it again, as nodes join, leave and die", async () => {
  const switches = { device: { inFlight: 100 } };
  await using t = await Bed.start({ actors: [job, subscriber], switches, limits: { leaseMs: 6_000 } }, 6);
  const device = playDevice(t, Infinity);
  await Promise.all(range(1_200).map((key) => t.client.send(job, `k${key}`, "go")));
  await t.advance("2s");
  const changes = [
    () => t.join(),
    () => t.join(),
    () => t.pacer.drive(t.peers[0].node.stop()),
    () => t.peers[1].crash(),
  ];
  for (const change of changes) {
    await change();
    await t.advance("35s");
    assert.deepEqual([device.most, device.inHand], [100, 100], String(change));
  }
});

test("an adaptive limit finds the capacity of a device that completes its requests later", async () => {
  await using t = await Bed.start({ actors: [job], switches: { device: { adaptive: true } } });
  const device = playDevice(t, 10);
  await Promise.all(range(1_000).map((key) => t.client.send(job, `k${key}`, "go")));
  await t.advance(30 * WORK_MS);
  device.done = device.most = 0;
  await t.advance(50 * WORK_MS);
  assert.ok(device.done > 0.85 * 50 * 10 && device.most <= 30, JSON.stringify(device));
});
