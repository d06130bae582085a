import { CommandError } from "../base/errors.ts";
import type { Host } from "../node/host.ts";
import { checkAddress } from "../wire/keys.ts";
import { ask, respond, valueOf } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";

/** How long a loader waits for a node to be there at all. */
const PATIENCE_MS = 15_000;

/** Answers `<namespace>.type.<type>` with the type's commands, until the returned function is called. */
export function serveCatalogue(host: Host): () => void {
  const { broker, subjects } = host;
  return broker.subscribe(subjects.of("type", "*"), ({ subject, reply }) => {
    const name = subject.split(".")[2]!;
    const commands = host.types.get(name)?.type.definition.commands;
    respond(broker, reply, commands ? JSON.stringify({ v: 1, commands: Object.keys(commands) }) : host.lacks(name));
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
        return Array.isArray(commands = (valueOf(answer) as { commands: string[] }).commands);
      } catch (error) {
        // While a peer may have the type, a node says `unavailable`.
        return (refusal = error as CommandError).code === "unknown_type";
      }
    },
  });
  if (commands === undefined) throw refusal;
  return commands;
}
