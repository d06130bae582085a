import { CommandError } from "../base/errors.ts";
import { Fields } from "../base/fields.ts";
import { toJson } from "../base/json.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { checkAddress } from "../wire/keys.ts";
import { LIST_FILTER, type ListFilter, listFilterOf } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";
import { askOwner } from "./ask_owner.ts";

/** An actor in a list. */
export interface ListItem<State = unknown> {
  readonly key: string;
  readonly state: State;
}

/** How far a list has come. Only `partition` and `after` say where it is; `listing` lets an owner keep its work. */
export interface ListPlace {
  readonly listing: string;
  readonly partition: number;
  readonly after?: string | undefined;
}

/** Which actors, and what ends the asking. */
export interface Selection {
  readonly type: string;
  readonly filter: ListFilter;
  readonly signal?: AbortSignal | undefined;
}

const LIST_PAGE = 2_000;

/** Up to `limit` actors of one partition, and the place after them. A page may be empty and not the last. */
export async function pageOfList(
  world: World,
  selection: Selection,
  limit: number,
  place: ListPlace = { listing: randomName(world.random), partition: 0 },
): Promise<{ items: readonly ListItem[]; next: ListPlace | undefined }> {
  checkSelection(selection);
  const { type, filter, signal } = selection;
  const { listing, partition } = place;
  const query = { ...filter, listing, after: place.after, limit };
  const { items, after, done } = await askOwner(world, "list", query, { type, partition, signal });
  if (!done) return { items, next: { listing, partition, after } };
  return { items, next: partition + 1 < world.broker.partitions ? { listing, partition: partition + 1 } : undefined };
}

/** The actors that match, a page at a time: each once, in no particular order. */
export async function* listPages(world: World, selection: Selection): AsyncGenerator<readonly ListItem[]> {
  let place: ListPlace | undefined;
  do {
    const { items, next } = await pageOfList(world, selection, LIST_PAGE, place);
    if (items.length > 0) yield items;
    place = next;
  } while (place !== undefined);
}

/** How many actors match. The owners count, so no state travels. */
export async function countActors(world: World, selection: Selection): Promise<number> {
  checkSelection(selection);
  const { type, filter, signal } = selection;
  const query = { ...filter, listing: randomName(world.random) };
  const countIn = async (partition: number): Promise<number> => {
    while (true) {
      const { count } = await askOwner(world, "count", query, { type, partition, signal });
      if (count !== null) return count;
    }
  };
  const counts = await Promise.all(Array.from({ length: world.broker.partitions }, (_, index) => countIn(index)));
  return counts.reduce((sum, count) => sum + count, 0);
}

/** JSON would drop or change some values on their way, and the list would then be a wider one. */
function checkSelection({ type, filter }: Selection): void {
  checkAddress(type, "any");
  listFilterOf(new Fields(filter, LIST_FILTER));
  toJson(filter, "input", INPUT_BYTES);
  const [path] = Object.entries(filter.where ?? {}).find(([, value]) => value === undefined) ?? [];
  if (path === undefined) return;
  throw new CommandError("bad_input", `where.${path} is undefined: give a JSON value, or leave the path out`);
}
