import { CommandError } from "../base/errors.ts";
import { fromJson } from "../base/json.ts";
import { NAME_LENGTH } from "../base/limits.ts";
import { quote } from "../base/text.ts";
import { askForOne } from "../wire/ask.ts";
import { checkAddress, partitionOf, toToken } from "../wire/keys.ts";
import { type HistoryEntry, type HistoryPlace, HOLD_MS, type Queries, type Shown } from "../wire/queries.ts";
import { errorOf, valueOf } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";
import { type Asking, askOwner, NoAnswer, OWNER_PATIENCE_MS } from "./ask_owner.ts";

/** One actor, and what ends a wait for it. */
export interface OneActor {
  readonly type: string;
  readonly key: string;
  readonly signal?: AbortSignal | undefined;
}

/** How long a watch waits for an owner, once it has had one. That covers a restart of the only node. */
const WATCH_PATIENCE_MS = 300_000;
const HISTORY_PAGE = 1_000;

/** Where to ask about an actor. Throws if it cannot be one. */
export function ownerOf({ broker }: World, { type, key, signal }: OneActor): Asking {
  checkAddress(type, key);
  return { type, partition: partitionOf(type, key, broker.partitions), signal };
}

/** An actor's committed state. A plain `get` comes first, since every node and every permissions file allows that. */
export async function readState(world: World, target: OneActor): Promise<unknown> {
  const { broker, clock } = world;
  const answer = await askForOne(broker, clock, {
    subject: broker.subjects.of("get", target.type, toToken(target.key)),
    limitMs: OWNER_PATIENCE_MS,
    signal: target.signal,
  });
  target.signal?.throwIfAborted();
  if (answer === undefined) throw new NoAnswer();
  try {
    return valueOf(answer);
  } catch (error) {
    if (!(error instanceof CommandError) || error.code !== "too_large") throw error;
    return (await showState(world, target)).state;
  }
}

/** An actor's committed state, with whether it is stored and its version. */
export async function showState(world: World, target: OneActor): Promise<Shown> {
  return await askOwner(world, "state", { key: target.key }, ownerOf(world, target));
}

/** Whether an actor has a stored state. */
export async function hasState(world: World, target: OneActor): Promise<boolean> {
  return (await askOwner(world, "has", { key: target.key }, ownerOf(world, target))).stored;
}

/** An actor's state, and then each committed change of it, until the signal aborts. */
export async function* watchState(world: World, target: OneActor): AsyncGenerator<unknown, void, undefined> {
  const { key, signal } = target;
  let asking = ownerOf(world, target);
  let place: Omit<Queries["watch"]["ask"], "key"> = { seen: 0 };
  let last: string | undefined;
  try {
    while (!signal?.aborted) {
      const { states, watch, seen } = await askOwner(world, "watch", { key, ...place }, asking);
      place = { watch, seen };
      asking = { ...asking, limitMs: WATCH_PATIENCE_MS };
      for (const state of states) {
        // A new owner starts with the current state, which the reader has mostly had.
        const text = JSON.stringify(state);
        if (text === last || signal?.aborted) continue;
        last = text;
        yield state;
      }
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  }
}

/** The result of the command that was given an id, once it has ended. Its failure is thrown. */
export async function awaitResult(world: World, target: OneActor, id: string, limitMs: number): Promise<unknown> {
  const { clock } = world;
  const asking = ownerOf(world, target);
  checkId(id);
  const end = clock.monotonic() + limitMs;
  let known: boolean | undefined;
  do {
    const waitMs = Math.ceil(Math.max(0, Math.min(HOLD_MS, end - clock.monotonic())));
    const query = { key: target.key, id, waitMs };
    const answer = await askOwner(world, "result", query, { ...asking, limitMs: waitMs + 4_000 }).catch((error) => {
      if (error instanceof NoAnswer) return undefined;
      throw error;
    });
    known = answer?.known;
    const outcome = answer?.outcome;
    if (typeof outcome === "string") return fromJson(outcome);
    if (outcome !== undefined) throw errorOf(outcome);
  } while (clock.monotonic() < end);
  if (known === undefined) throw new NoAnswer();
  const why = known
    ? "it has not ended yet"
    : "this key knows no such id, so the command is still in the inbox, was never sent, or has been forgotten";
  throw new CommandError("unavailable", `no result for the id ${quote(id)} came within ${limitMs} ms: ${why}`);
}

/** Refuses what cannot be the id of a command. */
export function checkId(id: string): void {
  if (typeof id === "string" && id !== "" && id.length <= NAME_LENGTH) return;
  throw new CommandError("bad_input", `an id must be text of 1 to ${NAME_LENGTH} characters, but is ${quote(id)}`);
}

/** Some of an actor's endings, newest first. A page may be empty and not the last. */
export async function pageOfHistory(
  world: World,
  target: OneActor,
  before: HistoryPlace | undefined,
  limit: number,
): Promise<Queries["history"]["answer"]> {
  return await askOwner(world, "history", { key: target.key, before, limit }, ownerOf(world, target));
}

/** An actor's endings, newest first. If stored batches are missing, it gives all that is left and then throws. */
export async function* readHistory(world: World, target: OneActor): AsyncGenerator<HistoryEntry, void, undefined> {
  let before: HistoryPlace | undefined;
  let lost = 0;
  do {
    const page = await pageOfHistory(world, target, before, HISTORY_PAGE);
    yield* page.entries;
    lost += page.lost;
    before = page.next ?? undefined;
  } while (before !== undefined);
  if (lost === 0) return;
  const stream = `${world.broker.subjects.namespace}_history`;
  throw new CommandError("failed", `this history may have gaps: the stream ${stream} has lost ${lost} of its batches`);
}
