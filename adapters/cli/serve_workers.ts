import { resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { systemClock } from "../../runtime/base/clock.ts";
import { toMilliseconds } from "../../runtime/base/duration.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { Settings } from "../config/settings.ts";
import { openTracedWorld } from "../connect.ts";
import { DEFAULT_HTTP, openHttp, openIngress } from "../http/open_http.ts";
import { ownModule } from "../own_module.ts";
import { SERVER_STOPPED, serverFor } from "../start.ts";
import { gatherMetrics, whyNotReady } from "../workers/group_health.ts";
import { WatchedFiles } from "../workers/watched_files.ts";
import { WorkerGroup } from "../workers/worker_group.ts";
import { WorkerProcess } from "../workers/worker_process.ts";
import type { StopSignal } from "./stop_signal.ts";

/** The flags of `serve` that make it run its nodes as child processes. */
export interface WorkerFlags {
  readonly workers?: number | undefined;
  readonly watch?: boolean | undefined;
}

const SCRIPT = fileURLToPath(ownModule("./worker_main", import.meta.url));
/** How long a worker may take to stop, beyond any `drain` in the settings. It may wait a minute for its successors to read. */
const STOPPING_MS = 90_000;

/** Runs each node in a worker. The embedded server and HTTP stay with this process, which runs no user's code. */
export async function serveWorkers(
  settings: Settings,
  { workers = 1, watch = false }: WorkerFlags,
  { asked, signal }: StopSignal,
  log: Log,
): Promise<void> {
  if (process.platform === "win32") throw new UsageError("--workers and --watch need Linux, macOS or WSL");
  const { actors = [], nats, data, listen, sync, ...shared } = settings;
  if (watch && actors.length === 0) throw new UsageError("--watch has no file to watch: name one with --actors");
  const stopMs = toMilliseconds(settings.drain ?? 0, "drain") + STOPPING_MS;
  await using parts = new AsyncDisposableStack();
  const http = parts.use(await openHttp(settings, log, DEFAULT_HTTP));
  const server = await serverFor({ nats, data, listen, sync }, parts, log, signal);

  const forWorkers = { ...shared, actors, nats: server.nats, http: "off", ingress: false };
  const files = new WatchedFiles(actors.map((path) => resolve(path)), systemClock);
  let announce = (): void => {};
  const group = new WorkerGroup({
    count: workers,
    spawn: (worker, hear) =>
      new WorkerProcess(SCRIPT, { worker, settings: forWorkers, watch }, (message) => {
        if (message.kind === "imports") files.add(message.path, message.stamp);
        if (message.kind === "loaded") files.forgetUnused();
        hear(message);
      }),
    patient: watch,
    onStart: () => announce(),
    clock: systemClock,
    log,
  });
  const served = {
    world: undefined as World | undefined,
    isAlive: () => true,
    whyNotReady: () => whyNotReady(group.places),
    metrics: () => gatherMetrics(group.places),
  };
  http?.site.attach(served);

  const stopping = new AbortController();
  const serverLost = new Promise<Error>((lost) => void server.exited?.then(() => lost(new Error(SERVER_STOPPED))));
  const over = Promise.race([asked.then(() => undefined), group.failed, serverLost]);
  group.start();
  const restarting = watch ? restartOnChange(group, files, stopMs, stopping.signal, log) : undefined;
  try {
    // The namespace can be opened only once a worker has made it.
    if (await Promise.race([group.firstStart.then(() => true), over.then(() => false)])) {
      const world = await openTracedWorld({ nats: server.nats, namespace: settings.namespace, log });
      served.world = world;
      parts.defer(() => world.broker.close());
      if (http !== undefined && settings.ingress) parts.use(openIngress(http, world, stopping.signal));
      const fields = {
        nats: server.url ?? `nats://${world.broker.connection.getServer()}`,
        console: http?.url,
        workers,
      };
      announce = () => {
        if (group.complete) log("info", "Linefinder is ready", fields);
      };
      announce();
    }
    const failure = await over;
    if (failure !== undefined) throw failure;
  } finally {
    stopping.abort();
    // Without their server, the workers have nothing to wait for.
    void serverLost.then(() => group.kill());
    await restarting;
    if (!await group.stop(stopMs)) process.exitCode = 1;
  }
}

/** All stop before any starts, so that old and new code never run side by side. Commands wait in NATS meanwhile. */
async function restartOnChange(
  group: WorkerGroup,
  files: WatchedFiles,
  stopMs: number,
  signal: AbortSignal,
  log: Log,
): Promise<void> {
  while (true) {
    const file = await files.nextChange(signal);
    if (file === undefined) return;
    log("info", "a file has changed; restarting", { file });
    await group.stop(stopMs);
    if (!signal.aborted) group.start();
  }
}
