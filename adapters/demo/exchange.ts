import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { sleep } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { type RunView, viewOf } from "../../runtime/jobs/run.ts";
import type { SwitchRules } from "../../runtime/switches/switches.ts";
import { sourcesOf } from "../jobs/row_commands.ts";
import { runLoad } from "../jobs/run_load.ts";
import { connectNats } from "../nats/connection.ts";
import { launch, type LaunchedNode } from "../start.ts";
import { type Simulator, startSimulator } from "../switches/simulator.ts";
import { CITIES, decisions, writeDatabases } from "./billing.ts";
import { Payers, type Payments } from "./payers.ts";

/** How large and how slow the demo is. */
export interface ExchangeOptions {
  readonly subscribers: number;
  readonly latency: readonly [min: number, max: number];
  readonly switches?: SwitchRules | undefined;
  readonly log: Log;
}

/** One month's run, and what was found after it. */
export interface Month {
  readonly view: RunView;
  /** Subscribers whose switch does not hold what the input asked for. */
  readonly mismatches: number;
  /** What became of the customers who paid during the run, if it had a queue for long enough. */
  readonly payments: Payments | undefined;
}

const FAULTS = { failRate: 0.02, dropRate: 0.002, duplicateRate: 0.02 };
/** Payers come once this many requests are queued for their switch. */
const LONG_QUEUE = 1_000;

/** A whole phone company in one process: the embedded server, a node, and a simulated switch for each city. */
export class Exchange implements AsyncDisposable {
  readonly running: LaunchedNode;
  readonly #folder: string;
  readonly #switches: ReadonlyMap<number, Simulator>;
  readonly #subscribers: number;
  readonly #payers: Payers;
  readonly #parts: AsyncDisposableStack;

  private constructor(
    running: LaunchedNode,
    folder: string,
    switches: ReadonlyMap<number, Simulator>,
    subscribers: number,
    payers: Payers,
    parts: AsyncDisposableStack,
  ) {
    this.running = running;
    this.#folder = folder;
    this.#switches = switches;
    this.#subscribers = subscribers;
    this.#payers = payers;
    this.#parts = parts;
  }

  /** Everything lives in a temporary folder, which goes when the exchange is disposed of. */
  static async open({ subscribers, latency, switches, log }: ExchangeOptions): Promise<Exchange> {
    await using parts = new AsyncDisposableStack();
    const folder = await mkdtemp(join(tmpdir(), "linefinder-demo-"));
    parts.defer(() => rm(folder, { recursive: true, force: true }));
    const running = parts.use(await launch({ actors: [], data: join(folder, "nats"), switches, log }));
    const connection = await connectNats(running.url, { name: "linefinder demo", log, jetstream: false });
    parts.defer(() => connection.close());
    const simulators = new Map<number, Simulator>();
    const payers = new Payers();
    for (const city of CITIES) {
      const simulator = await startSimulator(connection, {
        subjects: `hlr.${city}`,
        latency,
        ...FAULTS,
        seed: city,
        onRequest: payers.watch,
      });
      simulators.set(city, parts.adopt(simulator, () => simulator.stop()));
    }
    // The node goes before the switches, or it would find them down and say so.
    parts.defer(() => running.node.halt());
    return new Exchange(running, folder, simulators, subscribers, payers, parts.move());
  }

  /** Draws up a month's lists, loads them, and compares the switches with them. */
  async runMonth(month: number, signal: AbortSignal, onStart: (view: () => RunView) => void): Promise<Month> {
    const world = this.running.node.world;
    const options = {
      sources: await writeDatabases(this.#folder, decisions(this.#subscribers, month)),
      query: "select * from notify_users",
      commandColumn: "action",
    };
    const sources = await sourcesOf(options, (message) => world.log("info", message));
    const ended = new AbortController();
    const payment = this.#pay(ended.signal, signal);
    const run = await runLoad(world, sources, { ...options, run: `month-${month}`, signal, onStart })
      .finally(() => ended.abort());
    let mismatches = 0;
    for (const { city, msisdn, action } of decisions(this.#subscribers, month)) {
      if (this.#switches.get(city)!.statusOf(msisdn) !== (action === "resume" ? "active" : "suspended")) mismatches++;
    }
    const payments = signal.aborted ? undefined : await payment;
    return { view: viewOf(run!, world.clock.now()), mismatches: mismatches + (payments?.cutOff ?? 0), payments };
  }

  /** How often the switches have misbehaved. */
  get faults(): Record<"failed" | "dropped" | "duplicated", number> {
    const sum = (name: keyof Simulator["stats"]): number =>
      [...this.#switches.values()].reduce((all, { stats }) => all + stats[name], 0);
    return { failed: sum("failed"), dropped: sum("dropped"), duplicated: sum("duplicated") };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#parts.disposeAsync();
  }

  async #pay(ended: AbortSignal, stopped: AbortSignal): Promise<Payments | undefined> {
    const { client, node: { world: { clock }, switches } } = this.running;
    const queued = (): number => switches.all.get(`hlr.${CITIES[0]}`)?.stats.queued ?? 0;
    while (!ended.aborted && queued() < LONG_QUEUE) await sleep(clock, 20, ended);
    if (ended.aborted) return undefined;
    return await this.#payers.pay(client, clock).catch((error) => {
      if (!stopped.aborted) throw error;
      return undefined;
    });
  }
}
