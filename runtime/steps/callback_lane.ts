import type { Answer, Command } from "../actor/command.ts";
import type { RetryPolicy } from "../actor/retry.ts";
import type { OpenStep, Step } from "../actor/step.ts";
import { keepTrying, type Lifetime } from "../base/retrying.ts";
import { shorten, toText } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import { LOW, type Priority } from "../scheduling/priority.ts";
import type { Message } from "../wire/broker.ts";
import { readStored } from "../wire/read_stored.ts";
import { isFinal, type RequestServices, RequestStep, settle } from "./request.ts";

/** Where the answers to a command's requests are kept. */
interface AnswerStore {
  /** The commands that an earlier owner left, by position. */
  readonly recovered: ReadonlyMap<number, Command>;
  changed(command: Command): void;
}

/**
 * Sends a partition's requests and matches the answers to them. A request's reply subject points into a stream, so an
 * answer that comes while no node is up is kept. That subject ends in `<position>-<hash>-<occurrence>-<attempt>`.
 * Answers are heard as they pass, and the stream is read only for those that were missed: a consumer would double what
 * each answer costs the server.
 */
export class CallbackLane {
  readonly open: Map<string, RequestStep> = new Map();
  readonly #services: RequestServices;
  /** Called when there is something to trim again. */
  readonly #onAnswer: () => void;
  readonly #filter: string;
  readonly #journal: Journal;
  readonly #unfinished: AnswerStore;
  /** How many answers have been heard, and how many of those have been trimmed. */
  #heard = 0;
  #trimmed = 0;
  /** The broker's count of reconnects when the stream was last read. */
  #caughtUpAt = -1;

  constructor(
    services: Omit<RequestServices, "prefix" | "open">,
    journal: Journal,
    unfinished: AnswerStore,
    onAnswer: () => void,
  ) {
    const prefix = `${services.broker.subjects.of("cb", services.partition)}.`;
    this.#services = { ...services, prefix, open: this.open };
    this.#onAnswer = onAnswer;
    this.#filter = `${prefix}>`;
    this.#journal = journal;
    this.#unfinished = unfinished;
  }

  start(step: Step, priority: Priority, retry: RetryPolicy): OpenStep {
    const { command, name } = step;
    const known = command.answerTo(name);
    if (known !== undefined) return replay(step, known);
    const request = new RequestStep(this.#services, `${command.position}-${name}`, step, priority, retry);
    // Were the key's previous command not committed, a crash could send its request again after this one.
    this.#journal.afterCommit(() => request.enqueue());
    if (priority !== LOW) this.#journal.hurry();
    return request;
  }

  reviewPauses(): void {
    for (const request of this.open.values()) request.reviewPause();
  }

  /** Hears answers until the signal aborts. Resolves once those that were stored before have been heard. */
  listen(lifetime: Lifetime): Promise<void> {
    lifetime.signal.addEventListener(
      "abort",
      this.#services.broker.subscribe(this.#filter, (message) => this.#hear(message)),
    );
    return keepTrying("read answers", lifetime, () => this.#catchUp());
  }

  /** Deletes the answers that have been heard, once those that matter are in the journal. */
  async trim(): Promise<void> {
    const { broker } = this.#services;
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
    const { broker } = this.#services;
    const { reconnects } = broker;
    for await (const message of readStored(broker, this.#filter)) this.#hear(message);
    this.#caughtUpAt = reconnects;
  }

  #hear(message: Message): void {
    if (this.#heard++ === this.#trimmed) this.#onAnswer();
    const { subject } = message;
    const last = subject.lastIndexOf("-");
    const token = subject.slice(this.#services.prefix.length, last);
    const request = this.open.get(token);
    const command = request?.step.command ?? this.#unfinished.recovered.get(parseInt(token));
    if (command === undefined) return;
    const answer = answerIn(message, request?.step.name ?? token.slice(token.indexOf("-") + 1));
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
function replay(step: Step, answer: Answer): OpenStep {
  let abandoned = false;
  queueMicrotask(() => abandoned || settle(step, answer));
  return { step, stage: "held", promote() {}, abandon: () => void (abandoned = true) };
}
