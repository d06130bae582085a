import { type Command, Option } from "commander";
import { CommandError } from "../../../runtime/base/errors.ts";
import { quote, shorten } from "../../../runtime/base/text.ts";
import type { Action } from "../../../runtime/client/actions.ts";
import { OPERATIONS } from "../../../runtime/operations/operations.ts";
import { duration, wholeNumber } from "../flag_values.ts";
import { type ActorFlags, parseJsonArgument, withActor, withSession } from "../one_actor.ts";
import { asCommand, moment, table, word } from "../operator_text.ts";
import { openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, printLines, tell } from "../terminal_text.ts";

interface CancelFlags extends ActorFlags {
  readonly id?: string;
  readonly all?: boolean;
}

interface EditFlags extends ActorFlags {
  readonly ifVersion?: string;
  readonly timeout?: number;
}

/** Adds `cancel`, `edit` and `actions`. */
export function addOperatorRepairs(program: Command): void {
  const cancelling = withActor(program.command("cancel"))
    .summary("cancel a command that has not ended")
    .description("Cancel a key's first command, whether it waits, is delayed, retries or runs. It ends as failed.")
    .addOption(new Option("--id <id>", "the command with this id, as sent or as inspect shows it").conflicts("all"))
    .option("--all", "every command of the key, those for later too")
    .option("--json", "print {cancelled: [{id, command}]}");
  withNatsFlags(cancelling).action(cancel);

  const editing = withActor(program.command("edit"))
    .summary("replace an actor's state")
    .description("Replace a state after the commands that the key already has, unless they or others have changed it.")
    .argument("<json>", "the whole new state")
    .option("--if-version <version>", "the version that inspect showed (by default that of the state right now)")
    .option("--timeout <duration>", "how long to wait for its turn (by default 30s)", duration)
    .option("--json", "print {version, before}, or {error: {code, message}}");
  withNatsFlags(editing).action(edit);

  const listing = program.command("actions")
    .description("print what operators have done in the last 35 days, newest first")
    .option("--limit <count>", "how many (by default 20)", wholeNumber(1, 1_000))
    .option("--json", "print JSON, one action a line");
  withNatsFlags(listing).action(async (flags: ActorFlags & { limit?: number }) => {
    await using session = await openSession(flags);
    const { actions } = await OPERATIONS.actions(session.world, { limit: flags.limit });
    if (actions.length > 0) {
      await printLines(flags.json ? actions.map((each) => printableJson(each)) : describe(actions));
    } else if (!flags.json) tell("No actions.");
  });
}

function cancel(type: string, key: string, flags: CancelFlags): Promise<void> {
  const { id, all, json } = flags;
  return withSession(flags, [type, key], async ({ world }) => {
    const { cancelled } = await asCommand(() => OPERATIONS.cancel(world, { type, key, id, all }));
    if (cancelled.length === 0 && !all) {
      const which = id === undefined ? "no command" : `no command with the id ${quote(id)}`;
      const fix = `see linefinder inspect ${type} ${word(key)}`;
      throw new CommandError("rejected", `nothing was cancelled: the key has ${which} that has not ended; ${fix}`);
    }
    const lines = cancelled.map((each) => printable(`Cancelled ${each.command}, id ${word(each.id)}`));
    await printLines(json ? [printableJson({ cancelled })] : lines.length > 0 ? lines : ["The key has no commands."]);
  });
}

function edit(type: string, key: string, json: string, flags: EditFlags): Promise<void> {
  const timeout = flags.timeout === undefined ? undefined : Math.ceil(flags.timeout);
  const input = { type, key, state: parseJsonArgument(json), version: flags.ifVersion, timeout };
  return withSession(flags, [type, key], async ({ world }) => {
    const edited = await asCommand(() => OPERATIONS.edit(world, input));
    console.log(flags.json ? printableJson(edited) : `Edited. The state was ${printableJson(edited.before)}`);
  });
}

function describe(actions: readonly Action[]): string[] {
  const detail = (value: unknown): string => shorten(JSON.stringify(value) ?? "", 120);
  const rows = actions.map((
    { at, role, action, input, result },
  ) => [moment(at), role, action, detail(input), detail(result)]);
  return table(["TIME", "ROLE", "ACTION", "INPUT", "RESULT"], rows).slice(0, -1);
}
