import { sleep } from "../base/clock.ts";
import { BrokerError } from "../base/errors.ts";
import type { Lifetime } from "../base/retrying.ts";
import type { Intake } from "./intake.ts";
import type { Parts } from "./parts.ts";

/** How often a busy partition is tidied. Each answer has its own subject, which costs the server memory until then. */
const BUSY_MS = 1_000;
const PRODUCERS_EVERY_MS = 60_000;

/** Trims a partition's streams behind its journal and forgets what has expired, until the signal aborts. */
export async function keepTidy(parts: Parts, intake: Intake, lifetime: Lifetime): Promise<void> {
  const { host, journal, lane, ids, producers, outbox } = parts;
  const { clock, signal, log } = lifetime;
  let stirred = new AbortController();
  const stir = (): void => void (stirred.signal.aborted || stirred.abort(true));
  journal.beforeCommit(() => journal.afterCommit(stir));
  lane.onAnswer = intake.onRead = stir;
  signal.addEventListener("abort", stir);
  let producersAt = 0;
  while (!signal.aborted) {
    // Uneven, so that the partitions do not all trim at the same moment.
    await sleep(clock, BUSY_MS * (0.5 + host.random()), signal);
    if (!host.leased || signal.aborted) continue;
    stirred = new AbortController();
    ids.expire(clock.now());
    if (clock.now() >= producersAt) {
      producers.expire(clock.now());
      producersAt = clock.now() + PRODUCERS_EVERY_MS;
    }
    const idle = lane.open.size === 0 && outbox.empty;
    try {
      await Promise.all([journal.tidy(), intake.trim(), lane.trim()]);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      log("debug", "cannot trim yet", { cause: error.message });
      continue;
    }
    if (idle) await sleep(clock, host.limits.idMs / 24, stirred.signal);
  }
}
