import type { Failure } from "../base/errors.ts";
import { badInput, Fields } from "../base/fields.ts";
import { fromJson } from "../base/json.ts";
import { askOwner } from "../client/ask_owner.ts";
import { countActors, type ListItem, type ListPlace, pageOfList, type Selection } from "../client/listing.ts";
import { checkId, type OneActor, ownerOf, pageOfHistory } from "../client/reading.ts";
import { type HistoryEntry, type HistoryPlace, LIST_FILTER, listFilterOf } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";

/** Some actors. Pass `next` as `after`, with the same filter, for the following ones. */
export interface ListPage {
  readonly items: readonly ListItem[];
  readonly next: string | null;
}

/** Some endings, newest first. Pass `next` as `after` for older ones. */
export interface HistoryPage {
  readonly entries: readonly HistoryEntry[];
  /** How many stored batches were found missing. The history may have gaps if any was. */
  readonly lost: number;
  readonly next: string | null;
}

/** What has become of a command. An id is `unknown` if it is still in the inbox, was never sent, or has been forgotten. */
export type ResultView =
  | { readonly status: "unknown" | "unfinished" }
  | { readonly status: "done"; readonly result: unknown }
  | { readonly status: "failed"; readonly error: Failure };

/** A page ends once it is this long, so that it fits one message unless a single state is very large. */
const PAGE_LENGTH = 64 * 1024;

/** The actor that input names, and the input's other fields. */
export function targetOf(input: unknown, others: readonly string[] = []): [OneActor, Fields] {
  const fields = new Fields(input, ["type", "key", ...others]);
  return [{ type: fields.requiredText("type"), key: fields.requiredText("key") }, fields];
}

/** Up to `limit` of a type's actors that match a filter. A page may have fewer and not be the last. */
export async function listPage(world: World, input: unknown): Promise<ListPage> {
  const fields = new Fields(input, ["type", ...LIST_FILTER, "after", "limit"]);
  const limit = fields.count("limit", 1, 1_000) ?? 100;
  const items: ListItem[] = [];
  let place = listPlaceOf(world, fields.text("after"));
  let length = 0;
  do {
    const page = await pageOfList(world, selectionOf(fields), limit - items.length, place);
    items.push(...page.items);
    length += JSON.stringify(page.items).length;
    place = page.next;
  } while (place !== undefined && items.length < limit && length < PAGE_LENGTH);
  return { items, next: place === undefined ? null : `${place.partition}.${place.listing}.${place.after ?? ""}` };
}

/** How many of a type's actors match a filter. */
export async function countOf(world: World, input: unknown): Promise<{ count: number }> {
  return { count: await countActors(world, selectionOf(new Fields(input, ["type", ...LIST_FILTER]))) };
}

/** Up to `limit` of an actor's endings. */
export async function historyPage(world: World, input: unknown): Promise<HistoryPage> {
  const [target, fields] = targetOf(input, ["after", "limit"]);
  const limit = fields.count("limit", 1, 200) ?? 50;
  const entries: HistoryEntry[] = [];
  let before = historyPlaceOf(fields.text("after"));
  let lost = 0;
  do {
    const page = await pageOfHistory(world, target, before, limit - entries.length);
    entries.push(...page.entries);
    lost += page.lost;
    before = page.next ?? undefined;
  } while (before !== undefined && entries.length < limit);
  return { entries, lost, next: before?.join(".") ?? null };
}

/** The result of the command that was sent with an id, as far as it is known just now. */
export async function resultOf(world: World, input: unknown): Promise<ResultView> {
  const [target, fields] = targetOf(input, ["id"]);
  const id = fields.requiredText("id");
  checkId(id);
  const { known, outcome } = await askOwner(
    world,
    "result",
    { key: target.key, id, waitMs: 0 },
    ownerOf(world, target),
  );
  if (outcome === undefined) return { status: known ? "unfinished" : "unknown" };
  if (typeof outcome !== "string") return { status: "failed", error: outcome };
  return { status: "done", result: fromJson(outcome) ?? null };
}

function selectionOf(fields: Fields): Selection {
  return { type: fields.requiredText("type"), filter: listFilterOf(fields) };
}

function listPlaceOf({ broker }: World, text: string | undefined): ListPlace | undefined {
  if (text === undefined) return undefined;
  const [, partition, listing, after] = /^(\d+)\.(\w+)\.(.*)$/s.exec(text) ?? [];
  if (listing === undefined || Number(partition) >= broker.partitions) throw notAPlace();
  return { partition: Number(partition), listing, after: after || undefined };
}

function historyPlaceOf(text: string | undefined): HistoryPlace | undefined {
  if (text === undefined) return undefined;
  const [, line, row] = /^(\d{1,15})\.(\d{1,15})$/.exec(text) ?? [];
  if (row === undefined) throw notAPlace();
  return [Number(line), Number(row)];
}

function notAPlace(): Error {
  return badInput("after must be the next of an earlier page");
}
