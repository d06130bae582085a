import { NoAnswer, OWNER_PATIENCE_MS } from "../client/ask_owner.ts";
import type { LeaseTable } from "../node/lease_table.ts";
import { loadLeases } from "../node/leases.ts";
import { ask } from "../wire/ask.ts";
import { valueOf } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";

/** What nodes are asked, on `<namespace>.ops.node.<query>`. Each answers for itself alone. */
export type NodeQuery = "report" | "mailboxes" | "inspect" | "reload" | "rewrite";

/** What the nodes of a namespace said. */
export interface Survey<Answer> {
  readonly table: LeaseTable;
  readonly answers: readonly Answer[];
  /** The ids of the members that did not answer in time. */
  readonly silent: readonly string[];
}

/** A node that is frozen or dead holds a survey up for this long, until its peers drop it. */
const PATIENCE_MS = 2_500;

/** Asks every member of the namespace. */
export async function askAll<Answer extends { readonly node: string }>(
  world: World,
  query: NodeQuery,
  details: object = {},
): Promise<Survey<Answer>> {
  const { table } = await loadLeases(world);
  const silent = new Set(table.members.map((member) => member.id));
  const answers: Answer[] = [];
  if (silent.size > 0) {
    await askNodes<Answer>(world, query, details, PATIENCE_MS, (answer) => {
      if (silent.delete(answer.node)) answers.push(answer);
      return silent.size === 0;
    });
  }
  return { table, answers, silent: [...silent] };
}

/** Asks a query that only one node answers, and gives that answer. */
export async function askAny<Answer>(world: World, query: NodeQuery, details: object): Promise<Answer> {
  let found: Answer | undefined;
  const { table } = await loadLeases(world);
  if (table.members.length > 0) {
    await askNodes<Answer>(world, query, details, OWNER_PATIENCE_MS, (answer) => {
      found = answer;
      return true;
    });
  }
  if (found === undefined) throw new NoAnswer();
  return found;
}

async function askNodes<Answer>(
  { broker, clock }: World,
  query: NodeQuery,
  details: object,
  limitMs: number,
  hear: (answer: Answer) => boolean,
): Promise<void> {
  let refusal: unknown;
  await ask(broker, clock, {
    subject: broker.subjects.of("ops", "node", query),
    body: JSON.stringify(details),
    limitMs,
    hear(message) {
      try {
        return hear(valueOf(message) as Answer);
      } catch (error) {
        refusal = error;
        return true;
      }
    },
  });
  if (refusal !== undefined) throw refusal;
}
