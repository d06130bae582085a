import type { Command } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { type Exported, type ExportOptions, exportSource } from "../../exports/export_rows.ts";
import { exportRun } from "../../jobs/export_run.ts";
import { sourceToExport } from "../../jobs/job_work.ts";
import type { LoadOptions } from "../../jobs/load_options.ts";
import { wholeNumber } from "../flag_values.ts";
import { counted } from "../operator_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { withDatabaseFlags } from "../source_flags.ts";
import { printable, printableJson } from "../terminal_text.ts";

interface ExportFlags extends NatsFlags, Omit<LoadOptions, "sources"> {
  readonly out: string;
  readonly run?: string;
  readonly rowsPerFile?: number;
  readonly json?: boolean;
}

/** Adds `export`. */
export function addExport(program: Command): void {
  const command = program.command("export")
    .summary("write a query or a run's outcomes to a file")
    .description("Write a database's table or query, or a run's outcomes. Each file appears whole or not at all.")
    .argument("[source]", "a SQLite file or a database URL")
    .option("--run <name>", "export this run's outcomes, and no database")
    .requiredOption("--out <file>", "the file to write; a name that ends in .gz is gzipped")
    .option("--format <format>", "csv, tsv, jsonl or xml (by default the extension tells)")
    .option("--rows-per-file <count>", "split the output into numbered files", wholeNumber(1))
    .option("--json", "print {rows, files}");
  withDatabaseFlags(withNatsFlags(command)).action(async (spec: string | undefined, flags: ExportFlags) => {
    if ((spec === undefined) === (flags.run === undefined)) {
      throw new UsageError("say what to export: give either a database or --run NAME");
    }
    const options = { path: flags.out, format: flags.format, rowsPerFile: flags.rowsPerFile };
    const { rows, files } = await (spec === undefined ? ofRun(flags, options) : ofDatabase(spec, flags, options));
    const where = files.length === 1 ? files[0] : `${files[0]} to ${files.at(-1)}`;
    console.log(flags.json ? printableJson({ rows, files }) : printable(`${counted(rows, "row")} in ${where}`));
  });
}

async function ofRun(flags: ExportFlags, options: ExportOptions): Promise<Exported> {
  await using session = await openSession(flags);
  return await exportRun(session.world, flags.run!, options);
}

async function ofDatabase(spec: string, flags: ExportFlags, options: ExportOptions): Promise<Exported> {
  const source = await sourceToExport(spec, flags);
  return await exportSource(source, options).finally(() => source.close());
}
