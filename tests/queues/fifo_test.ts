import assert from "node:assert/strict";
import { test } from "node:test";
import { seededRandom } from "../../runtime/base/random.ts";
import { Fifo } from "../../runtime/queues/fifo.ts";

test("a fifo behaves like an array", () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = seededRandom(seed);
    const fifo = new Fifo<number>();
    let model: number[] = [];
    for (let step = 0; step < 300; step++) {
      const roll = random();
      if (roll < 0.4) fifo.push(step), model.push(step);
      else if (roll < 0.6) fifo.unshift(step), model.unshift(step);
      else if (roll < 0.97) assert.equal(fifo.shift(), model.shift(), `seed ${seed}`);
      else if (roll < 0.995) fifo.retain((n) => n % 3 > 0), model = model.filter((n) => n % 3 > 0);
      else fifo.clear(), model = [];
      const seen = [[...fifo], fifo.size, fifo.peek(), fifo.at(3), fifo.at(-1)];
      assert.deepEqual(seen, [model, model.length, model[0], model[3], undefined], `seed ${seed}`);
    }
  }
});

test("a fifo keeps its order while it shrinks after a burst", () => {
  const fifo = new Fifo<number>();
  for (let n = 0; n < 300_000; n++) fifo.push(n);
  let inOrder = 0;
  while (fifo.shift() === inOrder) inOrder++;
  assert.equal(inOrder, 300_000);
});
