import { startHttp } from "../adapters/http/server.ts";
import { launch } from "../adapters/start.ts";
import { Histogram } from "../runtime/base/meter.ts";
import { counter, throughClient } from "./counter/linefinder.ts";
import { race } from "./counter/work.ts";

/**
 * The batched counter, where monitoring weighs most. Watched: metrics and the console's status are fetched every second.
 * Unwatched: nothing is fetched, and the histograms, which users cannot switch off, are taken out.
 */
export async function monitored(rounds: number, watched: boolean): Promise<number> {
  await using running = await launch({ actors: [counter] });
  if (!watched) Histogram.prototype.observe = () => {};
  const { url } = await startHttp({ listen: "127.0.0.1:0", node: running.node, log() {} });
  const look = async (path: string) => {
    const response = await fetch(new URL(path, url));
    if (!response.ok) throw new Error(`${path} answered ${response.status}`);
    await response.text();
  };
  const timer = setInterval(() => watched && ["/metrics", "/api/status"].forEach(look), 1_000);
  return await race(throughClient(running.client), rounds).finally(() => clearInterval(timer));
}
