import assert from "node:assert/strict";
import { test } from "node:test";
import { Bed, list, range } from "../support/bed.ts";

const refuse = (status: number) => Promise.reject(Object.assign(new Error("refused"), { status }));
const sendAll = (t: Bed, keys: string[]) => Promise.all(keys.map((key) => t.client.send(list, key, "ask", key)));
const named = (prefix: string, count: number) => range(count).map((index) => `${prefix}${index}`);
const deadKeys = async (t: Bed) => (await t.deadLetters()).map(({ key }) => key).sort();

async function countDone(t: Bed, keys: string[]) {
  const states = await Promise.all(keys.map((key) => t.client.state(list, key)));
  return states.filter((state) => state.length === 1).length;
}

for (const inFlight of [5_000, 10]) {
  test(`good keys flow past 100 that get 429, which use up their attempts, with ${inFlight} in flight`, async () => {
    await using t = await Bed.start({ actors: [list], switches: { device: { inFlight } } });
    t.device<string>("device", ({ body }) => body.startsWith("bad") ? refuse(429) : "ok");
    await sendAll(t, named("bad", 100));
    await t.advance("5s");
    for (const key of named("good", 30)) {
      assert.equal(await t.client.call(list, key, "ask", key, { timeout: "2100ms" }), "ok");
      await t.advance("1s");
    }
    await t.advance("1 minute");
    assert.deepEqual(await deadKeys(t), named("bad", 100).sort());
  });
}

test("sick keys in the midst of one load use up their attempts with no later traffic", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device<string>("device", ({ body }) => body.startsWith("bad") ? refuse(429) : "ok");
  await sendAll(t, [...named("early", 20), ...named("bad", 100), ...named("late", 20)]);
  await t.advance("1 minute");
  assert.deepEqual([(await deadKeys(t)).length, await countDone(t, named("late", 20))], [100, 20]);
});

test("two requests that are never answered are no outage", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("device").ignore(Infinity);
  await sendAll(t, ["a", "b"]);
  await t.advance("2 minutes");
  assert.deepEqual(await deadKeys(t), ["a", "b"]);
  assert.deepEqual(t.logs.filter(({ message }) => message.includes("is down")), []);
});

test("twenty requests that a live switch never answers use up their attempts", async () => {
  await using t = await Bed.start({ actors: [list] });
  const asked = t.hear("device");
  await sendAll(t, named("bad", 20));
  await t.advance("20s");
  await sendAll(t, ["good"]);
  await t.advance("2s");
  await t.publish(asked.find(({ data }) => new TextDecoder().decode(data) === '"good"')!.reply!);
  await t.advance("2 minutes");
  assert.deepEqual(await deadKeys(t), named("bad", 20).sort());
});

for (const outage of ["silence", 503, 429] as const) {
  test(`a switch that starts to give everyone ${outage} holds its requests, twice over`, async () => {
    await using t = await Bed.start({ actors: [list], switches: { device: { inFlight: 20 } } });
    const device = t.device("device").delay(100);
    const keys = named("k", 150);
    await sendAll(t, keys);
    for (const _ of range(2)) {
      await t.advance(150);
      if (outage === "silence") device.ignore(Infinity);
      else device.fail(outage, Infinity);
      await t.advance("150s");
      device.recover();
      const before = await countDone(t, keys);
      assert.ok(before < keys.length);
      while (await countDone(t, keys) === before) await t.advance(100);
    }
    await t.advance("20s");
    assert.deepEqual([await deadKeys(t), await countDone(t, keys)], [[], keys.length]);
  });
}

test("a switch that serves two requests a second and refuses the rest makes no dead letters", async () => {
  await using t = await Bed.start({ actors: [list] });
  const served = new Map<number, number>();
  t.device("device", ({ at }) => {
    const second = Math.floor(at / 1_000);
    served.set(second, (served.get(second) ?? 0) + 1);
    return served.get(second)! > 2 ? refuse(429) : "ok";
  });
  const keys = named("k", 100);
  await sendAll(t, keys);
  await t.advance("2 minutes");
  assert.deepEqual([await deadKeys(t), await countDone(t, keys)], [[], keys.length]);
});
