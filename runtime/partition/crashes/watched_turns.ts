import type { ActorType } from "../../actor/actor_type.ts";
import type { Command } from "../../actor/command.ts";
import { READY, RESUMING, RUNNING } from "../../scheduling/lifecycle.ts";
import type { Mailbox } from "../../scheduling/mailbox.ts";
import { compare, LOOK_AHEAD } from "../superseding.ts";
import type { CrashGuard } from "./crash_guard.ts";

/** An actor with commands, as a watch sees it. */
export interface WatchedActor extends Mailbox<Command> {
  readonly setting: { readonly type: ActorType };
  wake(): void;
}

/** One pass lets an actor that is no suspect go on through this many commands, so that a deep mailbox keeps its pace. */
const COMMANDS_PER_PASS = 64;

/** The commands that have been shown to their type's `supersedes` under their own name. */
const compared = new WeakSet<Command>();

/** Calls `start` once the code of an actor's first command may run. */
export function withPass(guard: CrashGuard, actor: WatchedActor, start: () => void, command = actor.peek()!): void {
  const members = command.notes?.batch ?? actor.setting.type.batchOf(command.name) ?? 1;
  const positionOf = (count: number): number => actor.at(Math.min(count, actor.size) - 1)!.position;
  guard.run({
    command,
    last: command === actor.peek() ? positionOf(members) : command.position,
    through: positionOf(Math.max(members, COMMANDS_PER_PASS)),
    priority: actor.priority,
    start,
    isRunning: () => actor.phase === READY || actor.phase === RUNNING || actor.phase === RESUMING,
  });
}

/**
 * Whether an actor must wait for a pass before its next turn. If so, it is woken when it has one. `compares` says that
 * the turn will first ask `supersedes` about the commands behind it, and so run their schemas too.
 */
export function waitsForPass(guard: CrashGuard, actor: WatchedActor, compares: boolean): boolean {
  const first = actor.peek()!;
  const pass = guard.passOf(first);
  const { type } = actor.setting;
  if (compares && type.definition.supersedes !== undefined && actor.size > 1 && pass?.isAlone(first)) {
    // Each is tried by itself, or the first would be blamed for one behind it.
    const next = Iterator.from(actor).take(LOOK_AHEAD + 1).find((command) => command.plain && !compared.has(command));
    if (next !== undefined) {
      compared.add(next);
      withPass(guard, actor, () => {
        // The actor has not parked yet if its pass covers this already.
        queueMicrotask(() => actor.wake());
        compare(type, next, first);
      }, next);
      return true;
    }
  }
  if (pass?.covers(first)) return false;
  withPass(guard, actor, () => actor.wake());
  return true;
}

/** Whether a turn that has started may be compared with the commands behind it. If not, `later` may be called to. */
export function mayCompareNow(guard: CrashGuard, actor: WatchedActor, later: () => void): boolean {
  const first = actor.peek()!;
  const pass = guard.passOf(first);
  // It would be blamed for their code. Letting it run to its end is always safe.
  if (pass?.isAlone(first)) return false;
  if (pass?.covers(first)) return true;
  withPass(guard, actor, later);
  return false;
}
