import type { ErrorCode } from "../base/errors.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { exceeds } from "../base/text.ts";
import { type DeadLetter, deleteDeadLetter, loadDeadLetter, type StoredLetter } from "../wire/dead_letter.ts";
import { InboxWriter } from "../wire/inbox_writer.ts";
import { isName } from "../wire/keys.ts";
import { readStored } from "../wire/read_stored.ts";
import type { World } from "../wire/world.ts";

/** Which dead letters. Each field that is given must match. */
export interface DeadFilter {
  readonly id?: string | undefined;
  readonly type?: string | undefined;
  readonly key?: string | undefined;
  readonly command?: string | undefined;
  readonly code?: ErrorCode | undefined;
}

/** How many letters are retried or dropped at a time. */
const GROUP = 200;

/** The dead letters that match, oldest first, after a place in the list. */
export async function* listDead({ broker }: World, filter: DeadFilter = {}, after = 0): AsyncGenerator<StoredLetter> {
  if (filter.id !== undefined && !/^[\w-]{1,100}$/.test(filter.id)) return;
  for await (const message of readStored(broker, broker.subjects.of("dead", filter.id ?? "*"), after + 1)) {
    const stored = await loadDeadLetter(broker, message);
    if (stored !== undefined && matches(stored.letter, filter)) yield stored;
  }
}

/** Deletes the dead letters that match, and counts them. */
export async function dropDead(world: World, filter: DeadFilter): Promise<number> {
  let dropped = 0;
  for await (const group of groupsOf(listDead(world, filter))) {
    await Promise.all(group.map((stored) => deleteDeadLetter(world.broker, stored)));
    dropped += group.length;
  }
  return dropped;
}

/**
 * Sends the commands of the dead letters that match to the back of their keys' order, and deletes the letters. Those
 * of signals and of unreadable messages are kept. A letter that is retried twice, after a crash say, runs once.
 */
export async function retryDead(world: World, filter: DeadFilter): Promise<{ retried: number; kept: number }> {
  const inbox = new InboxWriter(world, `retry-${randomName(world.random)}`);
  const counts = { retried: 0, kept: 0 };
  for await (const group of groupsOf(listDead(world, filter))) {
    const retryable = group.filter(({ letter }) => isRetryable(letter));
    await Promise.all(retryable.map(async (stored) => {
      const { id, type, key, command, body, origin, issuedAt, priority, traceparent } = stored.letter;
      // No header can hold a line break, so no publisher's Lf-Id is mistaken for this one.
      const options = { id: `\nretry ${id}`, origin, issuedAt, priority, traceparent };
      await inbox.write(type, key, command, body, options);
      await deleteDeadLetter(world.broker, stored);
    }));
    counts.retried += retryable.length;
    counts.kept += group.length - retryable.length;
  }
  return counts;
}

function isRetryable({ subject, type, command, body }: DeadLetter): boolean {
  return subject === undefined && isName(type) && isName(command) && !exceeds(JSON.stringify(body), 3 * INPUT_BYTES);
}

function matches(letter: DeadLetter, { type, key, command, code }: DeadFilter): boolean {
  const pairs = [[type, letter.type], [key, letter.key], [command, letter.command], [code, letter.error.code]];
  return pairs.every(([wanted, found]) => wanted === undefined || wanted === found);
}

async function* groupsOf(letters: AsyncIterable<StoredLetter>): AsyncGenerator<StoredLetter[]> {
  let group: StoredLetter[] = [];
  for await (const stored of letters) {
    group.push(stored);
    if (group.length < GROUP) continue;
    yield group;
    group = [];
  }
  yield group;
}
