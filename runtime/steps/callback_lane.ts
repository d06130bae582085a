import type { Command } from "../actor/command.ts";
import { dueAfter, findRecord } from "../actor/progress.ts";
import type { Clock } from "../base/clock.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import type { Journal } from "../journal/journal.ts";
import type { Broker, Message } from "../wire/broker.ts";
import { readStored } from "../wire/read_stored.ts";
import { type Answer, isAcknowledgement, readAnswer } from "./answer.ts";
import type { Attempts } from "./attempts.ts";
import type { OpenSteps } from "./open_steps.ts";
import { RequestAttempts } from "./request.ts";
import type { StepStore } from "./step_store.ts";

/** What the callback lane works with. */
export interface CallbackLaneOptions {
  readonly broker: Broker;
  readonly clock: Clock;
  readonly journal: Pick<Journal, "committed">;
  readonly store: StepStore;
  /** The start of every reply subject. */
  readonly prefix: string;
  readonly open: Pick<OpenSteps<Attempts>, "commandAt" | "find">;
  /** The commands that an earlier owner left, by position. */
  readonly recovered: ReadonlyMap<number, Command>;
  /** The dead letters that are being retried, by the position that each had at first, which its requests' ids have. */
  readonly retried: ReadonlyMap<number, Command>;
  /** Called when there is something to trim again. */
  readonly onAnswer: () => void;
}

/** What the end of a reply subject says. */
interface Address {
  readonly position: number;
  readonly name: string;
  /** Whether it comes from `client.complete`. If so, `number` is an error code, and otherwise that of the send. */
  readonly completed: boolean;
  readonly number: number;
}

/** Stands for the switch of a request that was accepted while no node knew its subject. */
export const UNKNOWN_SWITCH = "";

/**
 * Matches devices' answers to a partition's requests. A request's reply subject points into a stream, so an answer that
 * comes while no node is up is kept. That subject ends in `<position>-<hash>-<occurrence>-<send>`. In that of
 * `client.complete` the last part is `c` and an error code, or `c0`.
 *
 * Answers are heard as they pass, and the stream is read only for those that were missed: a consumer would double what
 * each answer costs the server.
 */
export class CallbackLane {
  readonly #options: CallbackLaneOptions;
  readonly #filter: string;
  /** How many answers have been heard, and how many of those have been trimmed. */
  #heard = 0;
  #trimmed = 0;
  /** The broker's count of reconnects when the stream was last read. */
  #caughtUpAt = -1;

  constructor(options: CallbackLaneOptions) {
    this.#options = options;
    this.#filter = `${options.prefix}>`;
  }

  /** Hears answers until the signal aborts. Resolves once those that were stored before have been heard. */
  listen(lifetime: Lifetime): Promise<void> {
    const stop = this.#options.broker.subscribe(
      this.#filter,
      (message) => this.#hear(message, undefined),
      (subject) => this.#hearNoResponders(subject),
    );
    lifetime.signal.addEventListener("abort", stop);
    return keepTrying("read answers", lifetime, () => this.#catchUp());
  }

  /** Deletes the answers that have been heard, once those that matter are in the journal. */
  async trim(): Promise<void> {
    const { broker, journal } = this.#options;
    if (this.#caughtUpAt !== broker.reconnects) await this.#catchUp();
    const heard = this.#heard;
    if (heard === this.#trimmed) return;
    const last = await broker.last(this.#filter);
    if (!await journal.committed() || this.#caughtUpAt !== broker.reconnects) return;
    // An answer can be heard a moment before it is stored, and is then left for the next time.
    if (last !== undefined) await broker.trim(this.#filter, last.sequence);
    this.#trimmed = heard;
  }

  /** From the start of the stream: what is left there is little, and hearing an answer twice is harmless. */
  async #catchUp(): Promise<void> {
    const { broker } = this.#options;
    const { reconnects } = broker;
    for await (const message of readStored(broker, this.#filter)) this.#hear(message, message.storedAt);
    this.#caughtUpAt = reconnects;
  }

  /** `storedAt` is given for an answer that is read from the stream. */
  #hear(message: Message, storedAt: number | undefined): void {
    const { open, recovered, clock, onAnswer } = this.#options;
    if (this.#heard++ === this.#trimmed) onAnswer();
    const { position, name, completed, number } = this.#addressIn(message.subject);
    const asking = open.commandAt(position);
    const command = (asking && open.find(asking, name)?.command) ?? recovered.get(position) ??
      (completed ? this.#retriedAs(position, storedAt) : undefined);
    if (command === undefined) return;
    const request = open.find(command, name);
    if (request === undefined && !/^\d{1,10}-\d{1,5}$/.test(name)) return;
    const send = completed ? 0 : number;
    const answer = readAnswer(message, completed ? number : 0, clock);
    // A server may store an error's status line as nothing at all.
    const mayBeRefusal = storedAt !== undefined && !completed && answer.kind === "final" && answer.text === "" &&
      !answer.error;
    if (mayBeRefusal && send <= (findRecord(command.steps, name)?.lastRefused ?? 0)) return;
    if (request instanceof RequestAttempts) request.hear(answer, send);
    else this.#keep(command, name, answer);
  }

  /** What was stored before a dead letter was retried belongs to its first run. */
  #retriedAs(origin: number, storedAt = Infinity): Command | undefined {
    const command = this.#options.retried.get(origin);
    return command !== undefined && storedAt > command.position ? command : undefined;
  }

  /** Records the answer to a request that its handler has not come to again yet. */
  #keep(command: Command, name: string, answer: Answer): void {
    const { store, clock } = this.#options;
    const record = findRecord(command.steps, name);
    const answered = record !== undefined && !record.open;
    // Whether an acknowledgement will do is known only once the handler asks, so it holds the place until then.
    if (answered && !isAcknowledgement(record.value)) return;
    if (answer.kind === "final") {
      const outranked = isAcknowledgement(answer.text) && (answered || record?.acceptedBy !== undefined);
      if (!outranked) store.finish(command, name, answer.text, answer.error);
    } else if (answer.kind === "accepted") {
      const accepted = store.recordOf(command, name);
      if (answered) store.reopen(command, accepted);
      accepted.acceptedBy ??= UNKNOWN_SWITCH;
      accepted.due = dueAfter(answer.withinMs, clock.now());
      store.save(command, accepted);
    } else if (record?.acceptedBy !== undefined) {
      record.acceptedBy = record.due = undefined;
      store.save(command, record);
    }
  }

  #hearNoResponders(subject: string): void {
    const { open } = this.#options;
    const { position, name, number } = this.#addressIn(subject);
    const command = open.commandAt(position);
    const request = command && open.find(command, name);
    if (request instanceof RequestAttempts) request.hearNoResponders(number);
  }

  #addressIn(subject: string): Address {
    const start = this.#options.prefix.length;
    const first = subject.indexOf("-", start);
    const last = subject.lastIndexOf("-");
    const completed = subject[last + 1] === "c";
    return {
      position: numberIn(subject, start, first),
      name: subject.slice(first + 1, last),
      completed,
      number: numberIn(subject, last + (completed ? 2 : 1), subject.length) || 0,
    };
  }
}

/** The number that these digits spell, or NaN. It is several times quicker than `Number` on a slice. */
function numberIn(text: string, start: number, end: number): number {
  let number = start < end ? 0 : NaN;
  for (let index = start; index < end; index++) {
    const digit = text.charCodeAt(index) - 48;
    number = digit >= 0 && digit <= 9 ? number * 10 + digit : NaN;
  }
  return number;
}
