import type { Command } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { quote } from "../../../runtime/base/text.ts";
import { LIMIT_RULES } from "../../../runtime/operations/limit_rules.ts";
import { OPERATIONS } from "../../../runtime/operations/operations.ts";
import { asCommand, counted, word } from "../operator_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, tell } from "../terminal_text.ts";

interface SteerFlags extends NatsFlags {
  readonly switch?: string;
  readonly pool?: string;
  readonly all?: boolean;
  readonly json?: boolean;
}

const DONE = { pause: "Paused", resume: "Resumed", set: "Set", unset: "Unset" } as const;
const SWITCH = "a request subject or a host name, such as hlr.591 or 'hlr.*'";
const LIMITS_HELP = `
Limits of a pool, for each node:      ${Object.keys(LIMIT_RULES.pool).join(", ")}
Limits of a switch, for all together: ${Object.keys(LIMIT_RULES.switch).join(", ")}

  linefinder set --switch hlr.591 inFlight=200 timeout=10s
  linefinder unset --switch hlr.591 timeout`;

/** Adds `pause`, `resume`, `set` and `unset`. */
export function addSteering(program: Command): void {
  const add = (name: keyof typeof DONE, description: string): Command => program.command(name).description(description);
  const pause = add("pause", "hold a type's or a key's commands, or a switch's requests, until they are resumed");
  const resume = add("resume", "undo a pause").option("--all", "undo every pause");
  for (const [name, command] of [["pause", pause], ["resume", resume]] as const) {
    command.argument("[type]", "an actor type").argument("[key]", "one key of it").option("--switch <subject>", SWITCH);
    withCommonFlags(command).action((type, key, flags: SteerFlags) => {
      if (type?.includes(".")) {
        throw new UsageError(`${quote(type)} is no actor type: for a switch, give ${name} --switch ${word(type)}`);
      }
      return steer(name, { type, key, switch: flags.switch, ...flags.all ? { all: true } : {} }, flags);
    });
  }
  const set = add("set", "change limits on every node, over those in the config file")
    .argument("<limit=value...>", "the limits to change");
  const unset = add("unset", "undo set, so that the config file applies again")
    .argument("[limit...]", "the limits to take back (by default all of them)");
  for (const [name, command, read] of [["set", set, readLimits], ["unset", unset, readNames]] as const) {
    command.option("--pool <name>", "a pool of executors").option("--switch <subject>", SWITCH)
      .addHelpText("after", LIMITS_HELP);
    withCommonFlags(command).action((words: string[], flags: SteerFlags) =>
      steer(name, { pool: flags.pool, switch: flags.switch, limits: read(words) }, flags)
    );
  }
}

function withCommonFlags(command: Command): Command {
  return withNatsFlags(command.option("--json", "print the overrides that now apply as JSON"));
}

async function steer(name: keyof typeof DONE, input: object, flags: SteerFlags): Promise<void> {
  await using session = await openSession(flags);
  const change = await asCommand(() => OPERATIONS[name](session.world, input));
  const { applied, silent, warning } = change;
  const where = applied === 0
    ? "Stored. No node answered; each applies it before it runs anything."
    : `${DONE[name]} on ${counted(applied, "node")}.`;
  console.log(flags.json ? printableJson(change) : where);
  if (applied > 0 && silent.length > 0) tell(`linefinder: not confirmed yet by ${silent.join(", ")}`);
  if (warning !== undefined) tell(`linefinder: ${printable(warning)}`);
}

function readLimits(words: readonly string[]): Record<string, string | number> {
  return Object.fromEntries(words.map((pair) => {
    const [, limit, value] = /^([^=]+)=(.+)$/s.exec(pair) ?? [];
    if (value === undefined) {
      throw new UsageError(`write a limit as NAME=VALUE, such as inFlight=200, not ${quote(pair)}`);
    }
    return [limit, /^\d+(\.\d+)?$/.test(value) ? Number(value) : value];
  }));
}

function readNames(words: readonly string[]): readonly string[] | undefined {
  return words.length === 0 ? undefined : words;
}
