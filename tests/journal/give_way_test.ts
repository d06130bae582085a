import assert from "node:assert/strict";
import { test } from "node:test";
import { type Clock, systemClock } from "../../runtime/base/clock.ts";
import { giveWay } from "../../runtime/journal/give_way.ts";

/** The rounds of the event loop after which three journals go on, if each round takes this long. */
async function roundsUntilRead(roundMs: number) {
  let rounds = 0;
  const clock: Clock = {
    ...systemClock,
    monotonic: () => rounds * roundMs,
    soon: (wake) => systemClock.soon(() => (rounds++, wake())),
  };
  return await Promise.all([1, 2, 3].map(() => giveWay(clock).then(() => rounds)));
}

test("journals are read one at a time, with many rounds between them unless the node is busy", async () => {
  assert.deepEqual(await roundsUntilRead(0.1), [16, 32, 48]);
  assert.deepEqual(await roundsUntilRead(10), [2, 2, 2]);
});
