import { type Clock, nextRound } from "../base/clock.ts";

/** After a journal's share, this many rounds of the event loop pass, for as long as they are quick. */
const MOST_ROUNDS = 16;
const QUICK_ROUND_MS = 5;

/** The journals that wait for their next share. Those of one node have its clock in common. */
const queues = new WeakMap<Clock, (() => void)[]>();

/**
 * Resolves when a journal may read its next share. A node's journals have theirs one at a time, with room between
 * them: Deno takes only a little from a socket in each round of the event loop, so the calls of running partitions would
 * otherwise wait behind all the journal messages that are on their way.
 */
export function giveWay(clock: Clock): Promise<void> {
  return new Promise((go) => {
    const queue = queues.get(clock);
    if (queue === undefined) void serve(clock, [go]);
    else queue.push(go);
  });
}

async function serve(clock: Clock, queue: (() => void)[]): Promise<void> {
  queues.set(clock, queue);
  while (queue.length > 0) {
    // On a busy node all go together, or a takeover would get too little of its time.
    const count = await passRounds(clock) === "busy" ? queue.length : 1;
    for (const go of queue.splice(0, count)) go();
  }
  queues.delete(clock);
}

async function passRounds(clock: Clock): Promise<"busy" | "quiet"> {
  for (let round = 1; round <= MOST_ROUNDS; round++) {
    const startedAt = clock.monotonic();
    await nextRound(clock);
    // The first round has the last shares in it.
    if (round > 1 && clock.monotonic() - startedAt > QUICK_ROUND_MS) return "busy";
  }
  return "quiet";
}
