import type { Answer } from "../actor/command.ts";
import type { RetryPolicy } from "../actor/retry.ts";
import type { OpenRequest, Question } from "../actor/turn.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { shorten, toText } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import type { Host } from "../node/host.ts";
import type { Unfinished } from "../partition/unfinished.ts";
import { LOW, type Priority } from "../scheduling/priority.ts";
import type { Message } from "../wire/broker.ts";
import { readStored } from "../wire/read_stored.ts";
import { isFinal, type Lane, Request, settle } from "./request.ts";

/**
 * Sends a partition's requests and matches the answers to them. A request's reply subject points into a stream, so an
 * answer that comes while no node is up is kept. That subject ends in `<position>-<hash>-<occurrence>-<attempt>`.
 * Answers are heard as they pass, and the stream is read only for those that were missed: a consumer would double what
 * each answer costs the server.
 */
export class CallbackLane implements Lane {
  readonly host: Host;
  readonly partition: number;
  readonly prefix: string;
  readonly open: Map<string, Request> = new Map();
  /** Called when there is something to trim again. */
  onAnswer: () => void = () => {};
  readonly #filter: string;
  readonly #journal: Journal;
  readonly #unfinished: Unfinished;
  /** How many answers have been heard, and how many of those have been trimmed. */
  #heard = 0;
  #trimmed = 0;
  /** The broker's count of reconnects when the stream was last read. */
  #caughtUpAt = -1;

  constructor(host: Host, partition: number, journal: Journal, unfinished: Unfinished) {
    this.host = host;
    this.partition = partition;
    this.prefix = `${host.subjects.of("cb", partition)}.`;
    this.#filter = `${this.prefix}>`;
    this.#journal = journal;
    this.#unfinished = unfinished;
  }

  ask(question: Question, priority: Priority, retry: RetryPolicy): OpenRequest {
    const { command, name } = question;
    const known = command.answerTo(name);
    if (known !== undefined) return replay(question, known);
    const request = new Request(this, `${command.position}-${name}`, question, priority, retry);
    // Were the key's previous command not committed, a crash could send its request again after this one.
    this.#journal.afterCommit(() => request.enqueue());
    if (priority !== LOW) this.#journal.hurry();
    return request;
  }

  /** Hears answers until the signal aborts. Resolves once those that were stored before have been heard. */
  listen(lifetime: Lifetime): Promise<void> {
    lifetime.signal.addEventListener(
      "abort",
      this.host.broker.subscribe(this.#filter, (message) => this.#hear(message)),
    );
    return keepTrying("read answers", lifetime, () => this.#catchUp());
  }

  /** Deletes the answers that have been heard, once those that matter are in the journal. */
  async trim(): Promise<void> {
    const { broker } = this.host;
    if (this.#caughtUpAt !== broker.reconnects) await this.#catchUp();
    const heard = this.#heard;
    if (heard === this.#trimmed) return;
    const last = await broker.last(this.#filter);
    if (!await this.#journal.committed() || this.#caughtUpAt !== broker.reconnects) return;
    // An answer can be heard a moment before it is stored, and is then left for the next time.
    if (last !== undefined) await broker.trim(this.#filter, last.sequence);
    this.#trimmed = heard;
  }

  /** From the start of the stream: what is left there is little, and hearing an answer twice is harmless. */
  async #catchUp(): Promise<void> {
    const { broker } = this.host;
    const { reconnects } = broker;
    for await (const message of readStored(broker, this.#filter)) this.#hear(message);
    this.#caughtUpAt = reconnects;
  }

  #hear(message: Message): void {
    if (this.#heard++ === this.#trimmed) this.onAnswer();
    const { subject } = message;
    const last = subject.lastIndexOf("-");
    const token = subject.slice(this.prefix.length, last);
    const request = this.open.get(token);
    const command = request?.question.command ?? this.#unfinished.recovered.get(parseInt(token));
    if (command === undefined) return;
    const answer = answerIn(message, request?.question.name ?? token.slice(token.indexOf("-") + 1));
    if (isFinal(answer[1]) && command.answerTo(answer[0]) === undefined) {
      if (command.answers === undefined) command.answers = [answer];
      else command.answers.push(answer);
      this.#unfinished.changed(command);
    }
    request?.hear(answer, Number(subject.slice(last + 1)));
  }
}

function answerIn({ data, headers }: Message, name: string): Answer {
  const code = headers?.["nats-service-error-code"];
  const error = headers?.["nats-service-error"];
  if (code === undefined && error === undefined) return [name, 0, toText(data)];
  return [name, parseInt(code ?? "") || 500, shorten(error || toText(data), 1000)];
}

/** A request whose answer is already known. */
function replay(question: Question, answer: Answer): OpenRequest {
  let abandoned = false;
  queueMicrotask(() => abandoned || settle(question, answer));
  return { question, stage: "held", promote() {}, abandon: () => void (abandoned = true) };
}
