import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers";
import type { NatsConnection } from "@nats-io/transport-node";
import type { MessageHeaders } from "../../runtime/wire/broker.ts";
import { toHeaderText } from "./headers.ts";

/** The client's writer of protocol text. It is not in its public types, so the client's version is pinned. */
interface Protocol {
  sendCommand(text: string): void;
}

const FLUSH_LENGTH = 64 * 1024;

/**
 * Publishes many small messages as one write. The client's `publish` encodes five buffers for each message and writes
 * at each microtask, which costs more than all else that a request does. It checks nothing: callers pass subjects and
 * header values that are valid, and bodies that fit.
 */
export class BulkPublisher {
  readonly #connection: NatsConnection;
  #text = "";

  constructor(connection: NatsConnection) {
    this.#connection = connection;
  }

  publish(subject: string, body: string, headers?: MessageHeaders, reply?: string): void {
    if (this.#text === "") setImmediate(this.flush);
    const address = reply === undefined ? subject : `${subject} ${reply}`;
    const bodyBytes = Buffer.byteLength(body);
    if (headers === undefined) {
      this.#text += `PUB ${address} ${bodyBytes}\r\n${body}\r\n`;
    } else {
      const head = toHeaderText(headers);
      const headBytes = Buffer.byteLength(head);
      this.#text += `HPUB ${address} ${headBytes} ${headBytes + bodyBytes}\r\n${head}${body}\r\n`;
    }
    if (this.#text.length >= FLUSH_LENGTH) this.flush();
  }

  /** Hands what has been published to the client, ahead of whatever that is asked to send next. */
  readonly flush = (): void => {
    if (this.#text === "") return;
    const { protocol } = this.#connection as NatsConnection & { protocol: Protocol };
    if (!this.#connection.isClosed()) protocol.sendCommand(this.#text);
    this.#text = "";
  };
}
