import assert from "node:assert/strict";
import { test } from "node:test";
import { SerialSet } from "../../runtime/jobs/serial_set.ts";

test("the rows that an export has seen may be more than a Map holds, however far apart their keys are", () => {
  const count = 2 ** 24 + 1000;
  const keyOf = (row) => 9_995_910_000_000 + 1000 * row;
  const seen = new SerialSet();
  let added = 0;
  for (let row = 0; row < count; row++) if (seen.add(keyOf(row))) added++;
  assert.equal(added, count);
  for (const row of [0, 2 ** 23, count - 1]) {
    assert.deepEqual([seen.add(keyOf(row)), seen.has(keyOf(row) + 1)], [false, false]);
  }
});
