import type { ErrorsList } from "../../runtime/jobs/load_policy.ts";
import { loadRun, type RunOptions } from "../../runtime/jobs/load_run.ts";
import type { Run } from "../../runtime/jobs/run.ts";
import type { Source } from "../../runtime/jobs/source.ts";
import type { World } from "../../runtime/wire/world.ts";
import { ErrorsFile } from "../exports/errors_file.ts";
import type { LoadOptions } from "./load_options.ts";
import { actorOf, describeMapping, rowCommands } from "./row_commands.ts";

/** Loads sources as the options of `linefinder load` say, and closes them. See {@link loadRun}. */
export function runLoad(
  world: World,
  sources: readonly Source[],
  options: LoadOptions & RunOptions,
): Promise<Run | undefined> {
  return loadRun(world, sources, {
    ...options,
    mapping: {
      actor: actorOf(options),
      description: describeMapping(options),
      mapper: (commands) => rowCommands(options, commands),
    },
    errors: options.errors === undefined ? undefined : errorsFileAt(options.errors),
  });
}

function errorsFileAt(path: string): ErrorsList {
  return {
    async check() {
      await (await ErrorsFile.open(path)).discard();
    },
    async write(rows) {
      const errors = await ErrorsFile.open(path);
      try {
        for await (const { source, asOf, cause, ...row } of rows) await errors.add({ source, asOf, row, cause });
        await errors.close();
      } finally {
        await errors.discard();
      }
    },
  };
}
