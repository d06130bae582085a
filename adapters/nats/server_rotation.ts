import type { NatsConnection } from "@nats-io/transport-node";
import type { Clock } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { leaveServer } from "./connection.ts";

/** How long one kind of operation may go unanswered before its server is left. It doubles while leaving does not help. */
const PATIENCE_MS = 3_000;
const MOST_PATIENCE_MS = 48_000;
/** Failures that are further apart than this are not one outage. */
const GAP_MS = 10_000;
const MOST_REMEMBERED = 8;

/**
 * Judges a server by what gets done through it. One that has lost its routes still answers pings, while no lease can
 * be renewed on it.
 */
export class ServerRotation {
  readonly #connection: NatsConnection;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #failing = new Map<string, { since: number; lastAt: number; patienceMs: number }>();
  /** A server that is cut off stops naming its peers, and the client then forgets those that it was not given. */
  #remembered: string[] = [];

  constructor(connection: NatsConnection, clock: Clock, log: Log) {
    this.#connection = connection;
    this.#clock = clock;
    this.#log = log;
    this.rememberServers();
  }

  /** Call it whenever the client's list of servers may have changed. */
  rememberServers(): void {
    const listed = this.#connection.getServers().map(({ listen }) => listen);
    this.#remembered = [...new Set([...listed, ...this.#remembered])].slice(
      0,
      Math.max(MOST_REMEMBERED, listed.length),
    );
  }

  /** JetStream has answered an operation of this kind, if only to refuse it. */
  answered(operation: string): void {
    this.#failing.delete(operation);
  }

  /** An operation of this kind has got no answer from JetStream. */
  unanswered(operation: string, cause: string): void {
    const now = this.#clock.monotonic();
    let failing = this.#failing.get(operation);
    if (failing === undefined || now - failing.lastAt > GAP_MS) {
      failing = { since: now, lastAt: now, patienceMs: PATIENCE_MS };
      this.#failing.set(operation, failing);
    }
    failing.lastAt = now;
    if (now - failing.since < failing.patienceMs || this.#remembered.length < 2 || this.#connection.isClosed()) return;
    for (const each of this.#failing.values()) {
      each.since = now;
      each.patienceMs = Math.min(MOST_PATIENCE_MS, 2 * each.patienceMs);
    }
    const server = this.#connection.getServer();
    this.#log("warn", "JetStream does not answer through this NATS server; trying another", { server, cause });
    if (this.#connection.getServers().length < 2) this.#connection.setServers(this.#remembered);
    leaveServer(this.#connection);
  }
}
