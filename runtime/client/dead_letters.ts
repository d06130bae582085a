import type { ErrorCode } from "../base/errors.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { exceeds } from "../base/text.ts";
import { type DeadLetter, loadDeadLetter } from "../wire/dead_letter.ts";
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

/** A dead letter, and its place in the list. */
export interface Listed {
  readonly letter: DeadLetter;
  readonly sequence: number;
}

/** How many letters are retried or dropped at a time. */
const GROUP = 200;

/** The dead letters that match, oldest first, after a place in the list. */
export async function* listDead({ broker }: World, filter: DeadFilter = {}, after = 0): AsyncGenerator<Listed> {
  if (filter.id !== undefined && !/^[\w-]{1,100}$/.test(filter.id)) return;
  for await (const message of readStored(broker, broker.subjects.of("dead", filter.id ?? "*"), after + 1)) {
    const letter = await loadDeadLetter(broker, message);
    if (letter !== undefined && matches(letter, filter)) yield { letter, sequence: message.sequence };
  }
}

/** Deletes the dead letters that match, and counts them. */
export async function dropDead(world: World, filter: DeadFilter): Promise<number> {
  let dropped = 0;
  for await (const group of groupsOf(listDead(world, filter))) {
    await Promise.all(group.map((listed) => drop(world, listed)));
    dropped += group.length;
  }
  return dropped;
}

/**
 * Sends the commands of the dead letters that match to the back of their keys' order, and deletes the letters. Those
 * that never were a readable command are kept. A letter that is retried twice, after a crash say, runs once.
 */
export async function retryDead(world: World, filter: DeadFilter): Promise<{ retried: number; kept: number }> {
  const inbox = new InboxWriter(world, `retry-${randomName(world.random)}`);
  const counts = { retried: 0, kept: 0 };
  for await (const group of groupsOf(listDead(world, filter))) {
    const retryable = group.filter(({ letter }) => isRetryable(letter));
    await Promise.all(retryable.map(async (listed) => {
      const { id, type, key, command, body, origin, issuedAt, priority, traceparent } = listed.letter;
      // No header can hold a line break, so no publisher's Lf-Id is mistaken for this one.
      const options = { id: `\nretry ${id}`, origin, issuedAt, priority, traceparent };
      await inbox.write(type, key, command, body, options);
      await drop(world, listed);
    }));
    counts.retried += retryable.length;
    counts.kept += group.length - retryable.length;
  }
  return counts;
}

function isRetryable({ subject, type, command, body }: DeadLetter): boolean {
  return subject === undefined && isName(type) && isName(command) && !exceeds(JSON.stringify(body), 3 * INPUT_BYTES);
}

async function drop({ broker }: World, { letter, sequence }: Listed): Promise<void> {
  const subject = broker.subjects.of("dead", letter.id);
  await broker.trim(subject, sequence);
  // Only a letter this long can have been stored in pieces.
  if (JSON.stringify(letter).length > 300_000) await broker.trim(`${subject}.*`, sequence);
}

function matches(letter: DeadLetter, { type, key, command, code }: DeadFilter): boolean {
  const pairs = [[type, letter.type], [key, letter.key], [command, letter.command], [code, letter.error.code]];
  return pairs.every(([wanted, found]) => wanted === undefined || wanted === found);
}

async function* groupsOf(letters: AsyncIterable<Listed>): AsyncGenerator<Listed[]> {
  let group: Listed[] = [];
  for await (const listed of letters) {
    group.push(listed);
    if (group.length < GROUP) continue;
    yield group;
    group = [];
  }
  yield group;
}
