import type { Command } from "../actor/command.ts";
import type { Failure } from "../base/errors.ts";
import { shorten } from "../base/text.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import { type Outcome, type Status, statusOfOutcome } from "../wire/replies.ts";
import type { Parts } from "./parts.ts";

/** The codes of a command that never reached its handler. */
const REFUSALS: readonly Failure["code"][] = [
  "bad_subject",
  "bad_key",
  "bad_header",
  "bad_input",
  "unknown_type",
  "unknown_command",
];

/** Gives each command its one ending: the reply, the outcome, the dead letter and the counts, all in one commit. */
export class Endings {
  readonly #parts: Pick<Parts, "host" | "partition" | "unfinished" | "ids" | "producers" | "outbox">;

  constructor(parts: Pick<Parts, "host" | "partition" | "unfinished" | "ids" | "producers" | "outbox">) {
    this.#parts = parts;
  }

  /** Ends a command that was accepted. `stale` marks one that its own handler superseded. */
  end(command: Command, outcome: Outcome, stale = false): void {
    this.#parts.unfinished.end(command);
    this.announce(command, outcome, stale);
  }

  /** Ends a command that did not run, with no outcome of its own: a repeat, or one that has become a timer. */
  acknowledge(command: Command, outcome: Outcome): void {
    this.#parts.unfinished.end(command);
    this.#tellSender(command, outcome, statusOfOutcome(outcome), false);
  }

  /** Tells everyone who should know how a command ended. */
  announce(command: Command, outcome: Outcome, stale = false): void {
    const { host, outbox } = this.#parts;
    const status = statusOfOutcome(outcome);
    this.#tellSender(command, outcome, status, stale);
    const served = host.types.get(command.type);
    if (served !== undefined) served.meter[status]++;
    if (served?.type.definition.outcomes) {
      outbox.parcel.outcomes.push([
        host.subjects.of("out", command.type, status),
        this.#json(command, outcome, status),
      ]);
    }
    if (typeof outcome === "string" || status === "superseded") return;
    // A caller that is refused has been told, and nothing has happened that an operator must look at.
    const called = command.options.call || command.options.reply !== undefined;
    if (!called || !REFUSALS.includes(outcome.code)) outbox.parcel.letters.push(this.#letter(command, outcome));
  }

  #tellSender(command: Command, outcome: Outcome, status: Status, stale: boolean): void {
    const { host, ids, producers, outbox } = this.#parts;
    const { type, key, name, producer, serial, options: { id, repeat, reply, call, report } } = command;
    if (id !== undefined && !repeat) ids.record(type, key, id, outcome, host.clock.now());
    if (reply !== undefined) outbox.parcel.replies.push([reply, outcome]);
    if (producer === undefined) return;
    if (call) outbox.parcel.results.push([producer, [serial, outcome]]);
    if (report === undefined) return;
    const counts = producers.edit(producer);
    counts[status]++;
    if (stale) counts.stale++;
    if (typeof outcome !== "string") {
      outbox.parcel.reports.push([producer, [serial, key, shorten(name, 80), status, outcome]]);
    } else if (report === "all") outbox.parcel.reports.push([producer, [serial, key, name, status]]);
  }

  #json({ type, key, name, origin, options }: Command, outcome: Outcome, status: Status): string {
    const id = options.origin === undefined && options.id !== undefined
      ? options.id
      : `${this.#parts.partition}-${origin}`;
    const head = JSON.stringify({ type, key, command: shorten(name, 80), id, status }).slice(0, -1);
    return typeof outcome === "string"
      ? `${head},"result":${outcome || "null"}}`
      : `${head},"error":${JSON.stringify(outcome)}}`;
  }

  #letter(command: Command, error: Failure): DeadLetter {
    const { host, partition } = this.#parts;
    const { type, key, name, body, origin, issuedAt, producer, serial, options: { priority, traceparent } } = command;
    const id = `${partition}-${command.position}`;
    host.logFailure({ id, type: shorten(type, 80), key, command: shorten(name, 80), code: error.code, traceparent });
    const sender = producer === undefined ? {} : { producer, serial };
    const failedAt = host.clock.now();
    return {
      v: 1,
      id,
      type,
      key,
      command: name,
      error,
      failedAt,
      body,
      origin,
      issuedAt,
      priority,
      traceparent,
      ...sender,
    };
  }
}
