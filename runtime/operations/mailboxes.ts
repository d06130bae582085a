import { nextRound } from "../base/clock.ts";
import { CommandError } from "../base/errors.ts";
import { shorten } from "../base/text.ts";
import { ownedBy } from "../node/lease_table.ts";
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

/** Those of a namespace, and what is missing from them. */
export interface AllMailboxes extends Mailboxes {
  /** The nodes that did not answer. */
  readonly silent: readonly string[];
  /** How many partitions are not running on any node that answered. */
  readonly unseen: number;
}

/** One node's. A node of the first release does not say which partitions it has looked at. */
interface NodeMailboxes extends Mailboxes {
  readonly node: string;
  readonly partitions?: readonly number[];
}

/** The deepest and the oldest mailboxes of a namespace. With no node up nothing is known of them, and it throws. */
export async function readMailboxes(world: World, limit: number): Promise<AllMailboxes> {
  const { table, answers, silent } = await askAll<NodeMailboxes>(world, "mailboxes", { limit });
  if (answers.length === 0) {
    throw new CommandError(
      "unavailable",
      "cannot know what the mailboxes hold, since no node answered: is one running?",
    );
  }
  const seen = new Set(answers.flatMap(({ node, partitions }) => partitions ?? ownedBy(table, node)));
  return { ...merge(answers, limit, world.clock.now()), silent, unseen: world.broker.partitions - seen.size };
}

/** The same for one node. It looks at every mailbox, and lets other work go on between partitions. */
export async function mailboxesHere(node: Node, limit: number): Promise<NodeMailboxes> {
  const { partitions, world: { clock }, id } = node;
  const view = (actor: ActiveActor): MailboxView => viewOf(actor, node);
  const found: Omit<Mailboxes, "at">[] = [];
  for (const { actors } of partitions.values()) {
    for (const { active } of actors.groups.values()) {
      found.push({
        deepest: highest(active.values(), limit, (actor) => actor.size).map(view),
        oldest: highest(active.values(), limit, (actor) => -actor.peek()!.position).map(view),
      });
    }
    await nextRound(clock);
  }
  return { node: id, partitions: [...partitions.keys()], ...merge(found, limit, clock.now()) };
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
