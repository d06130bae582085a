import process from "node:process";
import type { Command } from "commander";
import { CommandError } from "../../../runtime/base/errors.ts";
import { quote, shorten } from "../../../runtime/base/text.ts";
import { type DeadFilter, listDead } from "../../../runtime/client/dead_letters.ts";
import { deadFilterOf, deliberateFilterOf } from "../../../runtime/operations/dead.ts";
import { OPERATIONS } from "../../../runtime/operations/operations.ts";
import type { DeadLetter } from "../../../runtime/wire/dead_letter.ts";
import { wholeNumber } from "../flag_values.ts";
import { asCommand } from "../operator_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, printLines, tell } from "../terminal_text.ts";

interface DeadFlags extends NatsFlags, Omit<DeadFilter, "id"> {
  readonly all?: boolean;
  readonly limit?: number;
  readonly json?: boolean;
}

/** Adds `dead list`, `dead retry` and `dead drop`. */
export function addDead(program: Command): void {
  const dead = program.command("dead").description("list, retry or drop the commands that failed or were refused");
  const listing = withFilters(dead.command("list").description("print dead letters, oldest first"))
    .option("--limit <count>", "stop after this many", wholeNumber(1))
    .option("--json", "print one whole letter a line, with its original body");
  withNatsFlags(listing).action(list);
  const changes = [
    ["retry", "send dead letters again, to the back of their keys' order", retry],
    ["drop", "delete dead letters for good", drop],
  ] as const;
  for (const [name, description, action] of changes) {
    const command = withFilters(dead.command(name).description(description))
      .option("--all", "every dead letter")
      .option("--json", "print the counts as JSON");
    withNatsFlags(command).action(action);
  }
}

function withFilters(command: Command): Command {
  return command
    .argument("[id]", "one letter, by the id that `dead list` shows")
    .option("--type <type>", "only this actor type")
    .option("--key <key>", "only this key")
    .option("--command <name>", "only this command")
    .option("--code <code>", "only this error, such as failed or rejected");
}

async function list(id: string | undefined, flags: DeadFlags): Promise<void> {
  const filter = await asCommand(() => deadFilterOf(filterOf(id, flags)));
  await using session = await openSession(flags);
  let count = 0;
  for await (const { letter } of listDead(session.world, filter)) {
    await printLines([flags.json ? printableJson(letter) : describe(letter)]);
    if (id !== undefined && !flags.json && letter.stack) await printLines(letter.stack.split("\n").map(printable));
    if (++count === flags.limit) break;
  }
  if (count > 0) return;
  if (id !== undefined) throw noSuchLetter(id);
  if (!flags.json) tell("No dead letters.");
}

async function retry(id: string | undefined, flags: DeadFlags): Promise<void> {
  const input = await checkedInput(id, flags);
  await using session = await openSession(flags);
  const { retried, kept } = await OPERATIONS["dead.retry"](session.world, input);
  if (id !== undefined && retried + kept === 0) throw noSuchLetter(id);
  console.log(flags.json ? JSON.stringify({ retried, kept }) : `${retried} retried`);
  if (kept === 0) return;
  tell(`linefinder: kept ${kept} that are signals or unreadable messages: send them anew, and drop the letters`);
  process.exitCode = 1;
}

async function drop(id: string | undefined, flags: DeadFlags): Promise<void> {
  const input = await checkedInput(id, flags);
  await using session = await openSession(flags);
  const { dropped } = await OPERATIONS["dead.drop"](session.world, input);
  if (id !== undefined && dropped === 0) throw noSuchLetter(id);
  console.log(flags.json ? JSON.stringify({ dropped }) : `${dropped} dropped`);
}

function filterOf(id: string | undefined, { type, key, command, code }: DeadFlags): DeadFilter {
  return { id, type, key, command, code };
}

/** Wrong usage is refused before there is a connection. */
async function checkedInput(id: string | undefined, flags: DeadFlags): Promise<object> {
  const input = { ...filterOf(id, flags), all: flags.all };
  await asCommand(() => deliberateFilterOf(input));
  return input;
}

function noSuchLetter(id: string): CommandError {
  return new CommandError("rejected", `no dead letter matches the id ${quote(id)}: see "linefinder dead list"`);
}

function describe({ id, failedAt, type, key, command, error }: DeadLetter): string {
  const actor = [type, key, command].map((part) => /^[^\s"]+$/.test(part) ? part : JSON.stringify(part)).join(" ");
  return printable(
    `${id}  ${new Date(failedAt).toISOString()}  ${actor}  ${error.code}: ${shorten(error.message, 300)}`,
  );
}
