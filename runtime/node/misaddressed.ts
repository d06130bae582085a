import type { Failure } from "../base/errors.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import type { Broker } from "../wire/broker.ts";
import { storeDeadLetter, unreadable } from "../wire/dead_letter.ts";
import { failureOf } from "../wire/replies.ts";

/**
 * A `cmd` with too many or too few parts does not match the inbox's transform, so it is stored under no partition. This
 * makes dead letters of those until the signal aborts. It needs no journal: doing one again stores the same letter.
 */
export function refuseMisaddressed(broker: Broker, lifetime: Lifetime): Promise<void> {
  const { subjects } = broker;
  const filter = subjects.of("cmd", ">");
  const reasonFor = (rest: string): Failure => {
    try {
      subjects.address("cmd", rest);
      return {
        code: "bad_subject",
        message: "the inbox did not put this command in a partition: restore its transform",
      };
    } catch (error) {
      return failureOf(error);
    }
  };
  return keepTrying("read misaddressed commands", lifetime, async () => {
    for await (const messages of broker.read(filter, 1, lifetime.signal)) {
      if (messages.length === 0) continue;
      await Promise.all(messages.map((message) => {
        const rest = message.subject.slice(filter.length - 1);
        const id = `stray-${message.storedAt}-${message.sequence}`;
        return storeDeadLetter(broker, unreadable(id, message.subject, rest, message, reasonFor(rest)));
      }));
      await broker.trim(filter, messages.at(-1)!.sequence);
    }
  });
}
