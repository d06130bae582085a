import { atMost, keepRunning } from "../base/retrying.ts";
import type { Partition } from "../partition/partition.ts";
import type { World } from "../wire/world.ts";
import { type FrontDoorNode, openFrontDoor } from "./front_door.ts";
import { Host } from "./host.ts";
import { eligible, type LeaseTable, quota } from "./lease_table.ts";
import { Leases, type Whereabouts } from "./leases.ts";
import { Ownership } from "./ownership.ts";
import type { NodeSettings, Overrides } from "./settings.ts";

/** How long turns that are under way may take to end when a partition is handed over. Later ones run again. */
const GRACE_MS = 700;

/** One member of a namespace: it holds leases on its share of the partitions, and runs them. */
export class Node implements FrontDoorNode {
  readonly host: Host;
  readonly leases: Leases;
  /** Aborts once the node has stopped. */
  readonly signal: AbortSignal;
  /** Resolves once the node has stopped: with the reason, if it did so because it could not go on. */
  readonly stopped: Promise<unknown>;
  readonly #life: AbortController;
  readonly #ownerships = new Map<number, Ownership>();
  readonly #joined = Promise.withResolvers<void>();
  readonly #ended = Promise.withResolvers<unknown>();
  #standingBy = false;

  private constructor(host: Host, where: Whereabouts, life: AbortController) {
    this.host = host;
    this.#life = life;
    this.signal = life.signal;
    this.stopped = this.#ended.promise;
    this.leases = new Leases(host, where, life.signal);
  }

  /** A node that has not joined yet, so that an operator's overrides can be applied before any command runs. */
  static async prepare(world: World, where: Whereabouts, settings: NodeSettings): Promise<Node> {
    const life = new AbortController();
    return new Node(await Host.prepare(world, settings, life.signal), where, life);
  }

  get partitions(): ReadonlyMap<number, Partition> {
    return new Map([...this.#ownerships].flatMap(([index, { partition }]) => partition ? [[index, partition]] : []));
  }

  /** Whether it is in touch with NATS, and has recovered every partition that it owns. */
  get ready(): boolean {
    return this.host.leased && !this.leases.leaving && this.partitions.size === this.#ownerships.size;
  }

  owns(partition: number): boolean {
    return this.#ownerships.has(partition) && this.host.leased;
  }

  opened(partition: number): Promise<Partition | undefined> {
    return this.#ownerships.get(partition)?.opened ?? Promise.resolve(undefined);
  }

  /** Joins the namespace. Resolves once the partitions that were free are running. */
  async start(): Promise<void> {
    const { clock, log } = this.host;
    this.signal.addEventListener("abort", openFrontDoor(this));
    keepRunning("renew the lease", { clock, log, signal: this.signal }, () => this.#renewLeases()).catch(this.halt);
    const running = this.#joined.promise.then(() =>
      Promise.all([...this.#ownerships.values()].map((each) => each.opened))
    );
    await Promise.race([running, this.stopped]);
    // An ownership that cannot start says so a moment after it has given up opening.
    if (!this.ready) await Promise.race([this.stopped, new Promise<void>((go) => clock.soon(go))]);
    if (this.signal.aborted) throw await this.stopped ?? new Error("the node was stopped while it started");
  }

  /** Lays an operator's changes over the node's own settings. */
  override(overrides: Overrides): void {
    this.host.override(overrides);
    for (const partition of this.partitions.values()) partition.actors.reviewPauses();
  }

  /** Commits, hands its partitions over and leaves. If NATS is out of reach it gives up on that, and loses nothing. */
  async stop(): Promise<void> {
    if (!this.leases.leaving && this.host.leased) {
      this.leases.leaving = true;
      this.leases.nudge();
      await atMost(this.host.clock, 5_000, this.stopped);
    }
    this.halt();
  }

  /** Stops at once, as a crash would. */
  readonly halt = (reason?: unknown): void => {
    this.host.leasedUntil = 0;
    for (const ownership of this.#ownerships.values()) ownership.drop();
    this.#life.abort();
    this.#ended.resolve(reason);
  };

  async #renewLeases(): Promise<void> {
    const { leases, host } = this;
    while (!this.signal.aborted) {
      await leases.renew((table) => this.#follow(table));
      this.#joined.resolve();
      if (!leases.table.members.some((member) => member.id === host.id)) return host.entered().then(() => this.halt());
      await leases.pause();
    }
  }

  /** Makes what runs here match the table. */
  #follow(table: LeaseTable): void {
    this.signal.throwIfAborted();
    const { host, leases: { owned } } = this;
    for (const [index, ownership] of this.#ownerships) {
      if (!owned.includes(index) && this.#ownerships.delete(index)) ownership.drop();
    }
    for (const index of owned) if (!this.#ownerships.has(index)) this.#take(index);
    const staying = [...this.#ownerships.values()].filter((ownership) => !ownership.leaving);
    for (const ownership of staying.slice(quota(table, host.id))) ownership.handOver(GRACE_MS).catch(this.halt);
    const sharers = eligible(table.members);
    const rank = sharers.findIndex((member) => member.id === host.id);
    if (rank >= 0) host.switches.share(rank, Math.min(sharers.length, table.owners.length));
    this.#explainStandingBy(rank < 0 && !this.leases.leaving, sharers[0]?.types ?? []);
  }

  #take(index: number): void {
    const ownership = new Ownership(this.host, index);
    this.#ownerships.set(index, ownership);
    ownership.ended.then(() => {
      if (this.#ownerships.get(index) !== ownership) return;
      this.#ownerships.delete(index);
      this.leases.release(index);
    }, this.halt);
  }

  #explainStandingBy(standingBy: boolean, wanted: readonly string[]): void {
    const { log, types, knownTypes } = this.host;
    const lacking = (list: readonly string[]): string => list.filter((type) => !types.has(type)).join(", ");
    if (standingBy && !this.#standingBy) {
      log("warn", "this node takes no partitions: it lacks actor types that its peers serve", {
        types: lacking(wanted),
      });
    } else if (!standingBy && (this.#standingBy || this.host.leasedUntil === 0) && lacking(knownTypes) !== "") {
      log("warn", "this node lacks actor types that were served here; their commands wait", {
        types: lacking(knownTypes),
      });
    }
    this.#standingBy = standingBy;
  }
}
