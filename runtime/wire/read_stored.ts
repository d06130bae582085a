import { BrokerError } from "../base/errors.ts";
import type { Broker, Stored } from "./broker.ts";

/** The messages that match now, from a sequence on. Unlike `broker.read`, it ends. */
export async function* readStored(broker: Broker, filter: string, from = 1): AsyncGenerator<Stored> {
  let end = (await broker.last(filter))?.sequence ?? 0;
  if (end < from) return;
  const done = new AbortController();
  let reached = from - 1;
  try {
    for await (const messages of broker.read(filter, from, done.signal)) {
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
  } finally {
    done.abort();
  }
}
