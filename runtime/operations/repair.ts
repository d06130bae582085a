import { UsageError } from "../base/errors.ts";
import { randomName } from "../base/random.ts";
import { type Gap, Salvage } from "../journal/salvage.ts";
import { isFirstRelease } from "../node/lease_table.ts";
import { loadLeases, replaceMark } from "../node/leases.ts";
import type { Node } from "../node/node.ts";
import { holdsStates } from "../partition/actors.ts";
import type { World } from "../wire/world.ts";
import { askAll } from "./survey.ts";
import { checkPartition } from "./verify.ts";

/** What a repair found, and what it did or would do. */
export interface Repair {
  readonly v: 1;
  readonly partition: number;
  /**
   * - `whole`: there is nothing to repair.
   * - `rewritten`: its owner still had everything in memory, and has written that anew. Nothing is lost.
   * - `planned`: nothing was changed, since the loss was not accepted.
   * - `repaired`: the journal holds what could be read.
   */
  readonly outcome: "whole" | "rewritten" | "planned" | "repaired";
  readonly cause?: string | undefined;
  readonly lost: readonly Gap[];
  /** How many actors have a state. */
  readonly actors: number;
  /** Those whose state was last written before a loss, and so may be out of date. */
  readonly doubtful: readonly (readonly [type: string, key: string])[];
}

/** Whether a node runs a partition, and so has begun to write it anew if it was asked to. */
interface Rewriting {
  readonly node: string;
  readonly running: boolean;
}

/** A reader lands on a replica by chance, and a healthy one may be among them. */
const READINGS = 8;

/** Makes a damaged partition run again. Whatever would lose something is done only if the loss is accepted. */
export async function repair(world: World, partition: number, acceptLoss: boolean): Promise<Repair> {
  const { broker, clock, log, random } = world;
  if (partition >= broker.partitions) {
    throw new UsageError(`there is no partition ${partition}: they are numbered from 0 to ${broker.partitions - 1}`);
  }
  const { table } = await loadLeases(world);
  if (table.members.some(isFirstRelease)) {
    throw new UsageError("a node of the first release is a member, and could not read the result: upgrade it first");
  }
  const mark = table.marks?.[partition];
  const noLoss = { v: 1, partition, lost: [], actors: 0, doubtful: [] } as const;
  let cause: string | undefined;
  for (let reading = 0; reading < READINGS; reading++) {
    const check = await checkPartition(world, partition, mark);
    if (check.state !== "damaged") return { ...noLoss, outcome: "whole" };
    cause = check.cause;
  }
  const { answers } = await askAll<Rewriting>(world, "rewrite", { partition });
  if (answers.some(({ running }) => running)) return { ...noLoss, outcome: "rewritten", cause };

  const salvage = await Salvage.read(broker, partition, mark?.latest ?? 0);
  const found = { ...noLoss, cause, lost: salvage.gaps, ...actorsIn(salvage) };
  if (!acceptLoss) return { ...found, outcome: "planned" };
  reconcile(salvage);
  await broker.raiseFormat();
  const lifetime = { clock, log, signal: new AbortController().signal };
  await salvage.write(
    `repair-${randomName(random)}`,
    lifetime,
    (latest) => replaceMark(world, partition, { latest, settled: 0 }),
  );
  return { ...found, outcome: "repaired" };
}

/** Has a partition that runs on this node write a snapshot, after which nothing older is needed. */
export function rewriteHere(node: Node, partition: number): Rewriting {
  const running = node.partitions.get(partition);
  running?.journal.compactSoon();
  return { node: node.id, running: running !== undefined };
}

function actorsIn(salvage: Salvage): Pick<Repair, "actors" | "doubtful"> {
  const doubtful: [string, string][] = [];
  let actors = 0;
  for (const [name, rows] of salvage.tables) {
    if (!holdsStates(name)) continue;
    const type = name.slice(name.indexOf(" ") + 1);
    actors += rows.size;
    for (const key of rows.keys()) if (salvage.isDoubtful(name, key)) doubtful.push([type, String(key)]);
  }
  return { actors, doubtful };
}

/** Removes the rows that would do harm beside a gap. */
function reconcile({ tables }: Salvage): void {
  // The strikes of a group of commands that is lost would fall on the next group with its number.
  const struck = tables.get("struck");
  for (const number of struck?.keys() ?? []) if (!tables.get("commands")?.has(number)) struck!.delete(number);
  // Intake would take the inbox to be new from the first lost span on. With no spans, it goes by its last sequence.
  tables.delete("read");
}
