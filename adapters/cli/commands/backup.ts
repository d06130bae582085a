import { existsSync } from "node:fs";
import type { Command } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { backUp, type BackupOptions, type Copied } from "../../backups/backup.ts";
import { isDataFolder } from "../../backups/backup_folder.ts";
import { restore } from "../../backups/restore.ts";
import { DEFAULT_DATA, DEFAULT_LISTEN, readSettings, type Settings } from "../../config/settings.ts";
import { startEmbeddedServer } from "../../nats/embedded_server.ts";
import { findRunningServer } from "../../nats/server_process.ts";
import { stderrLog } from "../../stderr_log.ts";
import { amount, table } from "../operator_text.ts";
import { provideServer } from "../provide_server.ts";
import { type NatsFlags, withNatsFlags } from "../session.ts";
import { printable, printableJson } from "../terminal_text.ts";

interface BackupFlags extends NatsFlags {
  readonly data?: string;
  readonly replace?: boolean;
  readonly json?: boolean;
}

/** Adds `backup` and `restore`. */
export function addBackup(program: Command): void {
  const withFlags = (command: Command): Command =>
    withNatsFlags(
      command
        .option("--data <dir>", `the embedded server's folder (by default ${DEFAULT_DATA})`)
        .option("--json", "print {folder, streams}"),
      "the embedded one",
    );
  withFlags(
    program.command("backup")
      .summary("copy a namespace to a folder")
      .description("Copy a namespace to a new folder. Nodes may run: commands are stored, and wait until it is done.")
      .argument("<folder>", "a new or empty folder"),
  ).action(runBackup);
  withFlags(
    program.command("restore")
      .summary("bring a namespace back from a backup")
      .description("Bring a namespace back from a backup. Stop its nodes first.")
      .argument("<folder>", 'what "backup" or "nats stream backup" wrote, or a copy of a data folder')
      .option("--replace", "delete the namespace that is there, with all that has happened since the backup"),
  ).action(runRestore);
}

async function runBackup(folder: string, flags: BackupFlags): Promise<void> {
  const settings = await readSettings(flags);
  const { nats, data, listen = DEFAULT_LISTEN } = settings;
  if (data !== undefined && !isDataFolder(data)) {
    throw new UsageError(`${data} is not a data folder: give --data the folder that serve uses`);
  }
  // With no folder here, it looks for the embedded server where the other commands do.
  const server = nats ?? (data !== undefined || existsSync(DEFAULT_DATA) ? undefined : { url: `nats://${listen}` });
  const streams = await onServer({ ...settings, nats: server }, folder, backUp);
  report(flags, folder, streams, `The backup is in ${folder}.`);
}

async function runRestore(folder: string, flags: BackupFlags): Promise<void> {
  const settings = await readSettings(flags);
  const { replicas } = settings;
  const streams = await onServer(
    settings,
    folder,
    (options) => restore({ ...options, replicas, replace: flags.replace }),
  );
  report(flags, folder, streams, `Restored from ${folder}. Start the nodes.`);
}

/** Works on the named server, or on the data folder's own. If that is not running, it is started for the time. */
async function onServer(
  { nats, namespace, data, logLevel = "warn" }: Settings,
  folder: string,
  work: (options: BackupOptions) => Promise<Copied>,
): Promise<Copied> {
  const log = stderrLog(logLevel);
  if (nats !== undefined) {
    if (data !== undefined) throw new UsageError("data is for the embedded server: leave it out, or the NATS URL");
    return await work({ nats, namespace, folder, log });
  }
  const url = findRunningServer(data ?? DEFAULT_DATA);
  if (url !== undefined) return await work({ nats: { url }, namespace, folder, log });
  await provideServer({ data: data ?? DEFAULT_DATA });
  const server = await startEmbeddedServer({ data: data ?? DEFAULT_DATA, log });
  return await work({ nats: { url: server.url }, namespace, folder, log }).finally(() => server.stop());
}

function report({ json }: BackupFlags, folder: string, streams: Copied, closing: string): void {
  const rows = streams.map(({ stream, messages, bytes }) => [stream, amount(messages), amount(bytes)]);
  const text = [...table(["STREAM", ">MESSAGES", ">BYTES"], rows), printable(closing)].join("\n");
  console.log(json ? printableJson({ folder, streams }) : text);
}
