import { type Clock, sleep } from "../base/clock.ts";
import { CommandError } from "../base/errors.ts";
import type { Broker, Message } from "./broker.ts";

/** A query that is safe to repeat. */
export interface Query {
  readonly subject: string;
  readonly body?: string;
  /** How long to keep asking. */
  readonly limitMs: number;
  /** The longest wait between two tries. The default is one second. */
  readonly longestGapMs?: number;
  /** Ends the asking early. */
  readonly signal?: AbortSignal | undefined;
  /** Hears each answer, and returns true when it needs no more. */
  readonly hear: (answer: Message) => boolean;
}

/**
 * Asks again and again, since no node may own the partition just now. Says whether `hear` was satisfied in time. It
 * throws if the server does not let this user ask.
 */
export async function ask(broker: Broker, clock: Clock, query: Query): Promise<boolean> {
  const { subject, body = "", limitMs, longestGapMs = 1_000, signal, hear } = query;
  const reply = broker.replySubject();
  const refusals = broker.refusals(subject);
  const over = new AbortController();
  const end = (): void => over.abort(true);
  let satisfied = false;
  const stop = broker.subscribe(reply, (answer) => {
    if (over.signal.aborted || !hear(answer)) return;
    satisfied = true;
    end();
  });
  signal?.addEventListener("abort", end);
  if (signal?.aborted) end();
  try {
    const until = clock.monotonic() + limitMs;
    for (
      let gapMs = 250;
      !over.signal.aborted && clock.monotonic() < until;
      gapMs = Math.min(longestGapMs, gapMs * 2)
    ) {
      if (broker.refusals(subject) > refusals) {
        const fix = "log in as a user who may, or allow it as this release's docs/permissions.conf does";
        throw new CommandError("rejected", `NATS does not let this user publish to ${subject}: ${fix}`);
      }
      broker.publish(subject, body, undefined, reply);
      await sleep(clock, Math.min(gapMs, until - clock.monotonic()), over.signal);
    }
    return satisfied;
  } finally {
    signal?.removeEventListener("abort", end);
    stop();
  }
}

/** Asks until the first answer comes. Gives `undefined` if none comes in time. */
export async function askForOne(
  broker: Broker,
  clock: Clock,
  query: Omit<Query, "hear">,
): Promise<Message | undefined> {
  let first: Message | undefined;
  await ask(broker, clock, {
    ...query,
    hear(answer) {
      first = answer;
      return true;
    },
  });
  return first;
}
