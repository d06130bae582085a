import { subscriber } from "../../actors/subscriber.ts";
import type { Actor } from "../../runtime/actor/signatures.ts";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { type Duration, toMilliseconds } from "../../runtime/base/duration.ts";
import type { Log } from "../../runtime/base/log.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import type { Client, Items } from "../../runtime/client/client.ts";
import { listDead, retryDead } from "../../runtime/client/dead_letters.ts";
import type { NodeSettings } from "../../runtime/node/settings.ts";
import { RUNNING } from "../../runtime/scheduling/lifecycle.ts";
import { RunAttempts } from "../../runtime/steps/run.ts";
import type { DeadLetter } from "../../runtime/wire/dead_letter.ts";
import { matches } from "../../runtime/wire/subjects.ts";
import type { World } from "../../runtime/wire/world.ts";
import { type Device, type DeviceRequest, Devices, type Responder } from "./devices.ts";
import { MemoryBroker } from "./memory_broker.ts";
import { type MemoryNode, prepareNode } from "./memory_node.ts";
import { MemoryServer } from "./memory_server.ts";
import { Pacer } from "./pacer.ts";
import { ProcessClock } from "./process_clock.ts";
import { type FetchedRequest, type FetchResponder, ScriptedWeb } from "./scripted_web.ts";
import { TestFaults } from "./test_faults.ts";
import { VirtualClock } from "./virtual_clock.ts";

/** What `startTest` takes: a node's settings, as for `start`, and these. */
export interface TestOptions extends NodeSettings {
  /** Where the clock starts. The default is the start of 2030, in UTC. */
  readonly now?: Date | number;
  /**
   * How long, in real time, the clock waits for a handler or a device that awaits something outside the test, such as
   * a file. After that it counts as hung, and time moves on. The default is one second.
   */
  readonly patience?: Duration;
  /**
   * A seed for faults. The node is killed at some commits and started again, devices' answers come late or twice, and
   * some responses to `ctx.fetch` are lost. A handler that is safe to repeat gives the same results all the same.
   */
  readonly faults?: number;
  /** Where log lines go. By default, nowhere. */
  readonly log?: Log;
}

/** One node in memory, on a clock that stands still unless the test waits for something. */
export interface Test extends AsyncDisposable {
  /**
   * `send` resolves once all has happened that can happen with no time passing. `call` also moves the clock, as far as
   * its result needs.
   */
  readonly client: Client;
  /** The clock's time, in milliseconds since the Unix epoch. */
  now(): number;
  /** Lets time pass. Timers fire, retries run and requests time out, each at its own moment. */
  advance(duration: Duration): Promise<void>;
  /**
   * Plays the device on a subject, which may hold wildcards. By default its answers are empty. Of several that match,
   * the latest answers. A request that no device matches times out.
   */
  device<Body = unknown>(subject: string, respond?: Responder<Body>): Device;
  /** Every attempt at a request so far, oldest first; or only those whose subject matches. */
  requests<Body = unknown>(subject?: string): DeviceRequest<Body>[];
  /**
   * Plays the HTTP server whose URLs start with `prefix`, for `ctx.fetch`. Of several that match, the latest answers.
   * Once a test plays any server, no request reaches the real network.
   */
  fetch(prefix: string, respond: FetchResponder): void;
  /** Every attempt of `ctx.fetch` so far, oldest first. */
  fetches(): FetchedRequest[];
  /** The commands that have failed for good, oldest first. */
  deadLetters(): Promise<DeadLetter[]>;
  /** Sends every dead letter's command again, as `linefinder dead retry` does. */
  retryDeadLetters(): Promise<void>;
  /** Kills the node. What is not committed is lost; commands that are sent meanwhile wait. */
  crash(): void;
  /** Starts a new node on the same data, after killing any that runs. Give it new `actors` to test a migration. */
  restart(changes?: Partial<NodeSettings>): Promise<void>;
  /** Ends the test. `await using` calls this. */
  close(): Promise<void>;
}

/** A lone node has no peer to lose its lease to, and renewing it every second would make a month take minutes. */
const LEASE_MS = 366 * 86_400_000;

/** A {@link Test}, with its insides in reach of the project's own tests. */
export class TestBed implements Test {
  readonly client: Client;
  readonly clock: VirtualClock;
  readonly server: MemoryServer;
  /** What a publisher, a device or an operator has. */
  readonly world: World & { readonly broker: MemoryBroker };
  readonly pacer: Pacer;
  running: MemoryNode | undefined;
  readonly #devices: Devices;
  readonly #web: ScriptedWeb;
  readonly #faults: TestFaults | undefined;
  /** Whether a node that a fault has killed is being replaced. */
  #restarting = false;
  readonly #patienceMs: number;
  /** When each piece of outside work was first seen, in real time. */
  readonly #awaitedSince = new WeakMap<object, number>();
  #settings: NodeSettings;

  constructor(options: TestOptions, partitions = 1) {
    const shared = this.clock = new VirtualClock(options.now?.valueOf());
    const clock = new ProcessClock(shared);
    this.server = new MemoryServer(clock, partitions);
    const faults = this.#faults = options.faults === undefined ? undefined : new TestFaults(options.faults);
    const web = this.#web = new ScriptedWeb(clock);
    this.world = {
      broker: new MemoryBroker(this.server),
      clock,
      random: seededRandom(1),
      log: options.log ?? (() => {}),
      fetch: faults?.losing(web.fetch) ?? web.fetch,
    };
    this.pacer = new Pacer(shared, () => this.#isWorkOutside() ? sleep(systemClock, 1) : undefined);
    this.client = paced(new BrokerClient(this.world), this.pacer);
    this.#devices = new Devices(this.world.broker, clock, faults && (() => faults.answerDelays()));
    this.#patienceMs = toMilliseconds(options.patience ?? 1_000, "patience");
    this.#settings = options;
  }

  now(): number {
    return this.world.clock.now();
  }

  async advance(duration: Duration): Promise<void> {
    const ms = Math.ceil(toMilliseconds(duration, "the time to advance"));
    if (ms === Infinity) throw new RangeError("the time to advance must be finite");
    await this.pacer.advance(ms);
    if (this.running?.node.signal.aborted) throw await this.running.node.stopped;
  }

  device<Body>(subject: string, respond: Responder<Body> = () => undefined): Device {
    return this.#devices.add(subject, respond as Responder);
  }

  requests<Body>(subject = ">"): DeviceRequest<Body>[] {
    return this.#devices.requests.filter((request) => matches(subject, request.subject)) as DeviceRequest<Body>[];
  }

  fetch(prefix: string, respond: FetchResponder): void {
    this.#web.add(prefix, respond);
  }

  fetches(): FetchedRequest[] {
    return [...this.#web.requests];
  }

  async deadLetters(): Promise<DeadLetter[]> {
    await this.pacer.advance(0);
    return await this.pacer.drive(Array.fromAsync(listDead(this.world), ({ letter }) => letter));
  }

  async retryDeadLetters(): Promise<void> {
    await this.pacer.drive(retryDead(this.world, {}));
  }

  crash(): void {
    this.running?.crash();
    this.running = undefined;
  }

  async restart(changes: Partial<NodeSettings> = {}): Promise<void> {
    this.crash();
    this.#settings = { ...this.#settings, ...changes };
    const { actors: own = [], limits } = this.#settings;
    const actors: readonly Actor[] = own.some((actor) => actor?.type === subscriber.type) ? own : [subscriber, ...own];
    const settings = { ...this.#settings, actors, limits: { leaseMs: LEASE_MS, ...limits } };
    const running = this.running = await prepareNode(
      { ...this.world, server: this.server, isDead: () => true },
      settings,
    );
    this.#restarting = false;
    // Only the test kills this node, and a search for a deadly command would hold its turns up.
    running.node.crashWatch.disabled = true;
    await this.pacer.drive(running.node.start());
    if (this.#faults !== undefined) running.broker.faults = this.#faults.crashing(() => this.#replace(running));
  }

  close(): Promise<void> {
    this.crash();
    return this.client.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #replace(killed: MemoryNode): void {
    if (this.running !== killed) return;
    this.#restarting = true;
    // It fails only if the test itself kills the new node while that starts.
    this.restart().catch(() => this.#restarting = false);
  }

  #isWorkOutside(): boolean {
    if (this.#restarting) return true;
    const work = [...this.#devices.answering, ...this.#runningCode()];
    if (work.length === 0) return false;
    const now = systemClock.monotonic();
    for (const each of work) if (!this.#awaitedSince.has(each)) this.#awaitedSince.set(each, now);
    return work.some((each) => now < this.#awaitedSince.get(each)! + this.#patienceMs);
  }

  *#runningCode(): Generator<object> {
    const node = this.running?.node;
    if (node === undefined) return;
    const busy = node.types.pools.values().some((pool) => pool.stats.active > 0);
    const sleeping = node.types.all.values().some(({ type }) => type.effects.sleeping > 0);
    for (const { steps, actors } of sleeping ? [] : node.partitions.values()) {
      for (const step of steps.open.values()) if (step instanceof RunAttempts && step.running) yield step.running;
      for (const { active } of busy ? actors.groups.values() : []) {
        for (const { phase, turn } of active.values()) if (phase === RUNNING && turn !== undefined) yield turn;
      }
    }
  }
}

/** A client whose promises keep the clock going. */
function paced(client: BrokerClient, pacer: Pacer): Client {
  const close = (): Promise<void> => pacer.drive(client.close());
  const settled = <T>(ask: () => Promise<T>): Promise<T> => pacer.advance(0).then(() => pacer.drive(ask()));
  const pacing = <Item>(items: Items<Item>): Items<Item> => {
    const next = items.next.bind(items);
    return Object.assign(items, { next: () => settled(next) });
  };
  return {
    send: (actor, key, command, ...rest) => pacer.drive(client.send(actor, key, command, ...rest)),
    call: (actor, key, command, ...rest) => pacer.drive(client.call(actor, key, command, ...rest)),
    state: (actor, key) => settled(() => client.state(actor, key)),
    has: (...all) => settled(() => client.has(...all)),
    count: (...all) => settled(() => client.count(...all)),
    result: (...all) => pacer.drive(client.result(...all)),
    cancel: (...all) => pacer.drive(client.cancel(...all)),
    watch: (actor, key, options) => pacing(client.watch(actor, key, options)),
    list: (actor, filter) => pacing(client.list(actor, filter)),
    history: (...all) => pacing(client.history(...all)),
    signal: (...all) => pacer.drive(client.signal(...all)),
    complete: (...all) => pacer.drive(client.complete(...all)),
    close,
    [Symbol.asyncDispose]: close,
  };
}
