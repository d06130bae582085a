import { BrokerError } from "../base/errors.ts";
import { JournalLog } from "../journal/journal_log.ts";
import { checkAgainst, type Mark, rollbackOf } from "../journal/mark.ts";
import { Damaged } from "../journal/message.ts";
import { decodeRecord } from "../journal/record.ts";
import { loadLeases } from "../node/leases.ts";
import { readStored } from "../wire/read_stored.ts";
import type { World } from "../wire/world.ts";
import { loadOverrides } from "./overrides.ts";

/** One partition's journal. One that is `rolled back` lacks its last moments and runs; one that is `damaged` stops. */
export interface PartitionCheck {
  readonly partition: number;
  readonly state: "whole" | "rolled back" | "damaged";
  /** How many commits were read. */
  readonly commits: number;
  readonly cause?: string | undefined;
}

/** What a namespace holds, as far as it can be checked. */
export interface Verification {
  readonly v: 1;
  readonly ok: boolean;
  readonly partitions: readonly PartitionCheck[];
  /** What is wrong outside the journals. */
  readonly problems: readonly string[];
}

/** An owner may compact a journal while it is being read. */
const TRIES = 5;

/** Reads every journal, waiting command and dead letter of a namespace. It changes nothing, and nodes may run. */
export async function verify(world: World): Promise<Verification> {
  const { subjects, partitions: count } = world.broker;
  // Before the journals, so that no mark is ahead of one that is whole.
  const { table } = await loadLeases(world);
  await loadOverrides(world);
  const partitions: PartitionCheck[] = [];
  for (let index = 0; index < count; index++) partitions.push(await checkPartition(world, index, table.marks?.[index]));
  const problems: string[] = [];
  if (await hasUnreadable(world, subjects.of("in", ">"))) {
    problems.push("a message in the inbox cannot be read: its commands are lost, and their senders must repeat them");
  }
  if (await hasUnreadable(world, subjects.of("dead", ">"))) problems.push("a dead letter cannot be read");
  return {
    v: 1,
    ok: problems.length === 0 && partitions.every(({ state }) => state === "whole"),
    partitions,
    problems,
  };
}

/** Reads a journal as a new owner would. */
export async function checkPartition(world: World, partition: number, mark: Mark | undefined): Promise<PartitionCheck> {
  const { broker, clock, log } = world;
  for (let tries = 1;; tries++) {
    const journal = new JournalLog(broker, partition, "", { clock, log, signal: new AbortController().signal });
    let commits = 0;
    try {
      for await (const record of journal.records()) {
        decodeRecord(record);
        commits++;
      }
      checkAgainst(mark, journal.subject, journal.tail);
      const cause = rollbackOf(mark, journal.subject, journal.tail);
      return { partition, state: cause === undefined ? "whole" : "rolled back", commits, cause };
    } catch (error) {
      if (error instanceof Damaged) return { partition, state: "damaged", commits, cause: error.message };
      if (!(error instanceof BrokerError) || tries === TRIES) throw error;
    }
  }
}

/** A reader skips a message that fails its checksum, and the server still counts it. Only a quiet stream can tell. */
async function hasUnreadable({ broker }: World, filter: string): Promise<boolean> {
  const look = async (): Promise<[count: number, last: number | undefined]> => [
    await broker.count(filter),
    (await broker.last(filter))?.sequence,
  ];
  const [count, last] = await look();
  let read = 0;
  for await (const _ of readStored(broker, filter)) read++;
  const [countAfter, lastAfter] = await look();
  return read < count && countAfter === count && lastAfter === last;
}
