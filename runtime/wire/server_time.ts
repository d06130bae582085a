import { encodeBatch } from "./batch.ts";
import type { Broker } from "./broker.ts";

/** When the server stored the last message of a subject, in milliseconds by its own clock. */
export async function lastStoredAt(broker: Broker, subject: string): Promise<number | undefined> {
  const message = await broker.last(subject);
  return message === undefined ? undefined : message.storedAt / 1000;
}

/** The server tells the time only by stamping what it stores, so this stores a batch with no commands. */
export async function serverTime(broker: Broker): Promise<number | undefined> {
  const subject = broker.subjects.batch(0, true);
  await broker.append(subject, encodeBatch("clock", undefined, []));
  return await lastStoredAt(broker, subject);
}
