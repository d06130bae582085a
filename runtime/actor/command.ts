import { NORMAL, type Priority, toPriority } from "../scheduling/priority.ts";
import type { Serial } from "../wire/batch.ts";
import type { Options } from "../wire/options.ts";
import type { CommandTrace } from "./command_trace.ts";
import type { Notes, StepRecord } from "./progress.ts";

/** Hears what becomes of a command's steps. */
export interface StepListener {
  stepFinished(record: StepRecord): void;
  /** An attempt has failed, and the step waits for the next. */
  stepRests(): void;
  /** That wait is over, for a step whose turn was dropped meanwhile. */
  stepDue(): void;
}

/** A command that a partition has read and that has not ended. */
export class Command {
  /** Its number in the partition, and the `Lf-Sequence` of its requests. */
  readonly position: number;
  readonly type: string;
  readonly key: string;
  readonly name: string;
  /** Kept as text, so that each attempt parses an input that no earlier one has changed. */
  readonly body: string;
  readonly options: Options;
  readonly priority: Priority;
  readonly producer: string | undefined;
  readonly serial: Serial;
  /** What is known of its steps so far, so that a rerun does not repeat them. */
  steps: StepRecord[] | undefined = undefined;
  notes: Notes | undefined = undefined;
  /** The steps whose attempts go on. This is for the partition's steps to keep. */
  openSteps: object | undefined = undefined;
  listener: StepListener | undefined = undefined;
  /** Whether it has been at the front of its mailbox on this node. */
  started = false;
  /** Whether it has stayed at the front of its mailbox, unstarted, until it and all before it were committed. */
  waitedForCommit = false;
  /** Whether an earlier owner, or an earlier run of its handler, may have sent a step of it. */
  mayHaveSent = false;
  /** Whether it waits for so long that it does not count against the node's read-ahead. */
  aside = false;
  /** Where the journal has it as unfinished, if it does. These are the partition's to keep. */
  group: object | undefined = undefined;
  place = 0;
  ended = false;
  /** Its spans, once it has started on a node with a tracer. Only declared, so that no other command pays for it. */
  declare trace?: CommandTrace | undefined;

  constructor(
    position: number,
    type: string,
    key: string,
    name: string,
    body: string,
    options: Options,
    producer?: string,
    serial: Serial = 0,
  ) {
    this.position = position;
    this.type = type;
    this.key = key;
    this.name = name;
    this.body = body;
    this.options = options;
    this.priority = options.priority === undefined ? NORMAL : toPriority(options.priority);
    this.producer = producer;
    this.serial = serial;
  }

  /** The position at which it first ran, which differs for a retried dead letter. */
  get origin(): number {
    return this.options.origin ?? this.position;
  }

  /** When NATS stored it, in milliseconds. */
  get storedAt(): number {
    return this.options.storedAt ?? Math.floor(this.position / 1000);
  }

  get issuedAt(): number {
    return this.options.issuedAt ?? this.storedAt;
  }

  /** Whether the journal is known to have it, and all that its actor has done so far. */
  get wholeInJournal(): boolean {
    return this.waitedForCommit && this.steps === undefined && this.notes === undefined;
  }

  /** Whether it is sure to reach its handler: it is no repeat, is not for later, has no timer, and has not crashed. */
  get plain(): boolean {
    const { repeat, at, timer } = this.options;
    return repeat === undefined && at === undefined && timer === undefined && this.notes?.crashed === undefined;
  }
}
