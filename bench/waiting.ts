import { setTimeout as sleep } from "node:timers/promises";
import { defineActor, start } from "../mod.ts";
import { LONG_WAIT_MS } from "../runtime/actor/turn.ts";
import { until } from "../tests/support/until.ts";
import { counter, throughClient } from "./counter/linefinder.ts";
import { race } from "./counter/work.ts";
import { heapBytes } from "./support/trial.ts";

const WAVE = 10_000;
const ROUNDS = 100;

/** The bytes that each of many waiting commands holds, and the counter's rate on a node without and with them. */
export async function waitingCommands(
  count: number,
  command: "sleep" | "waitFor",
): Promise<Record<"bytes" | "without" | "with", number>> {
  let started = 0;
  const order = defineActor({
    type: "order",
    state: () => ({}),
    commands: {
      async sleep(ctx) {
        started++;
        await ctx.sleep("2 days");
      },
      async waitFor(ctx) {
        started++;
        return await ctx.waitFor<string>("approval", { timeout: "2 days" });
      },
    },
  });
  await using node = await start({ actors: [counter, order] });
  await using other = await start({ actors: [counter] });
  const without = await race(throughClient(other.client), ROUNDS);
  await other.close();

  const before = heapBytes();
  for (let first = 0; first < count; first += WAVE) {
    const send = (index: number) => node.client.send(order, `order-${first + index}`, command);
    await Promise.all(Array.from({ length: WAVE }, (_, index) => send(index)));
    await until("the last wave to wait", () => started >= first);
  }
  await until("every command to wait", () => started === count);
  // Turns are dropped in sweeps, which are the further apart the more turns there are.
  await sleep(2 * LONG_WAIT_MS);
  const bytes = (heapBytes() - before) / count;
  const rate = await race(throughClient(node.client), ROUNDS);

  if (command === "waitFor") {
    await node.client.signal(order, "order-0", "approval", "yes");
    await until("the signal to end the wait", () => started === count + 1);
  }
  if (started > count + 1) throw new Error(`${started - count} commands have stopped waiting`);
  return { bytes, without, with: rate };
}
