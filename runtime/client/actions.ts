import { messageOf } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { shorten, toText } from "../base/text.ts";
import { readStored } from "../wire/read_stored.ts";
import type { World } from "../wire/world.ts";

/** Something that an operator did. */
export interface Action {
  readonly v: 1;
  /** When NATS stored the record, in milliseconds since the Unix epoch. */
  readonly at: number;
  /** The role of whoever did it. */
  readonly role: string;
  /** The name of the operation, such as `pause` or `dead.retry`. */
  readonly action: string;
  /** What the operation was given. */
  readonly input: unknown;
  /** What came of it, where the input does not say. */
  readonly result?: unknown;
}

/** The role of whoever has the nodes' own NATS login. */
export const OPERATOR = "operator";

/** How much of an action's input or result is kept. */
const DETAIL_LENGTH = 8_000;

/** Among the reports, which are kept for 35 days. A producer's subject has one token fewer, so none can be this. */
function subjectOf({ broker }: World): string {
  return broker.subjects.of("report", "operators", "actions");
}

/** Records an action that has been taken. It stands even if that fails, so the failure is logged and not thrown. */
export async function recordAction(
  world: World,
  { role, action, input, result }: Omit<Action, "v" | "at">,
): Promise<void> {
  const record = { v: 1, role, action, input: bounded(input ?? {}), result: bounded(result) };
  try {
    await world.broker.append(subjectOf(world), JSON.stringify(record));
  } catch (error) {
    world.log("error", "an operator's action was taken, but cannot be recorded", { action, cause: messageOf(error) });
  }
}

/** The latest actions before a place in the list, newest first, and the place before them if there are more. */
export async function readActions(
  world: World,
  limit: number,
  before = Infinity,
): Promise<{ actions: Action[]; next: number | null }> {
  const latest: { action: Action; sequence: number }[] = [];
  let more = false;
  for await (const { data, sequence, storedAt } of readStored(world.broker, subjectOf(world))) {
    if (sequence >= before) break;
    const action = { ...parseRecord<Action>(toText(data), "an operator's action"), at: Math.floor(storedAt / 1000) };
    latest.push({ action, sequence });
    if (latest.length <= limit) continue;
    latest.shift();
    more = true;
  }
  return { next: more ? latest[0]!.sequence : null, actions: latest.reverse().map(({ action }) => action) };
}

function bounded(detail: unknown): unknown {
  const json = JSON.stringify(detail) ?? "";
  return json.length > DETAIL_LENGTH ? shorten(json, DETAIL_LENGTH) : detail;
}
