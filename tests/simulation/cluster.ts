import type { Faults, MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { type MemoryNode, prepareNode } from "../../adapters/memory/memory_node.ts";
import type { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { messageOf } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { NO_OVERRIDES, type NodeSettings } from "../../runtime/node/settings.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { Dice } from "./dice.ts";

/** The nodes of a simulation, and everything that goes wrong with them and with NATS. */
export class Cluster {
  readonly nodes = new Set<MemoryNode>();
  /** Errors that a node logged or stopped with. No fault here is an excuse for one. */
  readonly complaints: string[] = [];
  stormy = false;
  /** Plays the servers that `ctx.fetch` asks. */
  fetch: World["fetch"];
  readonly #dead = new Set<string>();
  readonly #others: MemoryBroker[] = [];
  readonly #mending = new Set<Promise<unknown>>();
  readonly #slowestMs: number;
  readonly #mishapRate: number;
  #fullStores = 0;
  /** A fault that waits for the next commit, since that is where one hurts. */
  #ambush: ((victim: MemoryNode) => Promise<unknown>) | undefined;

  constructor(
    readonly server: MemoryServer,
    readonly dice: Dice,
    readonly settings: NodeSettings,
    readonly log: Log,
    readonly sabotage?: (broker: MemoryBroker) => void,
  ) {
    this.#slowestMs = dice.pick([0, 2, 30]);
    this.#mishapRate = dice.pick([0, 0.01, 0.05]);
  }

  /** Puts a publisher's connection under the same weather as the nodes'. */
  expose(broker: MemoryBroker) {
    broker.faults = this.#weather();
    this.#others.push(broker);
    return broker;
  }

  async add() {
    const { server, dice } = this;
    const sameHost = dice.chance(0.5);
    const log: Log = (level, message, fields) => {
      if (level === "error") this.complaints.push(`${message} ${JSON.stringify(fields)}`);
      this.log(level, message, { node: member.node.id, ...fields });
    };
    const machine = { server, random: dice.random, log, isDead: (id: string) => sameHost && this.#dead.has(id) };
    const skewMs = dice.pick([0, 0, dice.between(-20_000, 20_000)]);
    const member: MemoryNode = await prepareNode({ ...machine, skewMs, fetch: this.fetch }, this.settings);
    member.broker.faults = this.#weather(member);
    this.sabotage?.(member.broker);
    this.nodes.add(member);
    member.node.stopped.then((reason) => reason === undefined || this.complaints.push(messageOf(reason)));
    // It rejects if the node is killed while it starts, and `stopped` has any other reason.
    member.node.start().catch(() => {});
  }

  kill(victim: MemoryNode) {
    victim.crash();
    this.#dead.add(victim.node.id);
    return this.nodes.delete(victim);
  }

  /** Starts one fault after another, and resolves once the last has been mended. */
  async storm(forMs: number) {
    const { dice, server: { clock } } = this;
    this.stormy = true;
    for (const end = clock.now() + forMs; clock.now() < end; await this.#wait(0, 4_000)) {
      const [name, fault] = dice.pick(Object.entries(this.#faults));
      const strike = (victim: MemoryNode) => {
        this.log("info", `FAULT: ${name}`, { node: victim.node.id });
        const mended = fault(victim);
        this.#mending.add(mended);
        return mended;
      };
      if (dice.chance(0.5)) this.#ambush = strike;
      else if (this.nodes.size > 0) void strike(dice.pick([...this.nodes]));
    }
    this.#ambush = undefined;
    this.stormy = false;
    await Promise.all(this.#mending);
  }

  readonly #faults: Record<string, (victim: MemoryNode) => Promise<unknown>> = {
    crash: async (victim) => this.kill(victim) && await this.#wait(0, 5_000).then(() => this.add()),
    stop: async (victim) => {
      await Promise.race([victim.node.stop(), victim.node.stopped]);
      await this.#faults.crash(victim);
    },
    freeze: async (victim) => {
      victim.clock.freeze();
      await this.#wait(100, 14_000);
      if (this.nodes.has(victim)) victim.clock.thaw();
    },
    pause: async ({ node }) => {
      node.override({
        ...NO_OVERRIDES,
        paused: { types: ["subscriber"], keys: [["ledger", "a"]], switches: ["echo"] },
      });
      await this.#wait(100, 5_000);
      node.override(NO_OVERRIDES);
    },
    "node's clock": (victim) => this.#step(victim.clock),
    "server's clock": () => this.#step(this.server),
    disconnect: (victim) => this.#cut([victim.broker]),
    outage: () => this.#cut([...this.#others, ...[...this.nodes].map(({ broker }) => broker)]),
    "full stream": async () => {
      const stream = this.server.streams[this.dice.pick(["journal", "cb", "dead", "out"] as const)];
      stream.maxBytes = 0;
      await this.#wait(100, 5_000);
      stream.maxBytes = Infinity;
    },
    "full store": async () => {
      this.#fullStores++;
      await this.#wait(100, 10_000);
      this.#fullStores--;
    },
  };

  async #step(clock: { skewMs: number }) {
    const stepMs = this.dice.pick([-86_400_000, 86_400_000]);
    clock.skewMs += stepMs;
    await this.#wait(100, 10_000);
    clock.skewMs -= stepMs;
  }

  async #cut(brokers: MemoryBroker[]) {
    for (const broker of brokers) broker.disconnect();
    await this.#wait(1, 10_000);
    const live = [...this.#others, ...[...this.nodes].map(({ broker }) => broker)];
    for (const broker of brokers) if (live.includes(broker)) broker.reconnect();
  }

  #weather(member?: MemoryNode): Faults {
    const { dice } = this;
    return {
      latencyMs: () => this.stormy && dice.chance(0.01) ? dice.between(0, 1_500) : dice.between(0, this.#slowestMs),
      lagging: () => this.stormy && dice.chance(2 * this.#mishapRate),
      // A publisher that is refused is told so, and these ones expect to get through.
      storeFull: () => member !== undefined && this.#fullStores > 0,
      mishap: (operation, subject) => {
        const ambush = this.#ambush;
        if (ambush && member && operation === "append" && subject.startsWith("lf.journal.")) {
          this.#ambush = undefined;
          queueMicrotask(() => ambush(member));
          return dice.pick(["lost", "late", undefined] as const);
        }
        const unlucky = this.stormy && dice.chance(this.#mishapRate);
        return unlucky ? dice.pick(["lost", "unacknowledged", "late"] as const) : undefined;
      },
    };
  }

  #wait(minMs: number, maxMs: number) {
    return sleep(this.server.clock, this.dice.between(minMs, maxMs));
  }
}
