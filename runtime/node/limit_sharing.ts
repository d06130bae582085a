import type { Clock } from "../base/clock.ts";
import type { Switches } from "../switches/switches.ts";
import { eligible, type LeaseTable, type Member, ownedBy, plan } from "./lease_table.ts";

/** What sharing works with. */
export interface LimitSharingOptions {
  /** The node's. */
  readonly id: string;
  readonly clock: Clock;
  readonly switches: Pick<Switches, "share" | "withhold" | "withheld" | "shareOf">;
  /** Has the lease renewed soon, which brings the table up to date. */
  readonly nudge: () => void;
}

/** A move that takes longer than this is taken to be stuck, and holds no request back any more. */
const MOVE_PATIENCE_MS = 120_000;
const LOOK_AGAIN_MS = 250;

/**
 * Gives a node its share of each switch's limits. A request that a device has accepted moves with its partition, and
 * keeps its slot for minutes, so a share alone would let the nodes together go over `inFlight`. They therefore tell each
 * other how many of those they have in hand, and each leaves as many slots unused as the others have too many. While
 * partitions move, any of those requests may be on its way to any node, so each leaves room for them all.
 */
export class LimitSharing {
  readonly #options: LimitSharingOptions;
  /** For each switch, the most that all nodes had in hand since the partitions were last in place. */
  #inHand = new Map<string, number>();
  #movingSince: number | undefined;
  #cancelLook: (() => void) | undefined;

  constructor(options: LimitSharingOptions, signal: AbortSignal) {
    this.#options = options;
    signal.addEventListener("abort", () => this.#cancelLook?.());
  }

  /** Acts on the table as it is after a renewal. */
  review(table: LeaseTable): void {
    const { id, switches } = this.#options;
    const { members, owners } = table;
    // One that is leaving sends requests until its partitions have moved.
    const sharers = eligible(members);
    const senders = members.filter((member) => sharers.includes(member) || owners.includes(member.id));
    const rank = senders.findIndex((member) => member.id === id);
    const nodes = Math.min(senders.length, owners.length);
    const excess = sumOver(senders, (name, count, index) => {
      return index === rank ? 0 : Math.max(0, count - switches.shareOf(name, index, nodes));
    });
    const withheld = this.#whileMoving(table) ?? excess;
    // A share may grow while more is withheld, or the other way round, and no request may slip out in between.
    switches.withhold(new Map([...withheld.keys(), ...switches.withheld.keys()].map((name) => [name, Infinity])));
    if (rank >= 0) switches.share(rank, nodes);
    switches.withhold(withheld);
  }

  /** What may be on its way here, or nothing once every partition runs where it should. */
  #whileMoving(table: LeaseTable): Map<string, number> | undefined {
    const { clock, nudge } = this.#options;
    const inHand = sumOver(table.members, (_, count) => count);
    this.#cancelLook?.();
    if (isInPlace(table)) {
      this.#inHand = inHand;
      this.#movingSince = undefined;
      return undefined;
    }
    this.#movingSince ??= clock.monotonic();
    if (clock.monotonic() - this.#movingSince > MOVE_PATIENCE_MS) return undefined;
    for (const [name, count] of inHand) this.#inHand.set(name, Math.max(count, this.#inHand.get(name) ?? 0));
    if (this.#inHand.size > 0) this.#cancelLook = clock.after(LOOK_AGAIN_MS, nudge);
    return new Map(this.#inHand);
  }
}

function isInPlace(table: LeaseTable): boolean {
  return plan(table).every((member, partition) => member?.id === table.owners[partition]) &&
    table.members.every(({ id, running }) => running === undefined || running === ownedBy(table, id).length);
}

function sumOver(
  members: readonly Member[],
  part: (name: string, count: number, index: number) => number,
): Map<string, number> {
  const sums = new Map<string, number>();
  members.forEach(({ inHand = {} }, index) => {
    for (const [name, count] of Object.entries(inHand)) {
      sums.set(name, (sums.get(name) ?? 0) + part(name, count, index));
    }
  });
  return sums;
}
