import { setTimeout as sleep } from "node:timers/promises";
import { defineActor, start, subscriber } from "../mod.ts";
import { startCli } from "../tests/support/cli.ts";
import { counter, throughClient } from "./counter/linefinder.ts";
import { race } from "./counter/work.ts";
import { heapBytes } from "./support/trial.ts";

const sleeper = defineActor({
  type: "sleeper",
  state: () => ({}),
  commands: {
    sleep: (ctx) => void ctx.schedule("wake", { after: "30 days", command: "wake" }),
    wake() {},
  },
});

/** The heap that each of many keys holds once its one command has ended. */
async function bytesEach(keys: number, call: (key: string) => Promise<unknown>): Promise<number> {
  const wave = (first: number) =>
    Promise.all(Array.from({ length: 10_000 }, (_, index) => call(`${9995910000000 + first + index}`)));
  await wave(keys);
  const before = heapBytes();
  for (let first = 0; first < keys; first += 10_000) await wave(first);
  // Requests share a timer that lets go of them when it next fires.
  await sleep(2_000);
  return (heapBytes() - before) / keys;
}

export async function dormantSubscriber(keys: number): Promise<number> {
  await using node = await start({});
  await using _simulator = startCli(["simulate", "--nats", node.url, "--latency", "0..0"]);
  return await bytesEach(keys, (key) => node.client.call(subscriber, key, "suspend", { homeCity: 591 }));
}

/** The heap that a pending timer holds, and the counter's rate without and with those timers. */
export async function pendingTimers(keys: number): Promise<Record<"bytes" | "without" | "with", number>> {
  await using node = await start({ actors: [counter, sleeper] });
  await using other = await start({ actors: [counter] });
  const without = await race(throughClient(other.client), 100);
  await other.close();
  const bytes = await bytesEach(keys, (key) => node.client.call(sleeper, key, "sleep"));
  return { bytes, without, with: await race(throughClient(node.client), 100) };
}
