// Faults of the server's disk. Here data is really gone, so the check is that the loss is bounded and reported.
import assert from "node:assert/strict";
import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { type MemoryNode, prepareNode } from "../../adapters/memory/memory_node.ts";
import { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { Pacer } from "../../adapters/memory/pacer.ts";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { defineActor } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { messageOf } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { toBytes } from "../../runtime/base/text.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import { linkOf } from "../../runtime/journal/message.ts";
import type { LeaseTable } from "../../runtime/node/lease_table.ts";
import { repair } from "../../runtime/operations/repair.ts";
import { verify } from "../../runtime/operations/verify.ts";
import { partitionOf } from "../../runtime/wire/keys.ts";
import { dice as diceFor } from "./dice.ts";
import type { SimulationOptions } from "./simulate.ts";

const KEYS = ["a", "b", "c", "d", "e", "f"];
/** Where syncs are rare, commands that were read within this time are not kept in the inbox. */
const PROMPT_MS = 30_000;

const tally = defineActor({
  type: "tally",
  state: () => [] as number[],
  commands: { add: (ctx, number: number) => ctx.state.push(number) },
});

/** Runs nodes through the power cut or the flipped bit that a seed chooses, and throws if they lose too much, or hide it. */
export async function simulateDiskFault(seed: number, options: SimulationOptions = {}) {
  const clock = new VirtualClock();
  const site = new Site(clock, seed, options);
  const overdue = sleep(clock, 15 * 60_000).then(() => assert.fail("not at rest long after the fault"));
  try {
    await new Pacer(clock).drive(Promise.race([site.dice.chance(0.7) ? powerCut(site) : flippedBit(site), overdue]));
  } catch (cause) {
    const replay = `npm run simulate -- --disk --seeds 1 --from ${seed} --trace`;
    throw new Error(`seed ${seed}: ${messageOf(cause)}\nreplay it with: ${replay}`, { cause });
  }
}

async function powerCut(site: Site) {
  const { dice, server, clock } = site;
  await site.work();
  // A backlog, which the inbox alone holds until a node reads it.
  if (dice.chance(0.4)) {
    site.killAll();
    await site.publish(2_000);
    await site.wait(PROMPT_MS + 2 * server.syncMs);
    await site.startNodes();
    await site.wait(dice.between(0, 8_000));
  }
  const cutAt = clock.now();
  if (dice.chance(0.5)) site.killAll();
  for (const { broker } of site.nodes) broker.disconnect();
  // What is on its way to the server still arrives.
  await site.wait(50);
  site.loseWhatIsNotSynced();
  const { marks = {} }: LeaseTable = JSON.parse(server.documents.get("leases")!.text);
  const short = site.partitions.filter((each) => (site.journalOf(each).at(-1)?.sequence ?? 0) < marks[each]?.latest);
  await site.wait(dice.pick([100, 8_000, 40_000]));
  for (const { broker } of site.nodes) broker.reconnect();
  if (site.nodes.length === 0) await site.startNodes();
  await site.publish(3_000);
  await site.wait(20_000);
  assert.deepEqual(site.reported(/is stopped/), [], "a power cut stopped a partition");
  const reported = site.reported(/lost its last commits/);
  assert.ok(short.every((each) => reported.includes(each)), "a loss that could be noticed was not reported");
  const mayBeLostFrom = cutAt - server.syncMs - (server.syncMs > 6_000 ? PROMPT_MS : 0);
  await site.checkStates(({ at }) => at >= mayBeLostFrom && at <= cutAt);
}

async function flippedBit(site: Site) {
  const { dice, server } = site;
  await site.work();
  await site.wait(2_000);
  site.killAll();
  await site.wait(50);
  const partition = dice.pick(site.partitions);
  const journal = site.journalOf(partition);
  const victim = dice.pick([journal.at(-1)!, dice.pick(journal)]);
  const isNeeded = victim.sequence > linkOf(journal.at(-1)!).base;
  site.log("info", "FAULT: a flipped bit", { partition, sequence: victim.sequence, isNeeded });
  server.streams.journal.spoil(victim);
  const flippedAt = site.clock.now();
  await site.startNodes();
  await site.publish(3_000);
  await site.wait(10_000);
  assert.deepEqual(site.reported(/is stopped/), isNeeded ? [partition] : [], "the damaged partition alone must stop");
  const running = site.nodes.reduce((sum, { node }) => sum + node.partitions.size, 0);
  assert.equal(running, server.partitions - Number(isNeeded));
  assert.equal((await verify(site.world)).ok, !isNeeded, "verify is wrong");
  const { lost } = await repair(site.world, partition, true);
  assert.equal(lost.length > 0, isNeeded, "the repair did not report its loss");
  await site.wait(10_000);
  await site.checkStates(({ key, at }) =>
    isNeeded && at <= flippedAt && partitionOf("tally", key, server.partitions) === partition
  );
}

/** A server whose streams are each synced at their own moments, its nodes, and a publisher. */
class Site {
  readonly dice;
  readonly server;
  readonly world;
  readonly partitions;
  readonly nodes: MemoryNode[] = [];
  readonly sent: { key: string; number: number; at: number }[] = [];
  readonly #errors: { message: string; partition: number }[] = [];
  /** For each stream, what takes it back to its last sync. */
  readonly #undo: (() => void)[] = [];
  readonly #settings;

  constructor(readonly clock: VirtualClock, seed: number, readonly options: SimulationOptions) {
    const dice = this.dice = diceFor(seed);
    const server = this.server = new MemoryServer(clock, dice.between(1, 3));
    server.syncMs = dice.pick([1_000, 3_000, 8_000]);
    this.partitions = Array.from({ length: server.partitions }, (_, index) => index);
    this.world = { broker: new MemoryBroker(server), clock, random: dice.random, log: this.log };
    const limits = { journalSlackBytes: dice.pick([1, 2_000, 1e6]) };
    this.#settings = { actors: [tally], standby: dice.chance(0.5), limits };
    const syncs = Object.values(server.streams).map((stream) => () => stream.rollBack.bind(stream, stream.sequence));
    syncs.push(() => {
      const leases = server.documents.get("leases");
      return () => void server.documents.set("leases", leases!);
    });
    syncs.forEach((sync, index) => {
      const again = () => {
        this.#undo[index] = sync();
        clock.after(server.syncMs, again);
      };
      clock.after(dice.between(0, server.syncMs), again);
    });
  }

  readonly log: Log = (level, message, fields) => {
    if (level === "error") this.#errors.push({ message, partition: fields?.partition as number });
    this.options.trace?.(`${this.clock.now() % 1e6} ${level} ${message} ${JSON.stringify(fields ?? {})}`);
  };

  wait(ms: number) {
    return sleep(this.clock, ms);
  }

  async startNodes(count = this.dice.between(1, 2)) {
    const { server, dice, log, nodes } = this;
    const isDead = (id: string) => !nodes.some(({ node }) => node.id === id);
    while (count-- > 0) {
      const member = await prepareNode({ server, random: dice.random, log, isDead }, this.#settings);
      member.broker.faults.latencyMs = () => dice.between(0, 10);
      this.options.sabotage?.(member.broker);
      nodes.push(member);
      await member.node.start();
    }
  }

  killAll() {
    for (const member of this.nodes.splice(0)) member.crash();
  }

  /** Gives every partition a history that is on the disk, and then works on through a change of owner. */
  async work() {
    await this.startNodes();
    for (const key of KEYS) this.#send(key);
    await this.wait(this.server.syncMs + 1_000);
    await this.publish(this.dice.between(1_000, 10_000));
    if (this.dice.chance(0.5)) {
      this.killAll();
      await this.startNodes();
    }
    await this.publish(this.dice.between(0, 5_000));
  }

  async publish(forMs: number) {
    for (const end = this.clock.now() + forMs; this.clock.now() < end;) {
      await this.wait(this.dice.between(1, 500));
      this.#send(this.dice.pick(KEYS));
    }
  }

  loseWhatIsNotSynced() {
    this.log("info", "FAULT: a power cut");
    for (const undo of this.#undo) undo();
  }

  journalOf(partition: number) {
    return this.server.streams.journal.messages.filter(({ subject }) => subject === `lf.journal.${partition}`);
  }

  /** The partitions that an error in the log has named. */
  reported(pattern: RegExp) {
    return [...new Set(this.#errors.filter(({ message }) => pattern.test(message)).map(({ partition }) => partition))];
  }

  /** A node that knows only the journal has every command once and in order, except those that may be lost. */
  async checkStates(mayBeLost: (command: Site["sent"][number]) => boolean) {
    this.killAll();
    await this.startNodes(1);
    const client = new BrokerClient(this.world);
    for (const key of KEYS) {
      const found = await client.state(tally, key);
      const wanted = this.sent.filter((each) => each.key === key && (found.includes(each.number) || !mayBeLost(each)));
      assert.deepEqual(found, wanted.map(({ number }) => number), `${key} lost more than it may, or repeats a command`);
    }
  }

  #send(key: string) {
    const number = this.sent.length;
    this.server.append({ subject: `lf.cmd.tally.${key}.add`, data: toBytes(`${number}`), headers: undefined });
    this.sent.push({ key, number, at: this.clock.now() });
  }
}
