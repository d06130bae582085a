import type { Mark } from "../journal/mark.ts";
import type { PartitionOptions } from "../partition/assembly.ts";
import { Partition } from "../partition/partition.ts";
import type { DoorRelay } from "./door_relay.ts";
import { JournalCopies } from "./journal_copies.ts";
import { awaitsUpgrade, isFirstRelease, type LeaseTable, type Member, plan } from "./lease_table.ts";
import type { Leases } from "./leases.ts";
import { type Damage, Ownership } from "./ownership.ts";

/** What a node's holdings are given. */
export interface HoldingsOptions {
  /** The node's. */
  readonly id: string;
  readonly partitions: PartitionOptions;
  readonly leases: Pick<Leases, "table" | "owned" | "leaving" | "release" | "nudge" | "isLate">;
  readonly door: Pick<DoorRelay, "close">;
  /** Whether to keep a copy of every partition that others run. */
  readonly standby: boolean;
  /** How long turns that are under way may take to end when a partition is handed over. */
  readonly drainMs: number;
  /** Hears that a partition cannot be kept running. */
  readonly onFailure: (error: unknown) => void;
}

/** A partition waits this long for its next owner to read its journal. Then it is handed over all the same. */
const SUCCESSOR_PATIENCE_MS = 60_000;

/** The partitions that one node runs, and those whose journals it copies. It makes them match the lease table. */
export class Holdings {
  readonly ownerships: Map<number, Ownership> = new Map();
  readonly copies: JournalCopies;
  /** When a partition last ran here only because its next owner was reading its journal. */
  awaitedSuccessorAt = -Infinity;
  readonly #options: HoldingsOptions;
  /** Since when each partition that should move has waited for its next owner. */
  readonly #waitingSince = new Map<Ownership, number>();
  /** How many journals it has opened. */
  #openings = 0;

  constructor(options: HoldingsOptions) {
    const { id, partitions, partitions: { world: { broker, clock } }, leases } = options;
    this.#options = options;
    this.copies = new JournalCopies({
      broker,
      clock,
      newJournal: (index, life) => Partition.newJournal(partitions, index, `${id}-${++this.#openings}`, life),
      onWarm: () => leases.nudge(),
    });
  }

  get damage(): Damage[] {
    return [...this.ownerships.values()].flatMap(({ damage }) => damage ?? []);
  }

  /** How many partitions have been recovered and are to stay, or cannot be recovered. */
  get running(): number {
    const isSettled = ({ partition, leaving, damage }: Ownership): boolean =>
      !leaving && (partition !== undefined || damage?.stopped === true);
    return [...this.ownerships.values()].filter(isSettled).length;
  }

  marks(): Map<number, Mark> {
    const marks = new Map<number, Mark>();
    for (const [index, ownership] of this.ownerships) {
      const mark = ownership.mark();
      if (mark !== undefined && !ownership.leaving) marks.set(index, mark);
    }
    return marks;
  }

  /** Starts, stops and hands over partitions as the table says. */
  follow(table: LeaseTable): void {
    const { id, leases: { owned } } = this.#options;
    for (const [index, ownership] of this.ownerships) {
      if (owned.includes(index)) continue;
      this.ownerships.delete(index);
      ownership.drop();
    }
    for (const index of owned) if (!this.ownerships.has(index)) this.#take(index);
    const planned = plan(table);
    const waited = new Map(this.#waitingSince);
    this.#waitingSince.clear();
    for (const [index, ownership] of this.ownerships) {
      ownership.confirm();
      if (planned[index]?.id !== id) this.#move(index, ownership, planned[index], waited.get(ownership));
    }
    this.copies.keep(this.#toCopy(table));
  }

  /** Stops everything at once. */
  drop(): void {
    for (const ownership of this.ownerships.values()) ownership.drop();
    this.copies.keep([]);
    this.#waitingSince.clear();
  }

  #take(index: number): void {
    const { partitions, leases, door, onFailure } = this.#options;
    const markOf = (partition: number): Mark | undefined => leases.table.marks?.[partition];
    const ownership = new Ownership({ partitions, copies: this.copies, markOf }, index);
    this.ownerships.set(index, ownership);
    const release = (): void => {
      if (this.ownerships.get(index) !== ownership) return;
      this.ownerships.delete(index);
      leases.release(index, ownership.mark());
    };
    ownership.ended.then(() => ownership.leaving ? door.close(index, release) : release()).catch(onFailure);
  }

  /** A partition runs here until its next owner has read its journal, so that its calls wait only for the handover. */
  #move(index: number, ownership: Ownership, successor: Member | undefined, since: number | undefined): void {
    const { partitions: { world: { clock } }, leases, drainMs, onFailure } = this.#options;
    if (ownership.leaving) return;
    if (since !== undefined) this.awaitedSuccessorAt = clock.monotonic();
    since ??= clock.monotonic();
    const isReading = successor !== undefined && !successor.warm?.includes(index) && !leases.isLate(successor);
    if (isReading && ownership.partition !== undefined && clock.monotonic() - since < SUCCESSOR_PATIENCE_MS) {
      this.#waitingSince.set(ownership, since);
    } else {
      ownership.handOver(drainMs, successor === undefined).catch(onFailure);
    }
  }

  /** A node that waits for the first release to leave reads the share that it will have then. */
  #toCopy({ members, owners }: LeaseTable): number[] {
    const { id, standby, leases } = this.#options;
    if (leases.leaving) return [];
    const planned = plan({
      members: awaitsUpgrade(members) ? members.filter((m) => !isFirstRelease(m)) : members,
      owners,
    });
    return [...owners.keys()].filter((index) => (standby || planned[index]?.id === id) && !this.ownerships.has(index));
  }
}
