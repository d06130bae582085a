import { CommandError } from "../base/errors.ts";
import { randomName } from "../base/random.ts";
import { askForOne } from "../wire/ask.ts";
import type { Message } from "../wire/broker.ts";
import { type Envelope, PIECES, type Queries, type QueryName, querySubject } from "../wire/queries.ts";
import { valueOf } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";

/** Whom to ask, and for how long. */
export interface Asking {
  readonly type: string;
  readonly partition: number;
  /** How long the owner may stay silent. The default is long enough for a partition to find a new one. */
  readonly limitMs?: number;
  /** Ends the asking, which then throws the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/** Long enough for a partition to find a new owner. */
export const OWNER_PATIENCE_MS = 15_000;
/** How often the pieces of an answer are asked for from the start, because its owner changed halfway. */
const FRESH_STARTS = 5;

/** Thrown when no node answers. */
export class NoAnswer extends CommandError {
  constructor() {
    super("unavailable", "no node answered: is one running?");
  }
}

/** Asks the owner of a partition, whichever node that is by then. The answer may be of any size. */
export async function askOwner<Name extends QueryName>(
  world: World,
  name: Name,
  query: Queries[Name]["ask"],
  asking: Asking,
): Promise<Queries[Name]["answer"]> {
  for (let starts = 0; starts < FRESH_STARTS; starts++) {
    const envelope: Envelope = { v: 1, token: randomName(world.random) };
    const first = await exchange(world, name, { ...query, ...envelope }, asking);
    const count = Number(first.headers?.[PIECES] ?? 0);
    if (count === 0) return valueOf(first) as Queries[Name]["answer"];
    const pieces = [valueOf(first)];
    while (pieces.length < count) {
      const piece = valueOf(await exchange(world, name, { ...envelope, piece: pieces.length }, asking));
      if (piece === null) break;
      pieces.push(piece);
    }
    if (pieces.length === count) return JSON.parse(pieces.join(""));
  }
  throw new CommandError("unavailable", "the node keeps dropping a large answer before it has been read: try again");
}

async function exchange({ broker, clock }: World, name: QueryName, body: object, asking: Asking): Promise<Message> {
  const { type, partition, limitMs = OWNER_PATIENCE_MS, signal } = asking;
  const subject = querySubject(broker.subjects, name, type, partition);
  const answer = await askForOne(broker, clock, {
    subject,
    body: JSON.stringify(body),
    limitMs,
    // The owner holds these, so silence is no sign that they were lost.
    longestGapMs: name === "watch" || name === "result" ? 3_000 : 1_000,
    signal,
  });
  if (answer !== undefined) return answer;
  signal?.throwIfAborted();
  throw new NoAnswer();
}
