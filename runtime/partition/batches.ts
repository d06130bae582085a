import type { Command } from "../actor/command.ts";
import type { Mailbox } from "../scheduling/mailbox.ts";

/** How many commands at the front of a mailbox can go into one batch, the first included. */
export function countAlike(mailbox: Mailbox<Command>, most: number): number {
  const { name } = mailbox.peek()!;
  const limit = Math.min(most, mailbox.size);
  let count = 1;
  while (count < limit && mailbox.at(count)!.name === name && mailbox.at(count)!.plain) count++;
  return count;
}

/** The first command of a mailbox, and the rest of its batch if its notes have fixed one. */
export function firstBatch(mailbox: Mailbox<Command>): Command[] {
  const length = Math.min(mailbox.peek()!.notes?.batch ?? 1, mailbox.size);
  return Array.from({ length }, (_, index) => mailbox.at(index)!);
}
