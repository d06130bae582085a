import { BrokerError, CommandError, type Failure, messageOf, UsageError } from "../base/errors.ts";
import { Fields } from "../base/fields.ts";
import { quote } from "../base/text.ts";
import { type Action, OPERATOR, readActions, recordAction } from "../client/actions.ts";
import { dropDead, retryDead } from "../client/dead_letters.ts";
import { hasState, showState } from "../client/reading.ts";
import { cancelCommands, editState } from "../client/repairs.ts";
import type { RunView } from "../jobs/run.ts";
import { steerRun } from "../jobs/run_control.ts";
import { checkAddress } from "../wire/keys.ts";
import type { CancelledCommand, Shown } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";
import {
  countOf,
  type HistoryPage,
  historyPage,
  type ListPage,
  listPage,
  resultOf,
  type ResultView,
  targetOf,
} from "./asking.ts";
import { type DeadPage, deliberateFilterOf, pageOfDead } from "./dead.ts";
import type { Inspection } from "./inspection.ts";
import { type AllMailboxes, readMailboxes } from "./mailboxes.ts";
import { readStatus, type Status } from "./status.ts";
import { type Change, setLimits, setPaused, unsetLimits } from "./steering.ts";
import { askAny } from "./survey.ts";

/** What each operation that only looks gives. */
interface LookingResults {
  status: Status;
  inspect: Inspection;
  mailboxes: AllMailboxes;
  get: Shown;
  has: { readonly stored: boolean };
  list: ListPage;
  count: { readonly count: number };
  history: HistoryPage;
  result: ResultView;
  "dead.list": DeadPage;
  /** Newest first. Pass `next` as `after` for older ones. */
  actions: { readonly actions: readonly Action[]; readonly next: number | null };
}

/** What each operation that changes something gives. */
interface ActingResults {
  pause: Change;
  resume: Change;
  set: Change;
  unset: Change;
  cancel: { readonly cancelled: readonly CancelledCommand[] };
  edit: { readonly version: string; readonly before: unknown };
  "dead.retry": { readonly retried: number; readonly kept: number };
  "dead.drop": { readonly dropped: number };
  "jobs.pause": RunView;
  "jobs.resume": RunView;
  "jobs.cancel": RunView;
}

/** `role` is recorded with an action. It grants nothing: whoever offers an operation decides who may use it. */
type Operation<Result> = (world: World, input?: unknown, role?: string) => Promise<Result>;
type Operations<Results> = { readonly [Name in keyof Results]: Operation<Results[Name]> };

/** How long `edit` waits for the commands before it. */
const EDIT_WAIT_MS = 30_000;

const LOOKING: Operations<LookingResults> = {
  status(world, input) {
    // It takes no fields, and this refuses any.
    new Fields(input, []);
    return readStatus(world);
  },
  inspect(world, input) {
    const [{ type, key }] = targetOf(input);
    checkAddress(type, key);
    return askAny(world, "inspect", { type, key });
  },
  mailboxes: (world, input) => readMailboxes(world, new Fields(input, ["limit"]).count("limit", 1, 100) ?? 10),
  get: (world, input) => showState(world, targetOf(input)[0]),
  has: async (world, input) => ({ stored: await hasState(world, targetOf(input)[0]) }),
  list: listPage,
  count: countOf,
  history: historyPage,
  result: resultOf,
  "dead.list": pageOfDead,
  actions(world, input) {
    const fields = new Fields(input, ["after", "limit"]);
    return readActions(world, fields.count("limit", 1, 1_000) ?? 20, fields.count("after", 0));
  },
};

const ACTING: Operations<ActingResults> = {
  pause: recorded("pause", (world, input) => setPaused(world, input, true)),
  resume: recorded("resume", (world, input) => setPaused(world, input, false)),
  set: recorded("set", setLimits),
  unset: recorded("unset", unsetLimits),
  async cancel(world, input, role = OPERATOR) {
    const [target, fields] = targetOf(input, ["id", "all"]);
    return {
      cancelled: await cancelCommands(world, { ...target, id: fields.text("id"), all: fields.flag("all") }, role),
    };
  },
  edit(world, input, role = OPERATOR) {
    const [target, fields] = targetOf(input, ["state", "version", "timeout"]);
    const limitMs = fields.count("timeout", 0) ?? EDIT_WAIT_MS;
    return editState(
      world,
      { ...target, state: fields.value("state"), version: fields.text("version"), limitMs },
      role,
    );
  },
  "dead.retry": recorded(
    "dead.retry",
    (world, input) => retryDead(world, deliberateFilterOf(input)),
    "with its result",
  ),
  "dead.drop": recorded(
    "dead.drop",
    async (world, input) => ({ dropped: await dropDead(world, deliberateFilterOf(input)) }),
    "with its result",
  ),
  "jobs.pause": steering("pause"),
  "jobs.resume": steering("resume"),
  "jobs.cancel": steering("cancel"),
};

/**
 * Everything that an operator can ask or do. The console, the command line and the `ops` subjects all come here, with
 * input that nobody has checked yet. An operation needs only a connection, and asks the nodes where it has to.
 */
export const OPERATIONS: Operations<LookingResults & ActingResults> = { ...LOOKING, ...ACTING };

/** Whether the operation with this name changes nothing, and so is fit for a viewer. */
export function onlyLooks(name: string): boolean {
  return Object.hasOwn(LOOKING, name);
}

/** Runs the operation with this name, for someone in a role. */
export async function operate(world: World, name: string, input: unknown, role: string = OPERATOR): Promise<object> {
  if (Object.hasOwn(OPERATIONS, name)) return await OPERATIONS[name as keyof typeof OPERATIONS](world, input, role);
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

/** An operation that is recorded among the operators' actions once it has succeeded. */
function recorded<Result>(
  action: keyof ActingResults,
  act: (world: World, input: unknown) => Promise<Result>,
  detail?: "with its result",
): Operation<Result> {
  return async (world, input, role = OPERATOR) => {
    const result = await act(world, input);
    await recordAction(world, { role, action, input, result: detail && result });
    return result;
  };
}

function steering(action: "pause" | "resume" | "cancel"): Operation<RunView> {
  return recorded(
    `jobs.${action}`,
    (world, input) => steerRun(world, new Fields(input, ["run"]).requiredText("run"), action),
  );
}
