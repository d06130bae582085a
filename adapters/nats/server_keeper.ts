import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { DISK_ERROR, freeBytes, LEAST_FREE_BYTES, storeLimit } from "./disk.ts";
import { followLog, launchServer, type ServerProcess } from "./server_process.ts";

/** The server's configuration, for a port (-1 for any) and a `max_file_store`. */
export type Configure = (port: number, limitBytes: number) => string;

const POLL_MS = 250;
const REMIND_MS = 60_000;
/** An exhausted quota looks like free room, so only the next write tells. */
const RESTART_PAUSE_MS = 1_000;
const STORE_ERROR = /resource limits exceeded for server/;

/**
 * Keeps the embedded server working through a full disk. After one failed write a stream takes no more until its server
 * is restarted, and `max_file_store` follows the room that there was at the start. So once there is room again, this
 * starts the server anew, on the same port.
 */
export class ServerKeeper {
  readonly #data: string;
  readonly #log: Log;
  #remindAt = 0;

  constructor(data: string, log: Log) {
    this.#data = data;
    this.#log = log;
  }

  /** Does something that writes to the folder, as soon as the disk has room for it. */
  async withRoom<T>(action: () => Promise<T>, signal: AbortSignal): Promise<T> {
    while (!signal.aborted) {
      try {
        if (!this.#isFull()) return await action();
      } catch (error) {
        if (!DISK_ERROR.test(messageOf(error)) && !this.#isFull()) throw error;
      }
      this.#remind();
      await sleep(systemClock, POLL_MS, signal);
    }
    throw new UsageError(`the disk that holds ${this.#data} is full: free ${LEAST_FREE_BYTES / 2 ** 20} MiB or more`);
  }

  /** Starts the server. What it gives stands for each of the processes that follow one another. */
  async start(folder: string, port: number, configure: Configure, signal: AbortSignal): Promise<ServerProcess> {
    let marginBytes = 0;
    const launch = async (): Promise<ServerProcess> => {
      const limit = storeLimit(folder);
      marginBytes = limit.marginBytes;
      const launched = await launchServer(folder, configure(port, limit.limitBytes), () => this.#isFull());
      if (this.#remindAt > 0) this.#log("warn", "the disk has room again, and work goes on", { folder: this.#data });
      this.#remindAt = 0;
      return launched;
    };
    let server = await this.withRoom(launch, signal);
    port = Number(new URL(server.url).port);
    const stopping = new AbortController();
    const keep = async (): Promise<unknown> => {
      while (await this.#needsRestart(folder, server, marginBytes, stopping.signal)) {
        await server.stop();
        server = await this.withRoom(launch, stopping.signal);
      }
      await server.stop();
      return await server.exited;
    };
    const exited = keep().catch(async (error) => {
      if (!stopping.signal.aborted) this.#log("error", "the embedded server cannot go on", { cause: messageOf(error) });
      await server.stop();
      return messageOf(error);
    });
    return {
      url: server.url,
      get pid(): number {
        return server.pid;
      },
      exited,
      async stop(): Promise<void> {
        stopping.abort();
        await exited;
      },
    };
  }

  /** Watches one process. Gives `false` when it is to be stopped, or has ended for another reason than the disk. */
  async #needsRestart(folder: string, server: ServerProcess, marginBytes: number, stop: AbortSignal): Promise<boolean> {
    const ended = new AbortController();
    void server.exited.then(() => ended.abort());
    const over = AbortSignal.any([stop, ended.signal]);
    const newLines = followLog(folder);
    let broken = false;
    let atLimit = false;
    for (const startedAt = systemClock.monotonic();; await sleep(systemClock, POLL_MS, over)) {
      if (stop.aborted) return false;
      const lines = newLines();
      const free = freeBytes(folder);
      // On a full disk the server may be unable to log, but it logs again at each write that it refuses.
      broken ||= DISK_ERROR.test(lines);
      atLimit ||= STORE_ERROR.test(lines);
      if (ended.signal.aborted) return broken || free < LEAST_FREE_BYTES;
      if (broken || STORE_ERROR.test(lines) || free === 0) this.#remind();
      // A store that has merely grown to its limit must not be given the margin too.
      const neededBytes = broken ? LEAST_FREE_BYTES : atLimit ? LEAST_FREE_BYTES + 2 * marginBytes : Infinity;
      if (free >= neededBytes && systemClock.monotonic() > startedAt + RESTART_PAUSE_MS) return true;
    }
  }

  #isFull(): boolean {
    return freeBytes(this.#data) < LEAST_FREE_BYTES;
  }

  #remind(): void {
    if (systemClock.monotonic() < this.#remindAt) return;
    this.#remindAt = systemClock.monotonic() + REMIND_MS;
    const fields = { folder: this.#data, freeBytes: freeBytes(this.#data) };
    this.#log("error", "the disk that holds the data folder is full; work goes on when there is room", fields);
  }
}
