import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { SerialSet } from "../../runtime/jobs/serial_set.ts";

const SEED = 20261225;

test(`a set of many blocks agrees with a plain set, in any order (seed ${SEED})`, () => {
  const near = fc.integer({ min: -200_000, max: 200_000 });
  const serial = fc.oneof(near, fc.maxSafeInteger(), near.map((number) => `${2n ** 60n + BigInt(number)}`));
  const serials = fc.sample(serial, { seed: SEED, numRuns: 20_000 });
  const [set, model] = [new SerialSet(), new Set()];
  for (const each of [...serials, ...serials]) {
    assert.equal(set.has(each), model.has(each));
    assert.equal(set.add(each), !model.has(each));
    model.add(each);
  }
});
