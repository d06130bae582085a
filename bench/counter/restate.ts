import { startRestate } from "../support/restate.ts";
import { type Count, KEYS, race } from "./work.ts";

/** A virtual object, called through the ingress. A call's answer is its committed result, so nothing is read afterwards. */
export async function restate(rounds: number, concurrency = 256): Promise<number> {
  await using server = await startRestate();
  const counts: Count[] = [];
  const send = (round: number) => {
    const rest = KEYS.entries();
    return Promise.all(Array.from({ length: concurrency }, async () => {
      for (const [index, key] of rest) counts[index] = await server.call(`counter/${key}/add`, round);
    }));
  };
  return await race({ send, finish: () => Promise.resolve(counts) }, rounds);
}
