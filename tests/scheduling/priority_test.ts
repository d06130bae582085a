import assert from "node:assert/strict";
import { test } from "node:test";
import { seededRandom } from "../../runtime/base/random.ts";
import { type Priority, PriorityLevels, STARVATION_BOUND } from "../../runtime/scheduling/priority.ts";

test("levels serve the highest first, equals in order, and pass nobody over more than the bound", () => {
  let longest = 0;
  for (let seed = 1; seed <= 20; seed++) {
    const random = seededRandom(seed);
    const levels = new PriorityLevels<{ ticket: number }>();
    const model: { ticket: number }[][] = [[], [], []];
    const passed = [0, 0, 0];
    for (let step = 0; step < 2_000; step++) {
      const roll = random();
      const level = (random() < 0.8 ? 0 : random() < 0.5 ? 1 : 2) as Priority;
      if (roll < 0.55) {
        model[level].push({ ticket: 0 });
        levels.push(model[level].at(-1)!, level);
      } else if (roll < (seed % 2 ? 0.6 : 0.95)) {
        const [item] = model[level].splice(Math.floor(random() * model[level].length), 1);
        if (item) assert.deepEqual([levels.remove(item), levels.remove(item)], [true, false], `seed ${seed}`);
        if (model[level].length === 0) passed[level] = 0;
      } else if (levels.size > 0) {
        const item = levels.shift();
        const served = model.findIndex((items) => items[0] === item);
        const highest = model.findIndex((items) => items.length > 0);
        assert.ok(served === highest || passed[served] >= STARVATION_BOUND - 1, `seed ${seed}`);
        model.forEach((items, index) => passed[index] = index === served || !items.length ? 0 : passed[index] + 1);
        model[served].shift();
        longest = Math.max(longest, ...passed);
      }
      assert.equal(levels.size, model.flat().length, `seed ${seed}`);
    }
  }
  assert.equal(longest, STARVATION_BOUND);
});
