import process from "node:process";
import { type Command, Option } from "commander";
import { CommandError, type ErrorCode, UsageError } from "../../../runtime/base/errors.ts";
import { quote, shorten } from "../../../runtime/base/text.ts";
import { type DeadFilter, dropDead, listDead, retryDead } from "../../../runtime/client/dead_letters.ts";
import type { DeadLetter } from "../../../runtime/wire/dead_letter.ts";
import { wholeNumber } from "../flag_values.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, tell } from "../terminal_text.ts";

interface DeadFlags extends NatsFlags, Omit<DeadFilter, "id"> {
  readonly all?: boolean;
  readonly limit?: number;
  readonly json?: boolean;
}

const CODES: readonly ErrorCode[] = [
  "failed",
  "rejected",
  "bad_input",
  "bad_key",
  "bad_header",
  "bad_subject",
  "unknown_type",
  "unknown_command",
  "too_large",
  "unavailable",
];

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
    .addOption(new Option("--code <code>", "only this error").choices(CODES));
}

async function list(id: string | undefined, flags: DeadFlags): Promise<void> {
  await using session = await openSession(flags);
  let count = 0;
  for await (const { letter } of listDead(session.world, filterOf(id, flags))) {
    const line = flags.json ? printableJson(letter) : describe(letter);
    // Waiting for each write keeps a slow reader from piling the whole list up in memory.
    await new Promise((written) => process.stdout.write(`${line}\n`, written));
    if (++count === flags.limit) break;
  }
  if (count > 0) return;
  if (id !== undefined) throw noSuchLetter(id);
  if (!flags.json) tell("No dead letters.");
}

async function retry(id: string | undefined, flags: DeadFlags): Promise<void> {
  const filter = deliberateFilter("retry", id, flags);
  await using session = await openSession(flags);
  const { retried, kept } = await retryDead(session.world, filter);
  if (id !== undefined && retried + kept === 0) throw noSuchLetter(id);
  console.log(flags.json ? JSON.stringify({ retried, kept }) : `${retried} retried`);
  if (kept === 0) return;
  tell(`linefinder: kept ${kept} that never were a readable command: send them anew, and drop the letters`);
  process.exitCode = 1;
}

async function drop(id: string | undefined, flags: DeadFlags): Promise<void> {
  const filter = deliberateFilter("drop", id, flags);
  await using session = await openSession(flags);
  const dropped = await dropDead(session.world, filter);
  if (id !== undefined && dropped === 0) throw noSuchLetter(id);
  console.log(flags.json ? JSON.stringify({ dropped }) : `${dropped} dropped`);
}

function filterOf(id: string | undefined, { type, key, command, code }: DeadFlags): DeadFilter {
  return { id, type, key, command, code };
}

/** An empty filter matches everything, so it takes `--all`. An empty value, as from an unset variable, still filters. */
function deliberateFilter(verb: string, id: string | undefined, flags: DeadFlags): DeadFilter {
  const filter = filterOf(id, flags);
  const narrowed = Object.values(filter).some((value) => value !== undefined);
  if (narrowed !== (flags.all ?? false)) return filter;
  throw new UsageError(
    narrowed
      ? "--all means every dead letter: leave it out, or leave out the id and the filters"
      : `say which dead letters to ${verb}: an id, --type, --key, --command or --code, or --all`,
  );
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
