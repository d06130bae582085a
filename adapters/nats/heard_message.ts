import type { Msg } from "@nats-io/transport-node";
import type { Message, MessageHeaders, MessageStatus } from "../../runtime/wire/broker.ts";
import { headersOf, statusLineOf } from "./headers.ts";

/** A message of a subscription, as the runtime takes it. */
export class HeardMessage implements Message {
  readonly subject: string;
  readonly data: Uint8Array;
  readonly headers: MessageHeaders | undefined;
  readonly status: MessageStatus | undefined;
  readonly #message: Msg;

  constructor(message: Msg) {
    this.subject = message.subject;
    this.data = message.data;
    this.headers = headersOf(message);
    this.status = statusLineOf(message, this.headers);
    this.#message = message;
  }

  /** Read only when it is wanted: on Deno, learning that a device's answer has none costs more than the rest of it. */
  get reply(): string | undefined {
    return this.#message.reply || undefined;
  }
}
