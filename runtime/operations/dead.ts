import { ERROR_CODES, type ErrorCode } from "../base/errors.ts";
import { badInput, Fields } from "../base/fields.ts";
import { quote, shorten } from "../base/text.ts";
import { type DeadFilter, listDead } from "../client/dead_letters.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import type { World } from "../wire/world.ts";

/** Some dead letters, with long text cut short. Pass `next` as `after` for the following ones. */
export interface DeadPage {
  readonly letters: readonly DeadLetter[];
  readonly next: number | null;
}

const FILTERS = ["id", "type", "key", "command", "code"] as const;

/** The filter in input that nobody has checked yet. `others` are the fields that the input may have besides. */
export function deadFilterOf(input: unknown, others: readonly string[] = []): DeadFilter {
  const fields = new Fields(input, [...FILTERS, ...others]);
  const code = fields.text("code");
  if (code !== undefined && !ERROR_CODES.includes(code as ErrorCode)) {
    throw badInput(`there is no error code ${quote(code)}; there are ${ERROR_CODES.join(", ")}`);
  }
  return Object.fromEntries(FILTERS.map((name) => [name, fields.text(name)]));
}

/** An empty filter matches every letter, so that has to be asked for. An empty value, as from an unset variable, still filters. */
export function deliberateFilterOf(input: unknown): DeadFilter {
  const filter = deadFilterOf(input, ["all"]);
  const all = new Fields(input, [...FILTERS, "all"]).flag("all");
  if (Object.values(filter).some((value) => value !== undefined) !== all) return filter;
  const fix = all
    ? "all means every one, so leave it out or leave out the filters"
    : `give an ${FILTERS.join(", ")}, or all`;
  throw badInput(`say which dead letters: ${fix}`);
}

/** The dead letters that match, `after` a place in the list and up to a `limit`. */
export async function pageOfDead(world: World, input: unknown): Promise<DeadPage> {
  const filter = deadFilterOf(input, ["after", "limit"]);
  const fields = new Fields(input, [...FILTERS, "after", "limit"]);
  const limit = fields.count("limit", 1, 50) ?? 20;
  const letters: DeadLetter[] = [];
  let last = 0;
  for await (const { letter, sequence } of listDead(world, filter, fields.count("after", 0))) {
    if (letters.length === limit) return { letters, next: last };
    const error = { ...letter.error, message: shorten(letter.error.message, 1_000) };
    letters.push({ ...letter, command: shorten(letter.command, 80), body: shorten(letter.body, 1_000), error });
    last = sequence;
  }
  return { letters, next: null };
}
