import assert from "node:assert/strict";
import { test } from "node:test";
import type { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { simulateDiskFault } from "./disk_faults.ts";

const SEEDS = 40;

async function catches(reason: RegExp, sabotage: (broker: MemoryBroker) => void) {
  for (let seed = 1; seed <= 5 * SEEDS; seed++) {
    if (reason.test(await simulateDiskFault(seed, { sabotage }).then(() => "", (error) => error.message))) return;
  }
  assert.fail("no seed noticed");
}

test(`loss is bounded and reported through ${SEEDS} seeded power cuts and flipped bits`, async () => {
  for (let seed = 1; seed <= SEEDS; seed++) await simulateDiskFault(seed);
});

test("it catches a node that takes an acknowledged write to be on the disk", async () => {
  await catches(/stopped a partition|lost more than it may/, (broker) => {
    Object.defineProperty(broker, "syncMs", { value: 0 });
  });
});

test("it catches a node that keeps no evidence of how far a journal reaches", async () => {
  await catches(/was not reported/, (broker) => {
    const load = broker.load.bind(broker);
    broker.load = async (name) => {
      const found = await load(name);
      return found && { ...found, text: JSON.stringify({ ...JSON.parse(found.text), marks: {} }) };
    };
  });
});
