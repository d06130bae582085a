import type { Msg, NatsConnection } from "@nats-io/transport-node";
import { UsageError } from "../../runtime/base/errors.ts";
import { toText } from "../../runtime/base/text.ts";
import { errorHeaders } from "../../runtime/wire/replies.ts";
import { BulkPublisher } from "../nats/bulk_publisher.ts";
import { type Accept, type Answer, parseSwitchRequest, type Refusal, type SwitchRequest } from "./switch_request.ts";

const SUBJECT = /^(?:(?:\*|[^\s.*>]+)\.)*(?:[*>]|[^\s.*>]+)$/;
const DONE = '{"ok":true}';

/**
 * Hands each well-formed request on these subjects to `handle`, and refuses the others. Resolves once the server knows
 * of the subscriptions, with a function that ends them.
 */
export async function serveSwitch(
  connection: NatsConnection,
  subjects: readonly string[],
  handle: (request: SwitchRequest, answer: Answer, accept: Accept) => void,
): Promise<() => void> {
  const wrong = subjects.find((subject) => !SUBJECT.test(subject));
  if (wrong !== undefined) {
    throw new UsageError(`a switch's subject must look like hlr.591 or hlr.*, but is ${JSON.stringify(wrong)}`);
  }
  let denial: Error | undefined;
  const publisher = new BulkPublisher(connection);
  const callback = (error: Error | null, message: Msg): void => {
    if (error) {
      denial = error;
      return;
    }
    const request = readRequest(message);
    const { reply } = message;
    const answer: Answer = (refusal) => respond(publisher, reply, refusal);
    if ("status" in request) answer(request);
    else handle(request, answer, (seconds) => accept(publisher, reply, seconds));
  };
  const subscriptions = [...new Set(subjects)].map((subject) => connection.subscribe(subject, { callback }));
  const unsubscribe = (): void => {
    publisher.flush();
    for (const subscription of subscriptions) subscription.unsubscribe();
  };
  try {
    await connection.flush();
    if (denial) throw new UsageError(`this NATS user may not serve ${subjects.join(", ")}: ${denial.message}`);
    return unsubscribe;
  } catch (error) {
    unsubscribe();
    throw error;
  }
}

/** The client's header decoding costs more than all the rest of a request, so its raw bytes are read if it has them. */
function readRequest(message: Msg): SwitchRequest | Refusal {
  const raw = (message as { _rdata?: unknown })._rdata;
  if (raw instanceof Uint8Array && raw.length > message.data.length) {
    const text = toText(raw);
    const end = text.indexOf("\r\n\r\n") + 2;
    const head = text.slice(0, end);
    return parseSwitchRequest(text.slice(end + 2), valueIn(head, "\nLf-Request-Id:"), valueIn(head, "\nLf-Sequence:"));
  }
  const header = (name: string): string | undefined => message.headers?.get(name) || undefined;
  return parseSwitchRequest(message.string(), header("Lf-Request-Id"), header("Lf-Sequence"));
}

function valueIn(head: string, label: string): string | undefined {
  const start = head.indexOf(label);
  return start < 0 ? undefined : head.slice(start + label.length, head.indexOf("\r", start)).trim() || undefined;
}

function accept(publisher: BulkPublisher, reply: string | undefined, seconds: number): void {
  if (reply) publisher.publish(reply, "", { "Lf-Accepted": String(seconds) });
}

function respond(publisher: BulkPublisher, reply: string | undefined, refusal?: Refusal): void {
  if (!reply) return;
  if (refusal === undefined) {
    publisher.publish(reply, DONE);
    return;
  }
  const { status, code, message } = refusal;
  publisher.publish(reply, JSON.stringify({ code, message }), errorHeaders(status, message));
}
