// JetStream's API for copying a whole stream out and in, which the client library leaves out.
import { type ApiError, JetStreamApiError, type StreamConfig, type StreamState } from "@nats-io/jetstream";
import { createInbox, type NatsConnection, RequestError } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { BrokerError } from "../../runtime/base/errors.ts";

/** What a stream was when its copy began. */
export interface StreamFacts {
  readonly config: StreamConfig;
  readonly state: StreamState;
}

/** The server gives up on a copy that is not acknowledged for five seconds, so after this long none is coming. */
const SILENCE_MS = 15_000;
/** After the last chunk, the server checks the whole stream before it answers. */
const ANSWER_MS = 600_000;
const RESEND_MS = 50;

/** Copies a stream from its leader, and hands each chunk of the archive to `write`. */
export async function downloadStream(
  connection: NatsConnection,
  api: string,
  name: string,
  write: (chunk: Uint8Array) => Promise<void>,
): Promise<StreamFacts> {
  const deliver_subject = createInbox();
  const chunks = connection.subscribe(deliver_subject);
  const silence = setTimeout(() => chunks.unsubscribe(), SILENCE_MS);
  try {
    const request = JSON.stringify({ deliver_subject, no_consumers: true });
    const { config, state } = await ask<StreamFacts>(connection, `${api}.STREAM.SNAPSHOT.${name}`, request, SILENCE_MS);
    let count = 0;
    for await (const message of chunks) {
      const { data, headers, reply } = message;
      if (headers?.hasError) throw new BrokerError("unreachable", `the server broke off its copy: ${headers.status}`);
      if (data.length === 0) return { config, state };
      // Each but the last is numbered.
      if (reply && !reply.endsWith(`.${++count}`)) break;
      await write(data);
      message.respond();
      silence.refresh();
    }
    throw new BrokerError("unreachable", "part of the server's copy was lost on its way");
  } finally {
    clearTimeout(silence);
    chunks.unsubscribe();
  }
}

/** Makes a stream from an archive, and says what it holds. */
export async function uploadStream(
  connection: NatsConnection,
  api: string,
  facts: StreamFacts,
  chunks: () => AsyncIterable<Uint8Array>,
): Promise<StreamState> {
  const subject = `${api}.STREAM.RESTORE.${facts.config.name}`;
  const begun = await ask<{ deliver_subject: string }>(connection, subject, JSON.stringify(facts), SILENCE_MS);
  let first = true;
  for await (const chunk of chunks()) {
    const send = (): Promise<unknown> => ask(connection, begun.deliver_subject, chunk, SILENCE_MS);
    await (first ? untilHeard(send) : send());
    first = false;
  }
  return (await ask<StreamFacts>(connection, begun.deliver_subject, "", ANSWER_MS)).state;
}

/**
 * In a cluster, the subject for the chunks may be named to us before our own server knows who listens on it. A chunk
 * that had no listener has reached nobody, so it is safe to send it again.
 */
async function untilHeard(send: () => Promise<unknown>): Promise<unknown> {
  const end = systemClock.monotonic() + SILENCE_MS;
  while (true) {
    try {
      return await send();
    } catch (error) {
      const unheard = error instanceof RequestError && error.isNoResponders();
      if (!unheard || systemClock.monotonic() > end) throw error;
    }
    await sleep(systemClock, RESEND_MS);
  }
}

async function ask<T>(
  connection: NatsConnection,
  subject: string,
  body: string | Uint8Array,
  timeout: number,
): Promise<T> {
  const answer = await connection.request(subject, body, { timeout });
  const parsed = (answer.data.length === 0 ? {} : answer.json()) as T & { error?: ApiError };
  if (parsed.error !== undefined) throw new JetStreamApiError(parsed.error);
  return parsed;
}
