import { decodeMessage } from "../../runtime/journal/message.ts";
import { decodeRecord } from "../../runtime/journal/record.ts";
import type { Message } from "../../runtime/wire/broker.ts";

/** Every key and row of these journal messages, each of which holds a whole record, as one text. */
export function decodeAll(messages: Message[]) {
  const pieces = messages.map((message) => decodeMessage({ ...message, sequence: 0, storedAt: 0 }).piece);
  return JSON.stringify(pieces.map(decodeRecord));
}
