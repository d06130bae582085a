import { sleep } from "../base/clock.ts";
import { parseRecord } from "../base/json.ts";
import type { Lease } from "../wire/lease.ts";
import type { World } from "../wire/world.ts";
import { emptyTable, type LeaseTable, type Member, ownedBy, type Place, renewed } from "./lease_table.ts";

/** Where a node runs, and what it can tell about others from there. */
export interface Whereabouts extends Place {
  /** Whether a member is known to be dead, so that a restart need not wait out its own earlier lease. */
  isDead(member: Member): boolean;
}

/** The node whose lease is kept. */
export interface LeasesOptions {
  readonly world: World;
  readonly id: string;
  readonly where: Whereabouts;
  /** The names of the types that it serves. */
  readonly types: readonly string[];
  readonly lease: Lease;
  readonly leaseMs: number;
}

const DOCUMENT = "leases";

/** Reads the lease table of a namespace. */
export async function loadLeases({ broker }: Pick<World, "broker">): Promise<{ table: LeaseTable; revision: number }> {
  const found = await broker.load(DOCUMENT);
  if (found === undefined) return { table: emptyTable(broker.partitions), revision: 0 };
  return { table: parseRecord<LeaseTable>(found.text, "the lease table"), revision: found.revision };
}

/**
 * Keeps one node's entry in the lease table. Leases only say who should work on a partition: the journal's fence keeps
 * it safe even when two nodes both believe that they should.
 */
export class Leases {
  /** As of the last renewal. */
  table: LeaseTable;
  /** Set this to give up all partitions, and then leave the table. */
  leaving = false;
  readonly #options: LeasesOptions;
  /** Partitions that have been stopped here and are still ours in the table. */
  readonly #released = new Set<number>();
  /** Each peer's last beat, and how long we have watched it stand still. */
  #watched = new Map<string, { beat: number; silentMs: number }>();
  #lookedAt = 0;
  #beat = 0;
  #nudged = new AbortController();

  constructor(options: LeasesOptions, signal: AbortSignal) {
    const { broker } = options.world;
    this.#options = options;
    this.table = emptyTable(broker.partitions);
    signal.addEventListener("abort", broker.subscribe(broker.subjects.of(DOCUMENT), () => this.nudge()));
    signal.addEventListener("abort", () => this.nudge());
  }

  /** Frees a partition at the next renewal. */
  release(partition: number): void {
    this.#released.add(partition);
    this.nudge();
  }

  /** Cuts the wait for the next renewal short. */
  nudge(): void {
    this.#nudged.abort(true);
  }

  /** Resolves when the next renewal is due. */
  async pause(): Promise<void> {
    const { world: { clock, random }, leaseMs } = this.#options;
    await sleep(clock, leaseMs / 6 * (0.75 + random() / 4), this.#nudged.signal);
    this.#nudged = new AbortController();
  }

  /** Renews the lease, takes free partitions and drops silent peers. `act` sees the new table before the lease holds. */
  async renew(act: (table: LeaseTable) => void): Promise<void> {
    const { world, world: { broker, clock, random }, id, lease, leaseMs } = this.#options;
    for (let races = 0;; races++) {
      const startedAt = clock.monotonic();
      const { table, revision } = await loadLeases(world);
      this.#watch(table);
      const released = new Set(this.#released);
      const next = renewed(table, this.#me(), (member) => this.#isGone(member), released, clock.now());
      if (!await broker.save(DOCUMENT, JSON.stringify(next), revision)) {
        await sleep(clock, random() * Math.min(100, 2 ** races));
        continue;
      }
      for (const partition of released) this.#released.delete(partition);
      // Taken away and now won back: a peer may have run it meanwhile, so what runs here is stale and must stop first.
      for (const partition of this.owned) {
        if (table.owners[partition] !== id && next.owners[partition] === id) this.release(partition);
      }
      this.#announce(table, next);
      this.table = next;
      act(next);
      // A late renewal means that NATS was out of reach, if only for less than a lease.
      if (clock.monotonic() > lease.until - leaseMs / 2) lease.since = clock.monotonic();
      lease.until = startedAt + leaseMs;
      return;
    }
  }

  /** The partitions that are ours to run. */
  get owned(): number[] {
    return ownedBy(this.table, this.#options.id).filter((partition) => !this.#released.has(partition));
  }

  #me(): Member {
    const { id, types, where: { host, pid } } = this.#options;
    return { id, host, pid, types, beat: ++this.#beat, leaving: this.leaving };
  }

  #watch({ members }: LeaseTable): void {
    const { world: { clock }, leaseMs } = this.#options;
    // Time in which we could not look does not count, or the first node back from an outage would drop all the others.
    const elapsedMs = Math.min(clock.monotonic() - this.#lookedAt, leaseMs / 3);
    this.#lookedAt = clock.monotonic();
    this.#watched = new Map(members.map(({ id, beat }) => {
      const seen = this.#watched.get(id);
      return [id, { beat, silentMs: seen?.beat === beat ? seen.silentMs + Math.max(0, elapsedMs) : 0 }];
    }));
  }

  #isGone(member: Member): boolean {
    const { lease, leaseMs, where } = this.#options;
    const joining = lease.until === 0;
    return this.#watched.get(member.id)!.silentMs >= leaseMs ||
      (joining && where.isDead(member));
  }

  /** Tells the peers of a change, so that they act on it now and not at their next renewal. */
  #announce(before: LeaseTable, after: LeaseTable): void {
    const { world: { broker, log }, id } = this.#options;
    const shape = ({ members, owners }: LeaseTable): string =>
      JSON.stringify([owners, members.map((m) => [m.id, m.leaving])]);
    if (shape(before) !== shape(after)) broker.publish(broker.subjects.of(DOCUMENT), "");
    for (const peer of before.members) {
      if (peer.id === id || after.members.some((member) => member.id === peer.id)) continue;
      log("warn", "a node has gone silent, so its partitions are taken over", { node: peer.id, host: peer.host });
    }
  }
}
