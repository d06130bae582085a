import type { Msg, MsgHdrs } from "@nats-io/transport-node";
import { type MessageHeaders, UNREADABLE_HEADERS } from "../../runtime/wire/broker.ts";

/** A message's headers by lower-case name. Of a repeated header, the first counts. */
export function headersOf(message: Msg): MessageHeaders | undefined {
  let given: MsgHdrs | undefined;
  try {
    given = message.headers;
  } catch {
    // The server passes on header names that the client refuses to decode.
    return { [UNREADABLE_HEADERS]: "" };
  }
  if (given === undefined) return undefined;
  const headers: Record<string, string> = Object.create(null);
  for (const [name, values] of given) headers[name.toLowerCase()] ??= values[0] ?? "";
  return headers;
}

/** MessageHeaders as the protocol has them. No caller passes a value with a line break. */
export function toHeaderText(headers: MessageHeaders): string {
  let text = "NATS/1.0\r\n";
  for (const name in headers) text += `${name}: ${headers[name]}\r\n`;
  return `${text}\r\n`;
}
