import { type Command, Option } from "commander";
import { countActors, listPages, type Selection } from "../../../runtime/client/listing.ts";
import type { HistoryEntry } from "../../../runtime/wire/queries.ts";
import type { World } from "../../../runtime/wire/world.ts";
import type { Cell } from "../../exports/export_formats.ts";
import { exportRows } from "../../exports/export_rows.ts";
import { parseConditions } from "../../where_conditions.ts";
import { duration, repeated, wholeNumber } from "../flag_values.ts";
import { type ActorFlags, print, withActor, withSession } from "../one_actor.ts";
import { asCommand, counted, moment, word } from "../operator_text.ts";
import { withNatsFlags } from "../session.ts";
import { listenForStop } from "../stop_signal.ts";
import { printable, printableJson, printLines, tell } from "../terminal_text.ts";

interface ListFlags extends ActorFlags {
  readonly where?: readonly string[];
  readonly prefix?: string;
  readonly waitingFor?: string;
  readonly count?: boolean;
  readonly out?: string;
}

/** Adds `list`, `watch`, `result` and `history`. */
export function addAsking(program: Command): void {
  const list = program.command("list")
    .summary("print a type's actors and their states")
    .description("Print each actor of a type that has a stored state, once, in no particular order.")
    .argument("<type>", "the actor type, such as subscriber")
    .option("--where <path=value>", "only states with this value at this dotted path; it may be repeated", repeated)
    .option("--prefix <text>", "only keys that start with this")
    .option("--waiting-for <signal>", "only actors whose handler waits for this signal")
    .addOption(new Option("--count", "print only how many there are").conflicts("out"))
    .option("--out <file>", "write a .csv, .tsv, .jsonl or .xml file with the columns key and state")
    .option("--json", "print {key, state} on a line for each, or {count}, or {rows, files}");
  withNatsFlags(list).action(async (type: string, flags: ListFlags) => {
    const whereTyped = await asCommand(() => parseConditions(flags.where ?? [], "--where"));
    const filter = { whereTyped, prefix: flags.prefix, waitingFor: flags.waitingFor };
    await withSession(flags, [type, "any"], ({ world }) => asCommand(() => printList(world, { type, filter }, flags)));
  });

  const watch = withActor(program.command("watch"))
    .summary("print an actor's state as it changes")
    .description("Print an actor's state, and then a line for each committed change, until Ctrl-C.")
    .option("--json", "also print a failure, as {error: {code, message}}");
  withNatsFlags(watch).action((type: string, key: string, flags: ActorFlags) =>
    withSession(flags, [type, key], async ({ client }) => {
      const { signal } = listenForStop();
      for await (const state of client.watch(type, key, { signal })) await printLines([printableJson(state)]);
    })
  );

  const result = withActor(program.command("result"))
    .summary("wait for the result of a command that was given an id")
    .description("Wait until the command that was sent with this id has ended, and print its result as JSON.")
    .argument("<id>", "the id that it was sent with")
    .option("--timeout <duration>", "how long to wait (by default 2m)", duration)
    .option("--json", "print the result on one line, or {error: {code, message}}");
  withNatsFlags(result).action((type: string, key: string, id: string, flags: ActorFlags & { timeout?: number }) =>
    withSession(flags, [type, key], async ({ client }) => print(await client.result(type, key, id, flags), flags))
  );

  const history = withActor(program.command("history"))
    .description("print how an actor's commands have ended, newest first")
    .option("--limit <count>", "stop after this many", wholeNumber(1))
    .option("--json", "print JSON, one ending a line");
  withNatsFlags(history).action((type: string, key: string, flags: ActorFlags & { limit?: number }) =>
    withSession(flags, [type, key], async ({ client }) => {
      let count = 0;
      for await (const entry of client.history(type, key)) {
        await printLines([flags.json ? printableJson(entry) : describe(entry)]);
        if (++count === flags.limit) break;
      }
      if (count === 0 && !flags.json) tell("No command has ended within the time that this type's history is kept.");
    })
  );
}

async function printList(world: World, selection: Selection, { count, out, json }: ListFlags): Promise<void> {
  if (count) {
    const count = await countActors(world, selection);
    console.log(json ? JSON.stringify({ count }) : String(count));
  } else if (out !== undefined) {
    const { rows, files } = await exportRows(["key", "state"], rowsOf(world, selection), { path: out });
    console.log(json ? printableJson({ rows, files }) : printable(`${counted(rows, "row")} in ${files[0]}`));
  } else {
    let any = false;
    for await (const items of listPages(world, selection)) {
      any = true;
      await printLines(
        items.map((item) => json ? printableJson(item) : `${printable(word(item.key))}  ${printableJson(item.state)}`),
      );
    }
    if (!any && !json) tell("No actor matches.");
  }
}

async function* rowsOf(world: World, selection: Selection): AsyncGenerator<Cell[][]> {
  for await (const items of listPages(world, selection)) yield items.map(({ key, state }) => [key, state as Cell]);
}

function describe({ at, command, status, code, id, run }: HistoryEntry): string {
  const ending = code === undefined || code === status ? status : `${status} (${code})`;
  const parts = [moment(at), command, ending, `id ${word(id)}`, ...run === undefined ? [] : [`run ${word(run)}`]];
  return printable(parts.join("  "));
}
