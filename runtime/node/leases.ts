import { sleep } from "../base/clock.ts";
import { parseRecord } from "../base/json.ts";
import type { Host } from "./host.ts";
import { emptyTable, type LeaseTable, type Member, ownedBy, type Place, renewed } from "./lease_table.ts";

/** Where a node runs, and what it can tell about others from there. */
export interface Whereabouts extends Place {
  /** Whether a member is known to be dead, so that a restart need not wait out its own earlier lease. */
  isDead(member: Member): boolean;
}

const DOCUMENT = "leases";

/** Reads the lease table of a namespace. */
export async function loadLeases({ broker }: Pick<Host, "broker">): Promise<{ table: LeaseTable; revision: number }> {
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
  readonly #host: Host;
  readonly #where: Whereabouts;
  /** Partitions that have been stopped here and are still ours in the table. */
  readonly #released = new Set<number>();
  /** Each peer's last beat, and how long we have watched it stand still. */
  #watched = new Map<string, { beat: number; silentMs: number }>();
  #lookedAt = 0;
  #beat = 0;
  #nudged = new AbortController();

  constructor(host: Host, where: Whereabouts, signal: AbortSignal) {
    this.#host = host;
    this.#where = where;
    this.table = emptyTable(host.broker.partitions);
    signal.addEventListener("abort", host.broker.subscribe(host.subjects.of(DOCUMENT), () => this.nudge()));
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
    const { clock, limits, random } = this.#host;
    await sleep(clock, limits.leaseMs / 6 * (0.75 + random() / 4), this.#nudged.signal);
    this.#nudged = new AbortController();
  }

  /** Renews the lease, takes free partitions and drops silent peers. `act` sees the new table before the lease holds. */
  async renew(act: (table: LeaseTable) => void): Promise<void> {
    const host = this.#host;
    const { broker, clock } = host;
    for (let races = 0;; races++) {
      const startedAt = clock.now();
      const { table, revision } = await loadLeases(host);
      this.#watch(table);
      const released = new Set(this.#released);
      const next = renewed(table, this.#me(), (member) => this.#isGone(member), released, startedAt);
      if (!await broker.save(DOCUMENT, JSON.stringify(next), revision)) {
        await sleep(clock, host.random() * Math.min(100, 2 ** races));
        continue;
      }
      for (const partition of released) this.#released.delete(partition);
      // Taken away and now won back: a peer may have run it meanwhile, so what runs here is stale and must stop first.
      for (const partition of this.owned) {
        if (table.owners[partition] !== host.id && next.owners[partition] === host.id) this.release(partition);
      }
      this.#announce(table, next);
      this.table = next;
      host.knownTypes = Object.keys(next.types);
      act(next);
      // A late renewal means that NATS was out of reach, if only for less than a lease.
      if (clock.now() > host.leasedUntil - host.limits.leaseMs / 2) host.leasedSince = clock.now();
      host.leasedUntil = startedAt + host.limits.leaseMs;
      return;
    }
  }

  /** The partitions that are ours to run. */
  get owned(): number[] {
    return ownedBy(this.table, this.#host.id).filter((partition) => !this.#released.has(partition));
  }

  #me(): Member {
    const { id, types } = this.#host;
    const { host, pid } = this.#where;
    return { id, host, pid, types: [...types.keys()], beat: ++this.#beat, leaving: this.leaving };
  }

  #watch({ members }: LeaseTable): void {
    const { clock, limits } = this.#host;
    // Time in which we could not look does not count, or the first node back from an outage would drop all the others.
    const elapsedMs = Math.min(clock.now() - this.#lookedAt, limits.leaseMs / 3);
    this.#lookedAt = clock.now();
    this.#watched = new Map(members.map(({ id, beat }) => {
      const seen = this.#watched.get(id);
      return [id, { beat, silentMs: seen?.beat === beat ? seen.silentMs + Math.max(0, elapsedMs) : 0 }];
    }));
  }

  #isGone(member: Member): boolean {
    const joining = this.#host.leasedUntil === 0;
    return this.#watched.get(member.id)!.silentMs >= this.#host.limits.leaseMs ||
      (joining && this.#where.isDead(member));
  }

  /** Tells the peers of a change, so that they act on it now and not at their next renewal. */
  #announce(before: LeaseTable, after: LeaseTable): void {
    const { broker, subjects, log, id } = this.#host;
    const shape = ({ members, owners }: LeaseTable): string =>
      JSON.stringify([owners, members.map((m) => [m.id, m.leaving])]);
    if (shape(before) !== shape(after)) broker.publish(subjects.of(DOCUMENT), "");
    for (const peer of before.members) {
      if (peer.id === id || after.members.some((member) => member.id === peer.id)) continue;
      log("warn", "a node has gone silent, so its partitions are taken over", { node: peer.id, host: peer.host });
    }
  }
}
