import { sleep } from "../base/clock.ts";
import { parseRecord } from "../base/json.ts";
import type { Mark } from "../journal/mark.ts";
import type { Versions } from "../partition/served_types.ts";
import type { Lease } from "../wire/lease.ts";
import type { World } from "../wire/world.ts";
import {
  awaitsUpgrade,
  emptyTable,
  type LeaseTable,
  type Member,
  ownedBy,
  type Place,
  type Renewal,
  renewed,
} from "./lease_table.ts";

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
  readonly serves: Versions;
  readonly lease: Lease;
  readonly leaseMs: number;
  /** How far the journals of its partitions reach. */
  readonly marks: () => ReadonlyMap<number, Mark>;
  /** The partitions of others that it could take over at once. */
  readonly warm: () => readonly number[];
  /** What its peers need to know to share the switches' limits with it. */
  readonly usage: () => Pick<Member, "running" | "inHand">;
}

const DOCUMENT = "leases";

/** Reads the lease table of a namespace. */
export async function loadLeases({ broker }: Pick<World, "broker">): Promise<{ table: LeaseTable; revision: number }> {
  const found = await broker.load(DOCUMENT);
  if (found === undefined) return { table: emptyTable(broker.partitions), revision: 0 };
  return { table: parseRecord<LeaseTable>(found.text, "the lease table"), revision: found.revision };
}

/** Sets the mark of a partition that no node runs, whose journal is being written anew. */
export async function replaceMark(world: Pick<World, "broker">, partition: number, mark: Mark): Promise<void> {
  while (true) {
    const { table, revision } = await loadLeases(world);
    const next: LeaseTable = { ...table, marks: { ...table.marks, [partition]: mark } };
    if (await world.broker.save(DOCUMENT, JSON.stringify(next), revision)) return;
  }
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
  /** Partitions that have been stopped here and are still ours in the table, each with its last mark. */
  readonly #released = new Map<number, Mark | undefined>();
  /** Each peer's last beat, and how long we have watched it stand still. */
  #watched = new Map<string, { beat: number; silentMs: number }>();
  #lookedAt = 0;
  #renewedAt: number | undefined;
  #beat = 0;
  #formatRaised = false;
  #nudged = new AbortController();

  constructor(options: LeasesOptions, signal: AbortSignal) {
    const { broker } = options.world;
    this.#options = options;
    this.table = emptyTable(broker.partitions);
    signal.addEventListener("abort", broker.subscribe(broker.subjects.of(DOCUMENT), () => this.nudge()));
    signal.addEventListener("abort", () => this.nudge());
  }

  /** Frees a partition at the next renewal. */
  release(partition: number, mark?: Mark): void {
    this.#released.set(partition, mark);
    this.nudge();
  }

  /** Cuts the wait for the next renewal short. */
  nudge(): void {
    this.#nudged.abort(true);
  }

  /** Resolves when the next renewal is due, or when a silent peer's lease runs out if that is sooner. */
  async pause(): Promise<void> {
    const { world: { clock, random }, leaseMs, warm } = this.#options;
    // A peer's silence counts only from when its last beat was seen, so a node that is ready to take over looks more often.
    const everyMs = leaseMs / (warm().length > 0 ? 12 : 6) * (0.75 + random() / 4);
    const leftMs = [...this.#watched.values()].map(({ silentMs }) => leaseMs - silentMs).filter((ms) => ms > 0);
    await sleep(clock, Math.min(everyMs, ...leftMs.map(Math.ceil)), this.#nudged.signal);
    this.#nudged = new AbortController();
  }

  /** Renews the lease, takes free partitions and drops silent peers. `act` sees the new table before the lease holds. */
  async renew(act: (table: LeaseTable) => void): Promise<void> {
    const { world, world: { broker, clock, random }, id, lease, leaseMs } = this.#options;
    for (let races = 0;; races++) {
      const startedAt = clock.monotonic();
      const { table, revision } = await loadLeases(world);
      this.#watch(table);
      const released = new Set(this.#released.keys());
      const next = renewed(table, {
        me: this.#me(),
        isGone: (member) => this.#isGone(member),
        released,
        marks: this.#marks(),
        now: clock.now(),
        elapsedMs: startedAt - (this.#renewedAt ?? startedAt),
      });
      if (!await broker.save(DOCUMENT, JSON.stringify(next), revision)) {
        await sleep(clock, random() * Math.min(100, 2 ** races));
        continue;
      }
      this.#renewedAt = startedAt;
      if (!this.#formatRaised && !this.leaving && !awaitsUpgrade(next.members)) {
        await broker.raiseFormat();
        this.#formatRaised = true;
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

  /** Whether a peer has missed a renewal, so that nothing should wait for it. */
  isLate({ id }: Member): boolean {
    return (this.#watched.get(id)?.silentMs ?? 0) >= this.#options.leaseMs / 3;
  }

  #me(): Renewal["me"] {
    const { id, serves, warm, usage, where: { host, pid } } = this.#options;
    return { id, host, pid, serves, warm: warm(), ...usage(), beat: ++this.#beat, leaving: this.leaving };
  }

  #marks(): Map<number, Mark> {
    const marks = new Map(this.#options.marks());
    for (const [partition, mark] of this.#released) if (mark !== undefined) marks.set(partition, mark);
    return marks;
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
      JSON.stringify([owners, members.map((m) => [m.id, m.leaving, m.warm])]);
    if (shape(before) !== shape(after)) broker.publish(broker.subjects.of(DOCUMENT), "");
    for (const peer of before.members) {
      if (peer.id === id || after.members.some((member) => member.id === peer.id)) continue;
      log("warn", "a node has gone silent, so its partitions are taken over", { node: peer.id, host: peer.host });
    }
  }
}
