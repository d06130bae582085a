import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import type { Waiting } from "../actor/definition.ts";
import type { Mailbox } from "../scheduling/mailbox.ts";

/** How many of the commands behind the first are compared with it, so that a deep mailbox stays cheap. */
export const LOOK_AHEAD = 32;

/** Whether the type's rule says that the first command of a mailbox need not run. */
export function isSuperseded(type: ActorType, mailbox: Mailbox<Command>): boolean {
  if (type.definition.supersedes === undefined || mailbox.size < 2) return false;
  const first = waiting(type, mailbox.peek()!);
  for (let index = 1; first !== undefined && index < mailbox.size && index <= LOOK_AHEAD; index++) {
    const command = mailbox.at(index)!;
    const later = command.plain ? waiting(type, command) : undefined;
    if (later !== undefined && ruleSaysYes(type, later, first)) return true;
  }
  return false;
}

/** Runs the users' code that comparing two commands takes, only to see whether the process lives through it. */
export function compare(type: ActorType, later: Command, first: Command): void {
  const [newer, older] = [waiting(type, later), waiting(type, first)];
  if (newer !== undefined && older !== undefined) ruleSaysYes(type, newer, older);
}

function ruleSaysYes({ definition: { supersedes } }: ActorType, later: Waiting, first: Waiting): boolean {
  try {
    return supersedes!(later, first);
  } catch {
    // A rule that throws has not said yes, and running the command is the safe side.
    return false;
  }
}

/** A command that may yet be refused must not supersede a good one. One with an asynchronous schema is not compared. */
function waiting(type: ActorType, command: Command): Waiting | undefined {
  try {
    const input = type.inputOf(command);
    if (input instanceof Promise) {
      input.catch(() => undefined);
      return undefined;
    }
    return { command: command.name, input, issuedAt: command.issuedAt, position: command.origin };
  } catch {
    return undefined;
  }
}
