import { BrokerError } from "../base/errors.ts";
import type { Broker, Stored } from "./broker.ts";

/**
 * The messages that match now, from a sequence on. Unlike `broker.read`, it ends. NATS forgets a reader that pauses, as
 * one behind a pager does, so a reader that fails after it has got somewhere is followed by another.
 */
export async function* readStored(broker: Broker, filter: string, from = 1): AsyncGenerator<Stored> {
  let end = (await broker.last(filter))?.sequence ?? 0;
  let reached = from - 1;
  while (reached < end) {
    const startedAfter = reached;
    const done = new AbortController();
    try {
      for await (const messages of broker.read(filter, reached + 1, done.signal)) {
        for (const message of messages) {
          if (message.sequence > end) return;
          reached = message.sequence;
          yield message;
        }
        // Silence means a lagging replica, or that the last message has been deleted meanwhile.
        if (messages.length === 0) end = Math.min(end, (await broker.last(filter))?.sequence ?? 0);
        if (reached >= end) return;
      }
      throw new BrokerError("unreachable", "the connection to NATS was closed");
    } catch (error) {
      if (!(error instanceof BrokerError) || reached === startedAfter) throw error;
    } finally {
      done.abort();
    }
  }
}
