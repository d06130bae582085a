import type { NatsConnection } from "@nats-io/transport-node";
import { systemClock } from "../../runtime/base/clock.ts";
import { deferred } from "../../runtime/base/deferred.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";

const RENEW_MS = 250;
/** A backup that dies holds nothing up for longer than this. */
const LAPSE_MS = 3_000;
const HOLD = "hold";
const RELEASE = "release";

/** Asks the nodes to hold their commits back, until the result is disposed of. */
export function holdCommits(connection: NatsConnection, subjects: Subjects): Disposable {
  const say = (word: string): void => {
    if (!connection.isClosed()) connection.publish(subjects.of("backup"), word);
  };
  say(HOLD);
  const timer = setInterval(say, RENEW_MS, HOLD);
  return {
    [Symbol.dispose](): void {
      clearInterval(timer);
      say(RELEASE);
    },
  };
}

/**
 * Holds a node's commits back while a backup asks for it. Streams are copied one by one, and they fit together only if no journal moves meanwhile. The
 * backup checks that none did, so a node that misses the word costs it an attempt, and never its correctness.
 */
export class CommitHold {
  readonly #log: Log;
  #held: PromiseWithResolvers<void> | undefined;
  #cancelLapse: (() => void) | undefined;

  constructor(connection: NatsConnection, subjects: Subjects, log: Log) {
    this.#log = log;
    connection.subscribe(subjects.of("backup"), {
      callback: (error, message) => {
        if (!error && message.string() === HOLD) this.#hold();
        else this.#release();
      },
    });
    void connection.closed().then(() => this.#release());
  }

  /** While commits are held, what resolves once they may go on. */
  get released(): Promise<void> | undefined {
    return this.#held?.promise;
  }

  #hold(): void {
    if (this.#held === undefined) this.#log("info", "commits wait while a backup is made");
    this.#held ??= deferred();
    this.#cancelLapse?.();
    this.#cancelLapse = systemClock.after(LAPSE_MS, () => this.#release());
  }

  #release(): void {
    this.#cancelLapse?.();
    this.#held?.resolve();
    this.#held = undefined;
  }
}
