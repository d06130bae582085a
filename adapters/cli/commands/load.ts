import process from "node:process";
import { type Command, Option } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { randomName } from "../../../runtime/base/random.ts";
import { badRowsOf } from "../../../runtime/jobs/load_run.ts";
import { type Run, type RunView, viewOf } from "../../../runtime/jobs/run.ts";
import type { Source } from "../../../runtime/jobs/source.ts";
import { PRIORITY_NAMES } from "../../../runtime/scheduling/priority.ts";
import type { World } from "../../../runtime/wire/world.ts";
import { dryRun } from "../../jobs/dry_run.ts";
import type { LoadOptions } from "../../jobs/load_options.ts";
import { sourcesOf } from "../../jobs/row_commands.ts";
import { runLoad } from "../../jobs/run_load.ts";
import { commandLine } from "../dry_run_text.ts";
import { duration, time, wholeNumber } from "../flag_values.ts";
import { amount } from "../operator_text.ts";
import { badRowLine, failureLines, reportLines, showProgress } from "../run_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { withDatabaseFlags, withFileFlags } from "../source_flags.ts";
import { listenForStop } from "../stop_signal.ts";
import { printable, printableJson, printableJsonLines, tell } from "../terminal_text.ts";

interface LoadFlags extends NatsFlags, LoadOptions {
  readonly run?: string;
  readonly asOf?: number;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** How many bad rows are printed. `--errors` lists them all. */
const SHOWN_ROWS = 20;

/** Adds `load`. */
export function addLoad(program: Command): void {
  const command = program.command("load")
    .summary("send a command for each row of files and databases")
    .description("Send a command for each row, from all sources at once. Wait for the outcomes, and print the totals.")
    .argument("<source...>", "a file, a quoted pattern, a database URL, or - for standard input");
  withNatsFlags(command)
    .option("--json", "print the totals as JSON")
    .optionsGroup("Rows:")
    .option("--actor <type>", "the actor type (by default subscriber)")
    .option("--key <column>", "the column that holds the key (by default msisdn)")
    .option("--command <name>", "the command for every row")
    .option("--command-column <column>", "the column that holds each row's command")
    .option("--as-of <time>", "when the rows were decided (by default a file's time, or a query's start)", time)
    .option("--issued-at-column <column>", "the column that holds each row's own time of decision")
    .option("--time-zone <zone>", "of that column's times, if they name none (by default UTC)")
    .option("--dry-run", "send nothing, and print each row's {key, command, input}")
    .optionsGroup("The run:")
    .option("--run <name>", "names the run; the same name resumes it, and no row takes effect twice")
    .option("--errors <file>", "list the bad rows in a file that can be fixed and loaded")
    .option("--max-errors <count>", "stop sending when more rows than this are bad", wholeNumber(0))
    .option("--mark <column>", "write each row's outcome to this column of its table")
    .addOption(
      new Option("--outcomes <which>", "to store for export, by default all").choices(["all", "problems"]),
    )
    .addOption(new Option("--priority <priority>", "of its commands, by default low").choices(PRIORITY_NAMES))
    .option("--outstanding <count>", "unfinished rows for each source (by default 20000)", wholeNumber(1, 200_000))
    .option("--stall-after <duration>", "give a source up when it is silent this long (by default 10m)", duration);
  withFileFlags(withDatabaseFlags(command)).action(async (specs: string[], given: Omit<LoadFlags, "sources">) => {
    const onNotice = (message: string): void => tell(printable(message));
    const flags = { ...given, sources: specs, onNotice };
    if (flags.issuedAtColumn !== undefined && flags.asOf !== undefined) {
      throw new UsageError("give either --as-of, for all the rows, or --issued-at-column");
    }
    if (flags.issuedAtColumn === undefined && flags.timeZone !== undefined) {
      throw new UsageError("--time-zone is the zone of --issued-at-column: give that too, or leave it out");
    }
    const sources = await sourcesOf(flags, onNotice);
    process.exitCode = await (flags.dryRun ? printDryRun : load)(sources, flags);
  });
}

async function load(sources: Source[], flags: LoadFlags): Promise<number> {
  await using session = await openSession(flags);
  const { world } = session;
  const { signal, asked } = listenForStop();
  const name = flags.run ?? `load-${randomName(world.random).slice(0, 8)}`;
  let run: Run;
  {
    using progress = showProgress();
    // Until the run has started there is nothing to put in order.
    const quit = (): void => {
      asked.then((code) => process.exit(code));
    };
    signal.addEventListener("abort", quit);
    const onStart = (view: () => RunView): void => {
      signal.removeEventListener("abort", quit);
      progress.watch(view, `To resume this run after an interruption, add --run ${name}`);
    };
    run = (await runLoad(world, sources, { ...flags, run: name, signal, onStart }))!;
  }
  const view = viewOf(run, world.clock.now());
  const failures = failureLines(view);
  const begun = run.sources.some(({ plan }) => plan !== undefined);
  if (!signal.aborted) await printBadRows(world, run, view, flags);
  if (flags.json) console.log(printableJson(view));
  else if (begun) console.log(reportLines(view).join("\n"));
  for (const line of failures) tell(`linefinder: ${line}`);
  if (begun && view.status !== "done" && view.status !== "cancelled") {
    const tooMany = view.failed + view.refused > (flags.maxErrors ?? Infinity);
    const reason = tooMany ? "More rows were bad than --max-errors allows. " : "";
    tell(printable(`${reason}To go on from here, give the command again with --run ${name}`));
  }
  if (signal.aborted) return await asked;
  return failures.length > 0 ? 2 : view.status === "done" && view.failed + view.refused === 0 ? 0 : 1;
}

async function printBadRows(world: World, run: Run, view: RunView, flags: LoadFlags): Promise<void> {
  let shown = 0;
  for await (const { source, line, cause } of badRowsOf(world, run)) {
    tell(badRowLine(source, line, cause));
    if (++shown === SHOWN_ROWS) break;
  }
  printRest(view.failed + view.refused - shown, flags);
  if (view.failed > 0) tell('The failed commands are dead letters: see "linefinder dead list".');
}

function printRest(count: number, { errors }: LoadFlags): void {
  if (count <= 0) return;
  tell(`... and ${amount(count)} more bad rows. ${errors ?? "--errors FILE"} lists them all.`);
}

async function printDryRun(sources: Source[], flags: LoadFlags): Promise<number> {
  let shown = 0;
  let lines = "";
  const { refused, failures } = await dryRun(sources, flags, {
    onCommand(command) {
      lines += commandLine(command);
    },
    onBatchEnd() {
      const text = printableJsonLines(lines);
      lines = "";
      return new Promise((written) => process.stdout.write(text, () => written()));
    },
    onRefusal(source, line, cause) {
      if (shown++ < SHOWN_ROWS) tell(badRowLine(source, line, cause));
    },
  });
  printRest(refused - SHOWN_ROWS, flags);
  for (const line of failures) tell(`linefinder: ${printable(line)}`);
  return failures.length > 0 ? 2 : refused > 0 ? 1 : 0;
}
