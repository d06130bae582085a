import { CommandError } from "../base/errors.ts";
import { badInput, Fields } from "../base/fields.ts";
import { quote } from "../base/text.ts";
import { RunStore } from "../jobs/run_store.ts";
import { digestOf } from "../partition/edits.ts";
import type { Partition } from "../partition/partition.ts";
import type { ServedTypes } from "../partition/served_types.ts";
import { checkKey, partitionOf } from "../wire/keys.ts";
import { type HistoryPlace, LIST_FILTER, listFilterOf, type Queries, type QueryName } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";
import { Listings } from "./listings.ts";
import { Watches } from "./watches.ts";

/** A query for a partition that runs here, with input that nobody has checked yet. */
export interface Asked {
  readonly name: string;
  readonly type: string;
  readonly index: number;
  readonly partition: Partition;
  readonly query: object;
}

/** The fields that each query takes. */
const FIELDS: Readonly<Record<QueryName, readonly string[]>> = {
  has: ["key"],
  state: ["key"],
  watch: ["key", "watch", "seen"],
  result: ["key", "id", "waitMs"],
  history: ["key", "before", "limit"],
  list: [...LIST_FILTER, "listing", "after", "limit"],
  count: [...LIST_FILTER, "listing"],
  first: ["key"],
  cancel: ["key", "id"],
};

/** Answers the queries about a node's actors. */
export class Answers {
  readonly #world: World;
  readonly #types: ServedTypes;
  readonly #listings: Listings;
  readonly #watches: Watches;

  constructor(world: World, types: ServedTypes, signal: AbortSignal) {
    this.#world = world;
    this.#types = types;
    this.#listings = new Listings(world.clock, signal);
    this.#watches = new Watches(world.clock, world.random, signal);
  }

  /** Gives `undefined` if the partition has stopped before it could answer. */
  async to(asked: Asked): Promise<Queries[QueryName]["answer"] | undefined> {
    const { type, partition, query } = asked;
    if (!Object.hasOwn(FIELDS, asked.name)) {
      throw new CommandError("unknown_command", `this node knows no query ${quote(asked.name)}: upgrade it`);
    }
    const name = asked.name as QueryName;
    const fields = new Fields(query, FIELDS[name]);
    const { type: actorType } = this.#types.require(type);
    const group = partition.actors.groups.get(type)!;
    if (name === "list" || name === "count") {
      const selection = { ...listFilterOf(fields), listing: fields.requiredText("listing").slice(0, 64) };
      const page = { after: fields.text("after"), limit: fields.count("limit", 1, 10_000) ?? 100 };
      const listings = this.#listings;
      const answer =
        await (name === "count" ? listings.count(group, selection) : listings.page(group, { ...selection, ...page }));
      // A partition that is about to move has emptied its mailboxes, and would say that nobody waits.
      return partition.actors.closed ? undefined : answer;
    }
    const key = fields.requiredText("key");
    checkKey(key);
    if (partitionOf(type, key, this.#world.broker.partitions) !== asked.index) {
      throw new CommandError("bad_key", `the key ${quote(key)} is not in partition ${asked.index}`);
    }
    // A command with a key that its type refuses can still be waiting, and be cancelled.
    if (name !== "first" && name !== "cancel") await actorType.checkKey(key);
    switch (name) {
      case "has":
        return { stored: group.states.committed.has(key) };
      case "state": {
        const text = group.states.committed.get(key);
        return { stored: text !== undefined, state: actorType.decodeState(text) ?? null, version: digestOf(text) };
      }
      case "watch":
        return await this.#watches.changes(partition, type, {
          key,
          watch: fields.text("watch"),
          seen: fields.count("seen", 0) ?? 0,
        });
      case "result":
        return await this.#watches.result(partition, type, {
          key,
          id: fields.requiredText("id"),
          waitMs: fields.count("waitMs", 0) ?? 0,
        });
      case "history":
        return await this.#history(asked, key, fields);
      case "first": {
        const id = await partition.cancellations.first(type, key) ?? null;
        return partition.actors.closed ? undefined : { id };
      }
      case "cancel":
        return await partition.cancellations.cancel(type, key, fields.text("id"));
    }
  }

  async #history({ partition, type }: Asked, key: string, fields: Fields): Promise<Queries["history"]["answer"]> {
    const before = fields.counts("before") as HistoryPlace | undefined;
    if (before !== undefined && before.length !== 2) throw badInput("before must be the next of an earlier page");
    const limit = fields.count("limit", 1, 10_000) ?? 100;
    const { found, lost, next } = await partition.histories.get(type)!.page(key, before, limit);
    const runs = found.some(({ producer }) => producer !== null) ? await new RunStore(this.#world).entries() : [];
    const entries = found.map(({ entry, producer }) => {
      const run = runs.find(({ id }) => producer?.startsWith(`load-${id}-`));
      return run === undefined ? entry : { ...entry, run: run.name };
    });
    return { entries, lost, next };
  }
}
