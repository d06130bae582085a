import { CommandError } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { InboxWriter } from "../wire/inbox_writer.ts";
import { type CancelledCommand, EDIT } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";
import { recordAction } from "./actions.ts";
import { askOwner } from "./ask_owner.ts";
import { awaitResult, checkId, type OneActor, ownerOf, showState } from "./reading.ts";

/** Which of a key's commands: the one with an id, all of them, or else the first. */
export interface Cancellation extends OneActor {
  readonly id?: string | undefined;
  readonly all?: boolean | undefined;
}

/** A state to put in place of another. */
export interface Edit extends OneActor {
  readonly state: unknown;
  /** The version of the state that was shown. By default, that of the state when the edit is sent. */
  readonly version?: string | undefined;
  /** How long to wait for the commands that are before it. */
  readonly limitMs: number;
}

/** Cancels commands, and gives those that had not ended already. It does not go through the inbox, which may be full. */
export async function cancelCommands(world: World, which: Cancellation, role: string): Promise<CancelledCommand[]> {
  const { type, key, id, all = false } = which;
  const asking = ownerOf(world, which);
  if (id !== undefined) checkId(id);
  if (id !== undefined && all) throw new CommandError("bad_input", "give either an id or all, not both");
  const chosen = all ? undefined : id ?? (await askOwner(world, "first", { key }, asking)).id;
  if (chosen === null) return [];
  const { cancelled } = await askOwner(world, "cancel", { key, id: chosen }, asking);
  const input = { type, key, id, all: all || undefined };
  if (cancelled.length > 0) await recordAction(world, { role, action: "cancel", input, result: { cancelled } });
  return cancelled;
}

/** Replaces a state after the commands that its key already has, unless it is no longer the version that was shown. */
export async function editState(world: World, edit: Edit, role: string): Promise<{ version: string; before: unknown }> {
  const { type, key, state, limitMs } = edit;
  const body = toJson(state, "input", INPUT_BYTES, true);
  if (body === "") throw new CommandError("bad_input", "state is missing: give the whole new state as JSON");
  const shown = await showState(world, edit).catch((error) => {
    // A state that its type cannot read is just the kind that gets replaced, and inspect shows its version.
    if (edit.version === undefined || !(error instanceof CommandError) || error.code !== "failed") throw error;
    return { state: null, version: edit.version };
  });
  const { version = shown.version } = edit;
  const name = `edit-${randomName(world.random)}`;
  await new InboxWriter(world, name).write(type, key, EDIT, body, { id: name, replaces: version });
  const record = (result: object): Promise<void> =>
    recordAction(world, { role, action: "edit", input: { type, key, state }, result: { id: name, ...result } });
  try {
    const result = await awaitResult(world, edit, name, limitMs) as { version: string };
    await record({ before: shown.state });
    return { version: result.version, before: shown.state };
  } catch (error) {
    if (!(error instanceof CommandError) || error.code !== "unavailable") throw error;
    await record({ waiting: true });
    const fix = `it applies in its turn if the state has not changed by then, and its id for cancel is ${name}`;
    throw new CommandError("unavailable", `the edit is stored, and waits behind the key's other commands: ${fix}`);
  }
}
