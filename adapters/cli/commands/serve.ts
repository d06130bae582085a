import type { Command } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { DEFAULT_DATA, DEFAULT_LISTEN, readSettings, type SettingFlags } from "../../config/settings.ts";
import { DEFAULT_HTTP } from "../../http/open_http.ts";
import { launch } from "../../start.ts";
import { stderrLog } from "../../stderr_log.ts";
import { outliveStrayErrors, watchTurns } from "../../watchdog/guard_process.ts";
import { loadActorFiles } from "../actor_files.ts";
import { repeated, wholeNumber } from "../flag_values.ts";
import { word } from "../operator_text.ts";
import { provideServer } from "../provide_server.ts";
import { serveWorkers, type WorkerFlags } from "../serve_workers.ts";
import { withNatsFlags } from "../session.ts";
import { listenForStop } from "../stop_signal.ts";

type ServeFlags = SettingFlags & WorkerFlags;

/** Far more than a machine has use for, so that a slip of the hand starts no thousand processes. */
const MOST_WORKERS = 256;

/** Adds `serve`. */
export function addServe(program: Command): void {
  const command = program.command("serve")
    .summary("run a node")
    .description("Run a node until Ctrl-C or SIGTERM. Start another on the same NATS server to share the work.")
    .option("--actors <file>", "serve every actor type that this file exports; repeatable", repeated)
    .option("--data <dir>", `the embedded server's folder (by default ${DEFAULT_DATA})`)
    .option("--listen <host:port>", `the embedded server's loopback address (by default ${DEFAULT_LISTEN})`)
    .option("--http <host:port|off>", `the console, metrics and health checks (by default ${DEFAULT_HTTP})`)
    .option("--ingress", "also take commands, and give states, over HTTP on that address")
    .option(
      "--workers <n>",
      "run this many nodes, each in a process that is restarted if it dies",
      wholeNumber(1, MOST_WORKERS),
    )
    .option("--watch", "restart when an actors file changes, or a file that it imports");
  withNatsFlags(command, "it starts the embedded one").allowExcessArguments().action((flags: ServeFlags) => {
    const [stray] = command.args;
    if (stray === undefined) return serve(flags);
    throw new UsageError(`serve takes only flags: for a file of actors, give --actors ${word(stray)}`);
  });
}

async function serve(flags: ServeFlags): Promise<void> {
  const { asked, signal } = listenForStop();
  const { actors = [], logLevel, ...settings } = await readSettings(flags);
  const log = stderrLog(logLevel);
  const embedded = settings.nats === undefined
    ? { data: settings.data ?? DEFAULT_DATA, listen: settings.listen ?? DEFAULT_LISTEN }
    : {};
  if (settings.nats === undefined) await provideServer({ data: embedded.data, signal });
  if (flags.workers !== undefined || flags.watch) {
    await serveWorkers({ ...settings, ...embedded, actors, logLevel }, flags, { asked, signal }, log);
    return;
  }
  const options = { ...settings, ...embedded, ...await loadActorFiles(actors), log, defaultHttp: DEFAULT_HTTP };
  outliveStrayErrors(log);
  await using running = await launch(options, signal, (node) => watchTurns(node, log));
  log("info", "Linefinder is ready", { nats: running.url, console: running.httpUrl });
  await Promise.race([asked, running.closed]);
}
