import { BrokerError, CommandError, type Failure, messageOf, UsageError } from "../base/errors.ts";
import { quote, shorten } from "../base/text.ts";
import { type DeadFilter, dropDead, listDead, retryDead } from "../client/dead_letters.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import { checkAddress } from "../wire/keys.ts";
import type { World } from "../wire/world.ts";
import { badInput, Fields } from "./fields.ts";
import type { Inspection } from "./inspection.ts";
import { type Mailboxes, readMailboxes } from "./mailboxes.ts";
import { readStatus, type Status } from "./status.ts";
import { type Change, setLimits, setPaused, unsetLimits } from "./steering.ts";
import { askOwner } from "./survey.ts";

/** Some dead letters, with long text cut short. Pass `next` as `after` for the following ones. */
export interface DeadPage {
  readonly letters: readonly DeadLetter[];
  readonly next: number | null;
}

/** What each operation gives. */
interface Results {
  status: Status;
  inspect: Inspection;
  mailboxes: Mailboxes & { readonly silent: readonly string[] };
  pause: Change;
  resume: Change;
  set: Change;
  unset: Change;
  "dead.list": DeadPage;
  "dead.retry": { readonly retried: number; readonly kept: number };
  "dead.drop": { readonly dropped: number };
}

const FILTERS = ["id", "type", "key", "command", "code"] as const;

/**
 * Everything that an operator can ask or do. The console, the command line and the `ops` subjects all come here, with
 * input that nobody has checked yet. An operation needs only a connection, and asks the nodes where it has to.
 */
export const OPERATIONS: {
  readonly [Name in keyof Results]: (world: World, input?: unknown) => Promise<Results[Name]>;
} = {
  status(world, input) {
    // It takes no fields, and this refuses any.
    new Fields(input, []);
    return readStatus(world);
  },
  inspect(world, input) {
    const fields = new Fields(input, ["type", "key"]);
    const [type, key] = [fields.requiredText("type"), fields.requiredText("key")];
    checkAddress(type, key);
    return askOwner(world, "inspect", { type, key });
  },
  mailboxes: (world, input) => readMailboxes(world, new Fields(input, ["limit"]).count("limit", 1, 100) ?? 10),
  pause: (world, input) => setPaused(world, input, true),
  resume: (world, input) => setPaused(world, input, false),
  set: setLimits,
  unset: unsetLimits,
  "dead.list": pageOfDead,
  "dead.retry": (world, input) => retryDead(world, deliberateFilter(input)),
  "dead.drop": async (world, input) => ({ dropped: await dropDead(world, deliberateFilter(input)) }),
};

/** Runs the operation with this name. */
export async function operate(world: World, name: string, input: unknown): Promise<object> {
  if (Object.hasOwn(OPERATIONS, name)) return await OPERATIONS[name as keyof Results](world, input);
  const known = Object.keys(OPERATIONS).join(", ");
  throw new CommandError("unknown_command", `there is no operation ${quote(name)}; there are ${known}`);
}

/** Whatever an operation threw, as it is told to whoever asked. */
export function operationFailure(error: unknown): Failure {
  if (error instanceof CommandError) return { code: error.code, message: error.message };
  if (error instanceof BrokerError) return { code: "unavailable", message: `NATS is out of reach: ${error.message}` };
  if (error instanceof UsageError) return { code: "rejected", message: error.message };
  return { code: "failed", message: messageOf(error) };
}

async function pageOfDead(world: World, input: unknown): Promise<DeadPage> {
  const fields = new Fields(input, [...FILTERS, "after", "limit"]);
  const limit = fields.count("limit", 1, 50) ?? 20;
  const letters: DeadLetter[] = [];
  let last = 0;
  for await (const { letter, sequence } of listDead(world, filterOf(fields), fields.count("after", 0))) {
    if (letters.length === limit) return { letters, next: last };
    const error = { ...letter.error, message: shorten(letter.error.message, 1_000) };
    letters.push({ ...letter, command: shorten(letter.command, 80), body: shorten(letter.body, 1_000), error });
    last = sequence;
  }
  return { letters, next: null };
}

function filterOf(fields: Fields): DeadFilter {
  return Object.fromEntries(FILTERS.map((name) => [name, fields.text(name)]));
}

/** An empty filter matches every letter, so that has to be asked for. */
function deliberateFilter(input: unknown): DeadFilter {
  const fields = new Fields(input, [...FILTERS, "all"]);
  const filter = filterOf(fields);
  if (Object.values(filter).some((value) => value !== undefined) !== fields.flag("all")) return filter;
  throw badInput(`say which dead letters: either some of ${FILTERS.join(", ")}, or all`);
}
