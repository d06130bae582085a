// Leaf nodes carry a namespace's subjects across JetStream domains, but each domain sees only its own streams. With a
// set of streams in two of them, both would store every command, and every request would be sent twice.
import type { JetStreamManager } from "@nats-io/jetstream";
import { createInbox, headers, type Msg, type NatsConnection, type Subscription } from "@nats-io/transport-node";
import { systemClock } from "../../runtime/base/clock.ts";
import { deferred } from "../../runtime/base/deferred.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { findStream, streamFor, streamOf } from "./streams.ts";

/** Only a subscriber that never answers makes this wait run out. With nobody there, the server says so at once. */
const ANSWER_MS = 1_000;
const FIX = "set nats.domain to the domain that has it, or use another namespace";

/** Refuses to make a namespace whose subjects another domain already stores. */
export async function refuseSecondSet(
  connection: NatsConnection,
  manager: JetStreamManager,
  subjects: Subjects,
): Promise<void> {
  const { promise, resolve } = deferred<boolean>();
  const subscription = callJournals(connection, subjects, () => resolve(true), () => resolve(false));
  const cancel = systemClock.after(ANSWER_MS, () => resolve(false));
  const answered = await promise;
  cancel();
  subscription.unsubscribe();
  // A node that is starting beside this one may have made ours meanwhile.
  if (!answered || await findStream(manager, streamFor(subjects, "journal")) !== undefined) return;
  throw new UsageError(
    `namespace ${subjects.namespace} is in another JetStream domain, and a second set of its streams would run ` +
      `every command twice: ${FIX}`,
  );
}

/** Logs an error if a second journal answers. It does not wait for that. */
export function warnOfSecondSet(connection: NatsConnection, subjects: Subjects, log: Log): void {
  let answers = 0;
  callJournals(connection, subjects, () => {
    if (++answers !== 2) return;
    const message =
      "two JetStream domains store this namespace, so every command runs twice: delete one set of streams";
    log("error", message, { namespace: subjects.namespace });
  });
}

/** Publishes what every journal in reach must refuse, and so answers without storing it. */
function callJournals(
  connection: NatsConnection,
  subjects: Subjects,
  onJournal: () => void,
  onNobody?: () => void,
): Subscription {
  const subject = subjects.of("journal", "probe");
  const reply = createInbox();
  const hear = (message: Msg): void => {
    if (message.data.length === 0) onNobody?.();
    else if (message.string().includes(`"stream":"${streamOf(subjects, subject)}"`)) onJournal();
  };
  const subscription = connection.subscribe(reply, {
    callback: (error, message) => error ? onNobody?.() : hear(message),
  });
  const refusable = headers();
  refusable.set("Nats-Expected-Stream", "none");
  connection.publish(subject, "", { reply, headers: refusable });
  return subscription;
}
