import { connect as connectNats } from "@nats-io/transport-node";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startSimulator } from "../adapters/switches/simulator.ts";
import { connect, subscriber } from "../mod.ts";
import { startCli } from "../tests/support/cli.ts";
import { startNats } from "../tests/support/nats.ts";
import { writeRows } from "./main_job.ts";
import { scratch, startServe } from "./support/servers.ts";
import { quantile, timed } from "./support/trial.ts";

/** How long urgent calls are timed for, with and without questions. */
const SPELL_MS = 5_000;

/**
 * Loads this many subscribers, restarts the node, and times a count by status and one key's history. Urgent calls are
 * timed on the idle node, and while another connection counts and reads histories without a pause. Their switch answers
 * at once, so that it hides no delay.
 */
export async function askAmong(subscribers: number): Promise<Record<string, number>> {
  using folder = scratch();
  const file = writeRows(join(folder.path, "591.csv"), 591, subscribers);
  await using server = await startNats();
  await startSimulator(await connectNats({ servers: server.url }), { latency: [0, 0] });
  await using first = await startServe(server.url);
  const load = startCli(["load", file, "--command-column", "action", "--nats", server.url, "--run", "bench"]);
  if (await load.exited !== 0) throw new Error(`the load failed: ${load.stdout}${load.stderr}`);
  first.signal("SIGTERM");
  await first.exited;
  await using _second = await startServe(server.url);
  await using asker = await connect({ nats: server.url });
  await using payer = await connect({ nats: server.url });

  const count = async (): Promise<void> => {
    const counted = await asker.count(subscriber, { where: { status: "suspended" } });
    if (counted !== subscribers - Math.ceil(subscribers / 3)) throw new Error(`the count is ${counted}`);
  };
  const history = async (): Promise<void> => {
    const entries = await Array.fromAsync(asker.history(subscriber, "9995910000001"));
    if (entries.length !== 1 || entries[0]!.run !== "bench") {
      throw new Error(`the history is ${JSON.stringify(entries)}`);
    }
  };
  const p99During = async (work: () => Promise<unknown>): Promise<number> => {
    const seconds: number[] = [];
    const end = performance.now() + SPELL_MS;
    let working = true;
    const pay = async (): Promise<void> => {
      while (working) {
        const key = String(seconds.length);
        seconds.push(await timed(() => payer.call(subscriber, key, "resume", { homeCity: 591 }, { priority: "high" })));
        await sleep(3);
      }
    };
    const paying = pay();
    while (performance.now() < end) await work();
    working = false;
    await paying;
    return quantile(seconds, 0.99) * 1000;
  };
  const idle = (): Promise<void> => sleep(100);
  // The first spell warms the node up.
  await p99During(idle);
  return {
    "count seconds": await timed(count),
    "history seconds": await timed(history),
    "idle p99 ms": await p99During(idle),
    "asking p99 ms": await p99During(() => count().then(history)),
  };
}
