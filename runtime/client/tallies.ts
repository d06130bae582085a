import { parseRecord } from "../base/json.ts";
import { toText } from "../base/text.ts";
import { ask } from "../wire/ask.ts";
import { readStored } from "../wire/read_stored.ts";
import { valueOf } from "../wire/replies.ts";
import type { Report, Reports, Tallies } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";

/** One partition's committed counts for a producer. */
export type PartitionTally = Tallies["partitions"][number];

/** A producer's tallies from every partition, in order; or `undefined` if some had no owner within `limitMs`. */
export async function readTallies(
  world: World,
  producer: string,
  limitMs: number,
): Promise<PartitionTally[] | undefined> {
  const { broker, clock } = world;
  const found = new Map<number, PartitionTally>();
  const complete = await ask(broker, clock, {
    subject: broker.subjects.producer("tally", producer),
    limitMs,
    hear(answer) {
      for (const tally of (valueOf(answer) as Tallies).partitions) found.set(tally.partition, tally);
      return found.size === broker.partitions;
    },
  });
  return complete ? [...found.values()].sort((a, b) => a.partition - b.partition) : undefined;
}

/** The reports that are stored for a producer, after a sequence. A row may come twice, and rows are in no order. */
export async function* readReports(
  { broker }: World,
  producer: string,
  after = 0,
): AsyncGenerator<{ sequence: number; rows: readonly Report[] }> {
  for await (const { sequence, data } of readStored(broker, broker.subjects.producer("report", producer), after + 1)) {
    yield { sequence, rows: parseRecord<Reports>(toText(data), "a report").rows };
  }
}
