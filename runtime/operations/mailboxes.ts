import { shorten } from "../base/text.ts";
import type { Node } from "../node/node.ts";
import type { ActiveActor } from "../partition/active_actor.ts";
import type { World } from "../wire/world.ts";
import { type Wait, waitOf } from "./inspection.ts";
import { askAll } from "./survey.ts";

/** An actor that has commands. */
export interface MailboxView {
  readonly type: string;
  readonly key: string;
  readonly size: number;
  /** Its first command, and when that was stored. */
  readonly command: string;
  readonly storedAt: number;
  readonly wait: Wait;
}

/** The mailboxes that hold the most commands, and those whose first command has waited longest. */
export interface Mailboxes {
  readonly at: number;
  readonly deepest: readonly MailboxView[];
  readonly oldest: readonly MailboxView[];
}

/** The deepest and the oldest mailboxes of a namespace. `silent` names the nodes whose actors are missing. */
export async function readMailboxes(world: World, limit: number): Promise<Mailboxes & { silent: readonly string[] }> {
  const { answers, silent } = await askAll<Mailboxes & { node: string }>(world, "mailboxes", { limit });
  return { ...merge(answers, limit, world.clock.now()), silent };
}

/** The same for one node. It looks at every mailbox, and lets other work go on between partitions. */
export async function mailboxesHere(node: Node, limit: number): Promise<Mailboxes & { node: string }> {
  const { world: { clock }, id } = node;
  const view = (actor: ActiveActor): MailboxView => viewOf(actor, node);
  const found: Omit<Mailboxes, "at">[] = [];
  for (const { actors } of node.partitions.values()) {
    for (const { active } of actors.groups.values()) {
      found.push({
        deepest: highest(active.values(), limit, (actor) => actor.size).map(view),
        oldest: highest(active.values(), limit, (actor) => -actor.peek()!.position).map(view),
      });
    }
    await new Promise<void>((go) => clock.soon(go));
  }
  return { node: id, ...merge(found, limit, clock.now()) };
}

function merge(lists: readonly Omit<Mailboxes, "at">[], limit: number, at: number): Mailboxes {
  const byAge = (a: MailboxView, b: MailboxView): number => a.storedAt - b.storedAt;
  return {
    at,
    deepest: lists.flatMap((list) => list.deepest).sort((a, b) => b.size - a.size || byAge(a, b)).slice(0, limit),
    oldest: lists.flatMap((list) => list.oldest).sort(byAge).slice(0, limit),
  };
}

/** The few actors with the highest scores, without sorting them all. */
function highest(actors: Iterable<ActiveActor>, limit: number, score: (actor: ActiveActor) => number): ActiveActor[] {
  const best: ActiveActor[] = [];
  let bar = -Infinity;
  for (const actor of actors) {
    if (actor.size === 0 || score(actor) <= bar) continue;
    best.splice(best.findLastIndex((other) => score(other) >= score(actor)) + 1, 0, actor);
    if (best.length > limit) best.pop();
    if (best.length === limit) bar = score(best.at(-1)!);
  }
  return best;
}

function viewOf(actor: ActiveActor, node: Node): MailboxView {
  const { name, storedAt } = actor.peek()!;
  const { setting: { type }, key, size } = actor;
  return { type: type.name, key, size, command: shorten(name, 80), storedAt, wait: waitOf(actor, node) };
}
