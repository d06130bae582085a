import { systemClock } from "../../runtime/base/clock.ts";
import type { RowBody } from "../../runtime/jobs/load_policy.ts";
import type { Source } from "../../runtime/jobs/source.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { withStallLimit } from "../../runtime/jobs/stall_limit.ts";
import { ErrorsFile } from "../exports/errors_file.ts";
import type { LoadOptions } from "./load_options.ts";
import { rowCommands } from "./row_commands.ts";

/** Hears what a load would do. */
export interface DryRunListener {
  onCommand(command: RowBody): void;
  /** Follows the commands of each batch of rows. Reading waits for what it returns. */
  onBatchEnd(): Promise<void> | void;
  onRefusal(source: string, line: number | string, cause: string): void;
}

/** What a dry run found. `failures` has a line for each source that could not be read to its end. */
export interface DryRun {
  refused: number;
  readonly failures: string[];
}

/** Reads sources side by side as a load would, sends nothing, and closes them. It needs no NATS. */
export async function dryRun(
  sources: readonly Source[],
  options: LoadOptions & { readonly asOf?: number | undefined },
  listener: DryRunListener,
): Promise<DryRun> {
  const { maxErrors = Infinity } = options;
  const errors = options.errors === undefined ? undefined : await ErrorsFile.open(options.errors);
  const found: DryRun = { refused: 0, failures: [] };
  const read = async (source: Source): Promise<void> => {
    const toCommand = rowCommands(options);
    const plan = await source.plan();
    for await (const { rows } of source.read(plan)) {
      for (let index = 0; index < rows.length && found.refused <= maxErrors; index++) {
        const row = rows[index]!;
        const mapped = toCommand(row);
        if ("body" in mapped) {
          listener.onCommand(mapped);
          continue;
        }
        found.refused++;
        listener.onRefusal(source.name, row.line, mapped.refused);
        await errors?.add({ source: source.name, asOf: options.asOf ?? plan.asOf, row, cause: mapped.refused });
      }
      await listener.onBatchEnd();
      if (found.refused > maxErrors) return;
    }
  };
  await Promise.all(sources.map(async (source) => {
    await read(withStallLimit(source, options, systemClock, new AbortController().signal))
      .catch((error) => found.failures.push(sourceError(source.name, error).message));
    await source.close();
  }));
  await errors?.close();
  return found;
}
