import { CommandError, isTerminal, messageOf } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { RESULT_BYTES } from "../base/limits.ts";
import { quote, shorten } from "../base/text.ts";
import type { Broker } from "../wire/broker.ts";

const REQUEST_ID = /^(\d{1,3})-(\d{1,17}-\d{1,10}-\d{1,5})$/;

/**
 * The message that gives a request its final answer, as its device could have. An `Error` is an error answer, whose
 * code is the error's `status`. It goes into the callback lane, where it is kept while no node is up.
 */
export function completionOf(broker: Broker, requestId: string, answer: unknown): [subject: string, body: string] {
  const [, partition, token] = typeof requestId === "string" ? REQUEST_ID.exec(requestId) ?? [] : [];
  if (token === undefined || Number(partition) >= broker.partitions) {
    throw new CommandError("bad_input", `${quote(requestId)} is not a request's id: give its Lf-Request-Id header`);
  }
  const subject = (status: number): string => broker.subjects.of("cb", Number(partition), `${token}-c${status}`);
  if (!(answer instanceof Error)) return [subject(0), toJson(answer, "the answer", RESULT_BYTES)];
  const { status } = answer as { status?: unknown };
  const given = Number.isInteger(status) && status as number >= 400 && status as number < 600;
  return [subject(given ? status as number : isTerminal(answer) ? 422 : 500), shorten(messageOf(answer), 1000)];
}
