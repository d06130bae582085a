import { toBytes } from "../../../runtime/base/text.ts";
import { DATA_HEADERS, failureFor, HttpError } from "../http_error.ts";
import type { Slot } from "./slots.ts";

/** How items, each as JSON text, are written into a body. */
export interface StreamFormat {
  readonly contentType: string;
  item(json: string, first: boolean): string;
  end(empty: boolean): string;
  /** The status has been sent by then, so this must tell the reader that the body is not whole. */
  failure(json: string): string;
  /** What is sent when there is nothing to send, so that no proxy takes the connection for dead. */
  readonly filler: string;
  /** Whether it has no end of its own, so that ending it early loses nothing. */
  readonly endless?: boolean;
}

/** Server-sent events. A browser has its own event with the name `error`. */
export const EVENTS: StreamFormat = {
  contentType: "text/event-stream",
  item: (json) => `data: ${json}\n\n`,
  end: () => "",
  failure: (json) => `event: failure\ndata: ${json}\n\n`,
  filler: ":\n\n",
  endless: true,
};

/** After a failure it has no closing bracket, so it cannot be parsed. */
const ARRAY: StreamFormat = {
  contentType: "application/json",
  item: (json, first) => `${first ? "[" : ","}\n${json}`,
  end: (empty) => empty ? "[]\n" : "\n]\n",
  failure: (json) => `,\n{"error":${json}}\n`,
  filler: " ",
};

const LINES: StreamFormat = {
  contentType: "application/x-ndjson",
  item: (json) => `${json}\n`,
  end: () => "",
  failure: (json) => `{"error":${json}}\n`,
  filler: " ",
};

/** `Bun.serve` closes a connection that has been silent for ten seconds. */
const FILLER_MS = 5_000;
/** How long a stream may be open. */
const STREAM_MS = 3_600_000;
/** How long a reader may take nothing before it loses its slot. */
const STALLED_MS = 60_000;
/** Items that are ready together are sent together, up to this length. */
const CHUNK_LENGTH = 64 * 1024;

/** One JSON array, or a line for each item if the request asks for that. */
export function itemsFormat({ headers }: Request): StreamFormat {
  return headers.get("accept")?.includes(LINES.contentType) ? LINES : ARRAY;
}

/**
 * Sends items as fast as the reader takes them, and gives the slot back at the end, however that comes. It waits for
 * the first item, so that a failure at the start has its own status.
 */
export async function streamResponse(
  items: AsyncIterable<unknown>,
  format: StreamFormat,
  request: Request,
  slot: Slot,
): Promise<Response> {
  const source = items[Symbol.asyncIterator]();
  const lifetime = setTimeout(slot.release, STREAM_MS);
  let stall: ReturnType<typeof setTimeout> | undefined;
  request.signal.addEventListener("abort", slot.release);
  slot.signal.addEventListener("abort", () => {
    clearTimeout(lifetime);
    clearTimeout(stall);
    source.return?.().catch(() => undefined);
  });
  if (request.signal.aborted) slot.release();
  const chunks = chunksOf(source, await source.next(), format, slot.signal);
  const body = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      clearTimeout(stall);
      const { value, done } = await chunks.next();
      if (done) {
        slot.release();
        controller.close();
        return;
      }
      controller.enqueue(toBytes(value));
      if (!slot.signal.aborted) stall = setTimeout(slot.release, STALLED_MS);
    },
    cancel: slot.release,
  });
  // Without the last header, nginx holds events back.
  const headers = { "Content-Type": format.contentType, ...DATA_HEADERS, "X-Accel-Buffering": "no" };
  return new Response(body, { headers });
}

async function* chunksOf(
  source: AsyncIterator<unknown>,
  first: IteratorResult<unknown>,
  format: StreamFormat,
  signal: AbortSignal,
): AsyncGenerator<string, void> {
  let text = "";
  let count = 0;
  try {
    for (let next = first; !next.done && !signal.aborted;) {
      text += format.item(JSON.stringify(next.value ?? null), count++ === 0);
      if (text.length >= CHUNK_LENGTH) {
        yield text;
        text = "";
      }
      const coming = source.next();
      while (!await settles(coming, text === "" ? FILLER_MS : 0, signal) && !signal.aborted) {
        yield text || format.filler;
        text = "";
      }
      if (!signal.aborted) next = await coming;
    }
    if (signal.aborted && !format.endless) {
      throw new HttpError("unavailable", "this was cut short, as the server stops or it took too long: ask again");
    }
    text += format.end(count === 0);
  } catch (error) {
    const { code, message } = error instanceof HttpError ? error : failureFor(error);
    text += format.failure(JSON.stringify({ code, message }));
  }
  if (text !== "") yield text;
}

/** Whether a promise settles within a time, and before the signal aborts. */
function settles(promise: Promise<unknown>, limitMs: number, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const end = (settled: boolean): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
      resolve(settled);
    };
    const giveUp = (): void => end(false);
    const timer = setTimeout(giveUp, limitMs);
    signal.addEventListener("abort", giveUp);
    promise.then(() => end(true), () => end(true));
    if (signal.aborted) giveUp();
  });
}
