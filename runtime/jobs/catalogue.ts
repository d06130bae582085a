import { CommandError, type Failure } from "../base/errors.ts";
import { ask } from "../wire/ask.ts";
import type { Broker } from "../wire/broker.ts";
import { checkAddress } from "../wire/keys.ts";
import { respond, valueOf } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";

/** How long a loader waits for a node to be there at all. */
const PATIENCE_MS = 15_000;

/** Answers `<namespace>.type.<type>` with the type's commands, until the returned function is called. */
export function serveCatalogue(broker: Broker, commandsOf: (type: string) => string[] | Failure): () => void {
  return broker.subscribe(broker.subjects.of("type", "*"), ({ subject, reply }) => {
    const found = commandsOf(subject.split(".")[2]!);
    respond(broker, reply, Array.isArray(found) ? JSON.stringify({ v: 1, commands: found }) : found);
  });
}

/** A type's commands, so that a load can refuse a wrong name before it makes a dead letter of every row. */
export async function askCommands({ broker, clock }: World, type: string): Promise<readonly string[]> {
  checkAddress(type, "any");
  let commands: readonly string[] | undefined;
  let refusal = new CommandError("unavailable", 'no node answered: start one with "linefinder serve"');
  await ask(broker, clock, {
    subject: broker.subjects.of("type", type),
    limitMs: PATIENCE_MS,
    hear(answer) {
      try {
        commands = (valueOf(answer) as { commands: string[] }).commands;
        return Array.isArray(commands);
      } catch (error) {
        refusal = error as CommandError;
        // While a peer may have the type, a node says `unavailable`.
        return refusal.code === "unknown_type";
      }
    },
  });
  if (commands === undefined) throw refusal;
  return commands;
}
