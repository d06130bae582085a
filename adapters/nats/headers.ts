import type { Msg, MsgHdrs } from "@nats-io/transport-node";
import {
  type Message,
  type MessageHeaders,
  type MessageStatus,
  UNREADABLE_HEADERS,
} from "../../runtime/wire/broker.ts";
import { isOlder } from "./versions.ts";

/** The client decodes headers when they are first asked for. */
type Headed = Pick<Msg, "headers">;

/** A message's headers by lower-case name. Of a repeated header, the first counts. */
export function headersOf(message: Headed): MessageHeaders | undefined {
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

/** A message's status line, if it has one. `headers` is what `headersOf` gave for it. */
export function statusLineOf(message: Headed, headers: MessageHeaders | undefined): MessageStatus | undefined {
  if (headers === undefined || UNREADABLE_HEADERS in headers) return undefined;
  const { code, description } = message.headers!;
  return code > 0 ? { code, description } : undefined;
}

/** Whether this is the server's word that nobody was listening. From 2.12 on it names the subject that was asked. */
export function isNoResponders({ status, data, headers = {} }: Message, serverVersion: string): boolean {
  if (status?.code !== 503 || status.description !== "" || data.length > 0) return false;
  return Object.keys(headers).join() === (isOlder(serverVersion, "2.12") ? "" : "nats-subject");
}

/** Headers as the protocol has them. No caller passes a value with a line break. */
export function toHeaderText(headers: MessageHeaders): string {
  let text = "NATS/1.0\r\n";
  for (const name in headers) text += `${name}: ${headers[name]}\r\n`;
  return `${text}\r\n`;
}
