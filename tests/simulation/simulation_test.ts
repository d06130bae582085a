import assert from "node:assert/strict";
import { test } from "node:test";
import type { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { decodeMessage } from "../../runtime/journal/message.ts";
import { decodeRecord } from "../../runtime/journal/record.ts";
import { simulate } from "./simulate.ts";

const SEEDS = 200;

/** Fails unless some seed notices the sabotage, and for the right reason. */
async function catches(reason: RegExp, sabotage: (broker: MemoryBroker) => void) {
  for (let seed = 1; seed <= SEEDS; seed++) {
    const verdict = await simulate(seed, { sabotage }).then(() => "", (error) => error.message);
    if (reason.test(verdict)) return assert.match(verdict, new RegExp(`^seed ${seed}: `));
  }
  assert.fail("no seed noticed");
}

test(`the guarantees hold through ${SEEDS} seeded storms`, async () => {
  for (let seed = 1; seed <= SEEDS; seed++) await simulate(seed);
});

test("a seed runs the same way every time", async () => {
  const record = async (seed: number) => {
    const lines: string[] = [];
    return [await simulate(seed, { trace: (line) => lines.push(line) }), lines];
  };
  assert.deepEqual(await record(7), await record(7));
  assert.notDeepEqual(await record(7), await record(8));
});

test("it catches the removal of the fence", async () => {
  await catches(/has a hole|never committed|two outcomes|shown and then lost/, (broker) => {
    const append = broker.append.bind(broker);
    broker.append = (subject, data) => append(subject, data);
  });
});

test("it catches a reply that is sent before its commit", async () => {
  await catches(/the reply to \d+ was never committed/, (broker) => {
    const append = broker.append.bind(broker);
    broker.append = (subject, data, expected) => {
      for (const [producer, row] of subject.startsWith("lf.journal.") ? resultsIn(data as Uint8Array) : []) {
        broker.publish(broker.subjects.producer("reply", producer), JSON.stringify({ v: 1, rows: [row] }));
      }
      return append(subject, data, expected);
    };
  });
});

/** The results of calls that a journal message is about to commit. */
function resultsIn(data: Uint8Array): [string, unknown][] {
  const { link, piece } = decodeMessage({ subject: "", data, headers: undefined, sequence: 0, storedAt: 0 });
  if (link.pieces > 1) return [];
  return decodeRecord(piece)
    .flatMap(([table, { values }]) => table === "outbox" ? values.filter((value) => value !== "") : [])
    .flatMap((parcel) => JSON.parse(parcel).results);
}
