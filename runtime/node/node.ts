import { Pauses } from "../actor/pauses.ts";
import { nextRound } from "../base/clock.ts";
import { Deadlines } from "../base/deadlines.ts";
import { toMilliseconds } from "../base/duration.ts";
import { CommandError } from "../base/errors.ts";
import { checkLimits, type Limits } from "../base/limits.ts";
import { limitRate } from "../base/log.ts";
import { randomName } from "../base/random.ts";
import { atMost, keepRunning } from "../base/retrying.ts";
import { SteadyClock } from "../base/steady_clock.ts";
import type { Partition } from "../partition/partition.ts";
import { CrashWatch } from "../partition/crashes/crash_watch.ts";
import { ReadAhead } from "../partition/read_ahead.ts";
import type { ServedTypes } from "../partition/served_types.ts";
import { TrimPace } from "../partition/trim_pace.ts";
import { resize } from "../scheduling/executors.ts";
import { Recoveries } from "../steps/recoveries.ts";
import { Switches } from "../switches/switches.ts";
import { InboxWriter } from "../wire/inbox_writer.ts";
import { Lease } from "../wire/lease.ts";
import { serverTime } from "../wire/server_time.ts";
import type { World } from "../wire/world.ts";
import { DoorRelay } from "./door_relay.ts";
import { type FrontDoorNode, openFrontDoor } from "./front_door.ts";
import { Holdings } from "./holdings.ts";
import { type LeaseTable, versionsOf } from "./lease_table.ts";
import { Leases, type Whereabouts } from "./leases.ts";
import { LimitSharing } from "./limit_sharing.ts";
import { MemberNotices } from "./member_notices.ts";
import type { Damage } from "./ownership.ts";
import { buildLayers, prepareTypes, releaseLayers } from "./prepare_types.ts";
import { DEFAULT_POOL, NO_OVERRIDES, type NodeSettings, type Overrides } from "./settings.ts";
import { knownVersions } from "./type_memory.ts";

/** How long a node that stops may take to commit and leave, once its handlers have ended. */
const LEAVING_MS = 4_300;
/** How often a line about one command may be logged. */
const LINES_PER_SECOND = 10;

/** One member of a namespace: it holds leases on its share of the partitions, and runs them. */
export class Node implements FrontDoorNode {
  /** New for each start. */
  readonly id: string;
  readonly world: World;
  readonly limits: Limits;
  readonly types: ServedTypes;
  readonly switches: Switches;
  readonly pauses: Pauses = new Pauses();
  readonly readAhead: ReadAhead;
  readonly crashWatch: CrashWatch;
  readonly inbox: InboxWriter;
  readonly lease: Lease;
  readonly leases: Leases;
  readonly door: DoorRelay;
  /** Aborts once the node has stopped. */
  readonly signal: AbortSignal;
  /** Resolves once the node has stopped: with the reason, if it did so because it could not go on. */
  readonly stopped: Promise<unknown>;
  readonly #life = new AbortController();
  readonly #settings: NodeSettings;
  readonly #drainMs: number;
  readonly #holdings: Holdings;
  readonly #notices: MemberNotices;
  readonly #sharing: LimitSharing;
  readonly #joined = Promise.withResolvers<void>();
  readonly #ended = Promise.withResolvers<unknown>();
  #released: Promise<void> | undefined;

  private constructor(given: World, where: Whereabouts, settings: NodeSettings, types: ServedTypes) {
    const { broker, log, random } = given;
    const { signal } = this.#life;
    const clock = new SteadyClock({ clock: given.clock, log, signal }, () => serverTime(broker));
    clock.onJump = () => this.partitions.forEach(({ timers }) => timers.review());
    const world = this.world = { ...given, clock };
    this.types = types;
    this.signal = signal;
    this.stopped = this.#ended.promise;
    this.#settings = settings;
    this.#drainMs = toMilliseconds(settings.drain ?? 8_000, "drain");
    const id = this.id = randomName(random);
    const limits = this.limits = checkLimits(settings.limits);
    const lease = this.lease = new Lease(clock);
    const switches = this.switches = new Switches(clock, log);
    const readAhead = this.readAhead = new ReadAhead(limits, clock, log);
    const crashWatch = this.crashWatch = new CrashWatch(clock, log, signal);
    const inbox = this.inbox = new InboxWriter(world, `node-${id}`, signal);
    const deadlines = new Deadlines(clock);
    const trimPace = new TrimPace(clock);
    signal.addEventListener("abort", () => deadlines.close());
    const { pauses } = this;
    const limitedLog = limitRate(log, clock, LINES_PER_SECOND);
    const recoveries = new Recoveries(clock);
    const serves = Object.fromEntries([...types.all].map(([name, { type }]) => [name, type.version]));
    const leases = this.leases = new Leases({
      world,
      id,
      where,
      serves,
      lease,
      leaseMs: limits.leaseMs,
      marks: () => this.#holdings.marks(),
      warm: () => this.#holdings.copies.warm,
      usage: () => ({ running: this.#holdings.running, inHand: switches.inHand() }),
    }, signal);
    const door = this.door = new DoorRelay(world, id, (partition) => this.owns(partition), signal);
    this.#holdings = new Holdings({
      id,
      partitions: {
        world,
        limits,
        lease,
        types,
        switches,
        pauses,
        deadlines,
        readAhead,
        trimPace,
        crashWatch,
        inbox,
        limitedLog,
        recoveries,
      },
      leases,
      door,
      standby: settings.standby ?? false,
      drainMs: this.#drainMs,
      onFailure: this.halt,
    });
    this.#sharing = new LimitSharing({ id, clock, switches, nudge: () => leases.nudge() }, signal);
    this.#notices = new MemberNotices(id, log);
    this.override(NO_OVERRIDES);
  }

  /** A node that has not joined yet, so that an operator's overrides can be applied before any command runs. */
  static async prepare(world: World, where: Whereabouts, settings: NodeSettings): Promise<Node> {
    const types = await prepareTypes(settings, world.clock);
    const node = new Node(world, where, settings, types);
    await buildLayers(types, node.world.clock).catch(async (error) => {
      await node.stop();
      throw error;
    });
    return node;
  }

  get partitions(): ReadonlyMap<number, Partition> {
    const { ownerships } = this.#holdings;
    return new Map([...ownerships].flatMap(([index, { partition }]) => partition ? [[index, partition]] : []));
  }

  /** The partitions here whose journals have lost something. */
  get damage(): Damage[] {
    return this.#holdings.damage;
  }

  /** Whether it holds its lease, has recovered every partition that it owns, and can read and commit their commands. */
  get ready(): boolean {
    if (this.world.broker.obstacle !== undefined) return false;
    return this.lease.held && !this.leases.leaving && this.partitions.size === this.#holdings.ownerships.size;
  }

  owns(partition: number): boolean {
    return this.#holdings.ownerships.has(partition) && this.lease.held;
  }

  async opened(partition: number): Promise<Partition | undefined> {
    const ownership = this.#holdings.ownerships.get(partition);
    const opened = await ownership?.opened;
    if (!ownership?.damage?.stopped) return opened;
    throw new CommandError("unavailable", `partition ${partition} is stopped: ${ownership.damage.cause}`);
  }

  /** Joins the namespace. Resolves once the partitions that were free are running. */
  async start(): Promise<void> {
    const { clock, log } = this.world;
    openFrontDoor(this);
    keepRunning("renew the lease", { clock, log, signal: this.signal }, () => this.#renewLeases()).catch(this.halt);
    const running = this.#joined.promise.then(() =>
      Promise.all([...this.#holdings.ownerships.values()].map((each) => each.opened))
    );
    await Promise.race([running, this.stopped]);
    // An ownership that cannot start says so a moment after it has given up opening.
    if (!this.ready) await Promise.race([this.stopped, nextRound(clock)]);
    if (this.signal.aborted) throw await this.stopped ?? new Error("the node was stopped while it started");
  }

  /** Lays an operator's changes over the node's own settings, in place of any earlier ones. */
  override({ pools, switches, paused }: Overrides): void {
    const own = this.#settings;
    for (const [name, pool] of this.types.pools) {
      pool.configure(resize(resize(DEFAULT_POOL, own.pools?.[name] ?? {}), pools[name] ?? {}));
    }
    this.switches.configure([own.switches ?? {}, switches], paused.switches);
    this.pauses.replace(paused.types, paused.keys);
    for (const partition of this.partitions.values()) partition.reviewPauses();
  }

  /** Commits, hands its partitions over and leaves. If NATS is out of reach it gives up on that, and loses nothing. */
  async stop(): Promise<void> {
    if (!this.leases.leaving && this.lease.held) {
      this.leases.leaving = true;
      this.leases.nudge();
      const { clock } = this.world;
      // The time that peers take to read the journals does not count.
      for (let from = clock.monotonic();; from = this.#holdings.awaitedSuccessorAt) {
        await atMost(clock, from + this.#drainMs + LEAVING_MS - clock.monotonic(), this.stopped);
        if (this.signal.aborted || this.#holdings.awaitedSuccessorAt <= from) break;
      }
    }
    this.halt();
    await this.#released;
  }

  /** Stops at once, as a crash would. */
  readonly halt = (reason?: unknown): void => {
    this.lease.until = 0;
    this.#holdings.drop();
    this.#life.abort();
    this.#released ??= releaseLayers(this.types, this.world.log);
    this.#ended.resolve(reason);
  };

  async #renewLeases(): Promise<void> {
    const { leases, id } = this;
    while (!this.signal.aborted) {
      await leases.renew((table) => this.#follow(table));
      this.#joined.resolve();
      if (!leases.table.members.some((member) => member.id === id)) {
        await this.inbox.settled();
        return this.halt();
      }
      await leases.pause();
    }
  }

  /** Makes what runs here match the table. */
  #follow(table: LeaseTable): void {
    this.signal.throwIfAborted();
    const { members } = table;
    this.types.learn(knownVersions(table), members.map(versionsOf));
    this.#holdings.follow(table);
    this.#sharing.review(table);
    this.#notices.review(table);
  }
}
