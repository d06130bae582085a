import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import type { Clock } from "../base/clock.ts";
import { type Failure, Refusal } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { TypeMeter } from "../base/meter.ts";
import { stackOf } from "../base/stacks.ts";
import { shorten } from "../base/text.ts";
import type { Steps } from "../steps/steps.ts";
import { resultFor } from "../steps/waits.ts";
import { idAt, shownId } from "../wire/command_id.ts";
import type { DeadLetter } from "../wire/dead_letter.ts";
import { type Outcome, type Status, statusOfOutcome } from "../wire/replies.ts";
import type { Subjects } from "../wire/subjects.ts";
import type { History } from "./history.ts";
import type { Ids } from "./ids.ts";
import type { Outbox } from "./outbox.ts";
import type { Producers } from "./producers.ts";
import type { Unfinished } from "./unfinished.ts";
import type { Watchers } from "./watchers.ts";

/** Everyone who hears of an ending. */
export interface EndingsOptions {
  readonly partition: number;
  readonly subjects: Subjects;
  readonly clock: Clock;
  readonly log: Log;
  readonly types: ReadonlyMap<string, { readonly type: ActorType; readonly meter: TypeMeter }>;
  readonly unfinished: Pick<Unfinished, "end">;
  readonly ids: Pick<Ids, "record">;
  readonly producers: Pick<Producers, "edit">;
  readonly outbox: Pick<Outbox, "parcel" | "send">;
  readonly steps: Pick<Steps, "forget">;
  readonly histories: ReadonlyMap<string, Pick<History, "ended">>;
  readonly watchers: Pick<Watchers, "ended">;
}

/** The codes of a command that never reached its handler. */
const REFUSALS: readonly Failure["code"][] = [
  "bad_subject",
  "bad_key",
  "bad_header",
  "bad_input",
  "unknown_type",
  "unknown_command",
];

/** Gives each command its one ending: the reply, outcome, dead letter, counts and history, all in one commit. */
export class Endings {
  readonly #options: EndingsOptions;

  constructor(options: EndingsOptions) {
    this.#options = options;
  }

  /** Ends a command that was accepted. `stale` marks one that its own handler superseded. */
  end(command: Command, outcome: Outcome, stale = false): void {
    this.discard(command);
    this.announce(command, outcome, stale);
  }

  /** Ends a command that did not run, with no outcome of its own: a repeat, or one that has become a timer. */
  acknowledge(command: Command, outcome: Outcome): void {
    this.discard(command);
    this.confirm(command, outcome);
  }

  /** Tells the sender of something that never entered a mailbox, such as a signal, that it has been taken. */
  confirm(command: Command, outcome: Outcome): void {
    this.#tellSender(command, outcome, statusOfOutcome(outcome), false);
  }

  /** Ends a command that nobody waits for, such as that of a cancelled timer. */
  discard(command: Command): void {
    this.#options.steps.forget(command);
    this.#options.unfinished.end(command);
  }

  /** Keeps a message that could not be read as a command. */
  refuseUnreadable(letter: DeadLetter): void {
    this.#options.outbox.parcel.add("letters", letter);
  }

  /** Tells everyone who should know how a command ended. */
  announce(command: Command, outcome: Outcome, stale = false): void {
    const { types, subjects, outbox, histories, watchers } = this.#options;
    const status = statusOfOutcome(outcome);
    this.#tellSender(command, outcome, status, stale);
    command.trace?.end(status, status === "failed" ? (outcome as Failure).code : undefined);
    histories.get(command.type)?.ended(command, outcome);
    watchers.ended(command);
    const served = types.get(command.type);
    if (served !== undefined) served.meter[status]++;
    if (served?.type.definition.outcomes) {
      outbox.parcel.add("outcomes", [
        subjects.of("out", command.type, status),
        this.#json(command, outcome, status),
      ]);
    }
    if (typeof outcome === "string" || status === "superseded" || outcome instanceof Refusal) return;
    // A caller that is refused has been told, and nothing has happened that an operator must look at.
    const called = command.options.call || command.options.reply !== undefined;
    if (!called || !REFUSALS.includes(outcome.code)) outbox.parcel.add("letters", this.#letter(command, outcome));
  }

  #tellSender(command: Command, outcome: Outcome, status: Status, stale: boolean): void {
    const { clock, ids, producers, outbox } = this.#options;
    const { type, key, name, producer, serial, options: { id, repeat, reply, call, report, caller } } = command;
    if (id !== undefined && !repeat) ids.record(type, key, id, outcome, clock.now());
    if (reply !== undefined) outbox.parcel.add("replies", [reply, outcome]);
    if (caller !== undefined) outbox.send([resultFor(caller, outcome)]);
    if (producer === undefined) return;
    if (call) outbox.parcel.addResult(producer, [serial, outcome]);
    if (report === undefined) return;
    const counts = producers.edit(producer);
    counts[status]++;
    if (stale) counts.stale++;
    if (typeof outcome !== "string") {
      outbox.parcel.addReport(producer, [serial, key, shorten(name, 80), status, outcome]);
    } else if (report === "all") outbox.parcel.addReport(producer, [serial, key, name, status]);
  }

  #json({ type, key, name, position, options }: Command, outcome: Outcome, status: Status): string {
    const id = shownId(this.#options.partition, position, options);
    const head = JSON.stringify({ type, key, command: shorten(name, 80), id, status }).slice(0, -1);
    return typeof outcome === "string"
      ? `${head},"result":${outcome || "null"}}`
      : `${head},"error":${JSON.stringify(outcome)}}`;
  }

  #letter(command: Command, error: Failure): DeadLetter {
    const { clock, log, partition } = this.#options;
    const { type, key, name, body, origin, issuedAt, producer, serial, options: { priority, traceparent } } = command;
    const id = idAt(partition, command.position);
    // The error's text is left out, since it may quote the input.
    log("warn", "a command failed and is now a dead letter", {
      id,
      type: shorten(type, 80),
      key,
      command: shorten(name, 80),
      code: error.code,
      traceparent,
    });
    const sender = producer === undefined ? {} : { producer, serial };
    const failedAt = clock.now();
    return {
      v: 1,
      id,
      type,
      key,
      command: name,
      error,
      stack: stackOf(error),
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
