import { ActorType } from "../actor/actor_type.ts";
import { definitionOf } from "../actor/definition.ts";
import { Pauses } from "../actor/pauses.ts";
import { DEFAULT_RETRY, toRetryPolicy } from "../actor/retry.ts";
import type { Clock } from "../base/clock.ts";
import { Deadlines } from "../base/deadlines.ts";
import { toMilliseconds } from "../base/duration.ts";
import { type Failure, UsageError } from "../base/errors.ts";
import { DEFAULT_LIMITS, type Limits } from "../base/limits.ts";
import type { Log, LogFields } from "../base/log.ts";
import { TypeMeter } from "../base/meter.ts";
import { type Random, randomName } from "../base/random.ts";
import { quote } from "../base/text.ts";
import type { ActiveActor } from "../partition/active_actor.ts";
import { ReadAhead } from "../partition/read_ahead.ts";
import { resize } from "../scheduling/executors.ts";
import { Supervisor } from "../scheduling/supervisor.ts";
import { Switches } from "../switches/switches.ts";
import type { Broker } from "../wire/broker.ts";
import type { Options } from "../wire/options.ts";
import { Producer } from "../wire/producer.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { World } from "../wire/world.ts";
import { DEFAULT_POOL, NO_OVERRIDES, type NodeSettings, type Overrides } from "./settings.ts";

/** An actor type as one node runs it. */
export interface ServedType {
  readonly type: ActorType;
  readonly pool: Supervisor<ActiveActor>;
  readonly meter: TypeMeter;
}

/** How many calls and fired timers may be on their way to the inbox. */
const MOST_ENTERING = 100_000;

/** What all the partitions of one node share: its types, pools, switches and bounds. */
export class Host implements World {
  readonly broker: Broker;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
  readonly subjects: Subjects;
  /** New for each start. */
  readonly id: string;
  readonly limits: Limits;
  readonly types: Map<string, ServedType> = new Map();
  readonly pools: Map<string, Supervisor<ActiveActor>> = new Map();
  readonly switches: Switches;
  readonly pauses: Pauses = new Pauses();
  readonly deadlines: Deadlines;
  readonly readAhead: ReadAhead;
  /** The types that any node of the namespace serves, or has served lately. */
  knownTypes: readonly string[] = [];
  /** The node has been in touch with NATS since this time, and may act on its partitions until that one. */
  leasedSince = Infinity;
  leasedUntil = 0;
  readonly #settings: NodeSettings;
  readonly #producer: Producer;
  #serial = 0;
  #failuresLogged = { second: 0, count: 0 };

  private constructor({ broker, clock, random, log }: World, settings: NodeSettings, signal: AbortSignal) {
    this.broker = broker;
    this.clock = clock;
    this.random = random;
    this.log = log;
    this.subjects = broker.subjects;
    this.id = randomName(random);
    this.limits = checkLimits(settings.limits);
    this.switches = new Switches(clock, log);
    this.deadlines = new Deadlines(clock);
    this.readAhead = new ReadAhead(this.limits, clock, log);
    this.#settings = settings;
    const name = `node-${this.id}`;
    this.#producer = new Producer({ broker, clock, log, signal, name, trusted: true, patienceMs: 30_000 });
    signal.addEventListener("abort", () => this.deadlines.close());
  }

  /** Checks the settings and readies the types. It starts nothing. */
  static async prepare(world: World, settings: NodeSettings, signal: AbortSignal): Promise<Host> {
    const host = new Host(world, settings, signal);
    const defaults = {
      retry: toRetryPolicy(settings.retry, DEFAULT_RETRY),
      timeoutMs: toMilliseconds(settings.timeout ?? 30_000, "timeout"),
      interceptors: settings.interceptors ?? [],
    };
    for (const actor of new Set(settings.actors)) {
      const definition = definitionOf(actor);
      if (definition === undefined) throw new UsageError("each of actors must be what defineActor returns");
      if (host.types.has(actor.type)) throw new UsageError(`two actor types are named ${actor.type}: rename one`);
      const type = await ActorType.prepare(definition, defaults);
      host.types.set(type.name, { type, pool: host.#pool(definition.pool ?? "default"), meter: new TypeMeter() });
    }
    host.override(NO_OVERRIDES);
    return host;
  }

  get leased(): boolean {
    return this.clock.now() < this.leasedUntil;
  }

  /** Lays an operator's changes over the settings, in place of any earlier ones. */
  override({ pools, switches, paused }: Overrides): void {
    for (const [name, pool] of this.pools) {
      pool.configure(resize(resize(DEFAULT_POOL, this.#settings.pools?.[name] ?? {}), pools[name] ?? {}));
    }
    this.switches.configure([this.#settings.switches ?? {}, switches], paused.switches);
    this.pauses.replace(paused.types, paused.keys);
  }

  /** Why this node cannot run a type that it does not have. */
  lacks(type: string): Failure {
    if (this.knownTypes.includes(type)) {
      return {
        code: "unavailable",
        message: `the node that owns this key lacks the type ${type}: start one that has it`,
      };
    }
    const served = [...this.types.keys()].join(", ");
    return { code: "unknown_type", message: `there is no actor type ${quote(type)}; there are ${served}` };
  }

  /** Whether `enter` should not be asked for more. */
  get crowded(): boolean {
    return this.#producer.waiting >= MOST_ENTERING;
  }

  /** Puts a command into the inbox in the node's own name. Resolves once it is stored. */
  enter(type: string, key: string, command: string, body: string, options: Options): Promise<void> {
    return this.#producer.add([++this.#serial, type, key, command, body, options]);
  }

  /** Resolves once what has been entered is stored, or has failed. */
  entered(): Promise<void> {
    return this.#producer.settled();
  }

  /** A name that no other call, on any node, gives. */
  uniqueName(): string {
    return `${this.id}-${++this.#serial}`;
  }

  /** Logs a dead letter, but only ten a second. It leaves out the error's text, which may quote the input. */
  logFailure(fields: LogFields): void {
    const second = Math.floor(this.clock.now() / 1000);
    if (this.#failuresLogged.second !== second) this.#failuresLogged = { second, count: 0 };
    if (++this.#failuresLogged.count <= 10) this.log("warn", "a command failed and is now a dead letter", fields);
  }

  #pool(name: string): Supervisor<ActiveActor> {
    const pool = this.pools.get(name) ?? new Supervisor<ActiveActor>({
      ...DEFAULT_POOL,
      clock: this.clock,
      run: (actor) => actor.run(),
      onDormant: (actor) => actor.sleep(),
    });
    this.pools.set(name, pool);
    return pool;
  }
}

function checkLimits(given: Partial<Limits> = {}): Limits {
  const limits = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of limits) {
    if (!(name in DEFAULT_LIMITS) || typeof value !== "number" || !(value > 0)) {
      throw new UsageError(
        `limits.${name} must be one of ${Object.keys(DEFAULT_LIMITS).join(", ")}, and a number above 0`,
      );
    }
  }
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(limits) };
}
