import type { NatsConnection } from "@nats-io/transport-node";
import type { Clock } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { leaveServer } from "./connection.ts";

/** What is done through a server. Documents hold the leases, without which a node can do nothing. */
export type Operation = "open" | "load" | "save" | "append" | "last";

/** How long one kind of operation may go unanswered before its server is left. */
const PATIENCE_MS = 3_000;
/** One stream that is missing must not keep the others on the move, so for streams the patience doubles up to this. */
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
  readonly #failing = new Map<Operation, { since: number; lastAt: number; patienceMs: number }>();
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
  answered(operation: Operation): void {
    this.#failing.delete(operation);
  }

  /** An operation of this kind, begun at that monotonic time, has got no answer from JetStream. */
  unanswered(operation: Operation, startedAt: number, cause: string): void {
    const now = this.#clock.monotonic();
    const failing = this.#failing.get(operation);
    if (failing === undefined || now - failing.lastAt > GAP_MS) {
      // One failure is never enough, since it may have been this process that stalled.
      this.#failing.set(operation, { since: startedAt, lastAt: now, patienceMs: PATIENCE_MS });
      return;
    }
    failing.lastAt = now;
    if (now - failing.since < failing.patienceMs || this.#remembered.length < 2 || this.#connection.isClosed()) return;
    for (const [kind, each] of this.#failing) {
      each.since = now;
      if (kind === "append" || kind === "last") each.patienceMs = Math.min(MOST_PATIENCE_MS, 2 * each.patienceMs);
    }
    const server = this.#connection.getServer();
    this.#log("warn", "JetStream does not answer through this NATS server; trying another", { server, cause });
    if (this.#connection.getServers().length < 2) this.#connection.setServers(this.#remembered);
    leaveServer(this.#connection);
  }
}
