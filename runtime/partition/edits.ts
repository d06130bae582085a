import { createHash } from "node:crypto";
import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import { Refusal } from "../base/errors.ts";
import { parseInput } from "../base/json.ts";
import type { Table } from "../journal/table.ts";
import { failureOf, type Outcome } from "../wire/replies.ts";

const CHANGED = new Refusal("rejected", "the state has changed since it was shown: look at it again, and edit that");

/** Names a stored state, or the lack of one, so that an edit can say which state it means to replace. */
export function digestOf(text: string | undefined): string {
  return text === undefined ? "none" : createHash("sha256").update(text).digest("hex").slice(0, 16);
}

/** Replaces a state with the input of an operator's edit, if it is still the version that the edit names. */
export function applyEdit(
  { key, body, options }: Command,
  type: ActorType,
  states: Pick<Table<string>, "get" | "set">,
  limitBytes: number,
): Outcome {
  if (digestOf(states.get(key)) !== options.replaces) return CHANGED;
  try {
    const text = type.encodeState(parseInput(body), limitBytes);
    states.set(key, text);
    return JSON.stringify({ version: digestOf(text) });
  } catch (error) {
    const { code, message } = failureOf(error);
    return new Refusal(code, message);
  }
}
