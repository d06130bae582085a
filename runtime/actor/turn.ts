import type { Deadlines, Expiring } from "../base/deadlines.ts";
import type { Failure } from "../base/errors.ts";
import { EFFECTS_PER_TURN } from "../base/limits.ts";
import type { Priority } from "../scheduling/priority.ts";
import { hash } from "../wire/keys.ts";
import { failureOf } from "../wire/replies.ts";
import type { Action, ActorType } from "./actor_type.ts";
import type { Command } from "./command.ts";
import type { Timer } from "./timer.ts";
import { type Scope, TurnContext } from "./turn_context.ts";
import { NO_CHANGES, succeeded, threw, type TurnResult } from "./turn_result.ts";

/** A request that has no final answer yet. */
export interface OpenRequest {
  readonly question: Question;
  /** It waits for a commit, for an operator, for room at the switch, for an answer, or for its next attempt. */
  readonly stage: "held" | "paused" | "queued" | "sent" | "resting" | "over";
  promote(priority: Priority): void;
  abandon(): void;
}

/** What a turn asks a device. `name` is the same in every run of the command, and differs between its requests. */
export interface Question {
  readonly command: Command;
  readonly name: string;
  readonly subject: string;
  readonly body: string;
  readonly timeoutMs: number | undefined;
  /** Called once, and never before `ask` has returned. */
  settle(error: Error | undefined, answer?: unknown): void;
}

/** Where a turn takes place: an actor that is in progress. */
export interface Stage {
  readonly node: Scope["node"] & { readonly deadlines: Deadlines };
  readonly type: ActorType;
  readonly partition: number;
  storedState(): string | undefined;
  storedTimers(): readonly Timer[];
  ask(question: Question): OpenRequest;
  /** Gives the executor back. */
  park(): void;
  /** Calls `wake` once the actor has an executor again. */
  resume(wake: () => void): void;
  /** Hears the verdict of a turn that did not end within `start`. */
  conclude(turn: Turn, verdict: TurnResult): void;
}

/** One attempt at the command at the front of a mailbox, or at several for a batch handler. */
export class Turn implements Scope, Expiring {
  readonly command: Command;
  /** The commands of a batch, the first included. */
  readonly batch: readonly Command[] | undefined;
  readonly attempt: number;
  readonly startedAt: number;
  deadline = 0;
  watchedAt = 0;
  /** Milliseconds in which the handler held an executor. */
  busyMs = 0;
  readonly #stage: Stage;
  #busySince: number;
  #executor: "held" | "given back" | "awaited" = "held";
  #over = false;
  #abort: AbortController | undefined = undefined;
  #requests: Requests | undefined = undefined;
  /** Why each command of a batch was refused, where it was. */
  #refusals: (Failure | undefined)[] | undefined = undefined;

  constructor(stage: Stage, command: Command, batch: readonly Command[] | undefined, attempt: number, now: number) {
    this.#stage = stage;
    this.command = command;
    this.batch = batch;
    this.attempt = attempt;
    this.startedAt = this.#busySince = now;
  }

  get node(): Stage["node"] {
    return this.#stage.node;
  }

  get type(): ActorType {
    return this.#stage.type;
  }

  get partition(): number {
    return this.#stage.partition;
  }

  get signal(): AbortSignal {
    return (this.#abort ??= new AbortController()).signal;
  }

  /** Whether it may end soon: its handler is running, or a device has its request. */
  get moving(): boolean {
    return this.#executor !== "given back" || this.#requests!.open.some((request) => request.stage === "sent");
  }

  /** The requests that it waits for. */
  get requests(): Iterable<OpenRequest> {
    return this.#requests?.open ?? [];
  }

  storedState(): string | undefined {
    return this.#stage.storedState();
  }

  storedTimers(): readonly Timer[] {
    return this.#stage.storedTimers();
  }

  /** Checks the input and runs the handler. Gives the verdict if all of that was synchronous. */
  start(): TurnResult | undefined {
    let input: unknown;
    try {
      input = this.batch === undefined ? this.type.inputOf(this.command) : this.#inputsOf(this.batch);
    } catch (error) {
      return refused(error);
    }
    const verdict = input instanceof Promise ? this.#runWhenChecked(input) : this.#run(input);
    if (verdict !== undefined) return this.#close(verdict);
    if (this.#executor === "held") this.#watchTime();
    return undefined;
  }

  request(subject: string, body: string, timeoutMs: number | undefined): Promise<unknown> {
    // A handler that has been given up on waits for ever, so that it does nothing more.
    if (this.#over) return new Promise(() => {});
    const requests = this.#requests ??= new Requests();
    const name = requests.nameFor(subject, body);
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    const settle = (error: Error | undefined, answer?: unknown): void => {
      requests.open.splice(requests.open.indexOf(request), 1);
      // A request that nobody awaits must not take the process down when it fails.
      if (error !== undefined) promise.catch(() => undefined);
      this.#proceed(() => error === undefined ? resolve(answer) : reject(error));
    };
    const request = this.#stage.ask({ command: this.command, name, subject, body, timeoutMs, settle });
    requests.open.push(request);
    if (this.#executor === "held") this.#giveBack();
    return promise;
  }

  expire(): void {
    const error = new Error(`the handler ran for over its time limit of ${this.type.timeoutMs} ms`);
    this.abandon(error);
    this.#conclude(threw(this, error));
  }

  /** Gives up on the handler. Whatever it does from now on is ignored. */
  abandon(reason: Error): void {
    this.#stop();
    (this.#abort ??= new AbortController()).abort(reason);
  }

  #inputsOf(batch: readonly Command[]): Promise<unknown[]> {
    // deno-lint-ignore require-await -- a refusal that is thrown must become a rejection
    return Promise.allSettled(batch.map(async (command) => this.type.inputOf(command))).then((results) => {
      this.#refusals = results.map((result) => result.status === "rejected" ? failureOf(result.reason) : undefined);
      return results.flatMap((result) => result.status === "fulfilled" ? [result.value] : []);
    });
  }

  #runWhenChecked(checked: Promise<unknown>): undefined {
    checked.then((input) => {
      const verdict = this.#over ? undefined : this.#run(input);
      if (verdict !== undefined) this.#conclude(verdict);
    }, (error) => this.#over || this.#conclude(refused(error)));
  }

  #run(input: unknown): TurnResult | undefined {
    const { run }: Action = this.type.action(this.command.name);
    const count = this.batch && (input as unknown[]).length;
    if (count === 0) return { outcomes: [], changes: NO_CHANGES };
    const ctx = new TurnContext(this);
    let result: unknown;
    try {
      result = run(ctx, input);
      if (!isThenable(result) && this.#requests === undefined) return this.#returned(ctx, result, count);
    } catch (error) {
      this.#stop();
      return threw(this, error);
    }
    Promise.resolve(result).then(
      (value) => this.#whenAnswered(() => this.#conclude(this.#returned(ctx, value, count))),
      (error) => this.#over || (this.#stop(), this.#conclude(threw(this, error))),
    );
    return undefined;
  }

  /** The turn is over first, because judging it may run `onFailure`, and a request from there must go nowhere. */
  #returned(ctx: TurnContext, result: unknown, count: number | undefined): TurnResult {
    this.#over = true;
    return succeeded(this, ctx, result, count);
  }

  /** A request that the handler did not wait for is still part of its command, so the next command waits for it. */
  #whenAnswered(finish: () => void): void {
    if (this.#over) return;
    if (this.#executor === "held") finish();
    else this.#requests!.whenAnswered = finish;
  }

  /** Lets the handler go on after an answer: on an executor, unless it still waits for other answers. */
  #proceed(deliver: () => void): void {
    const requests = this.#requests!;
    if (requests.open.length > 0 || this.#executor === "awaited") return deliver();
    this.#executor = "awaited";
    this.#stage.resume(() => {
      this.#executor = "held";
      this.#busySince = this.node.clock.now();
      if (requests.verdict !== undefined) return this.#conclude(requests.verdict);
      deliver();
      if (requests.open.length > 0) this.#giveBack();
      else if (requests.whenAnswered !== undefined) requests.whenAnswered();
      else this.#watchTime();
    });
  }

  #watchTime(): void {
    this.node.deadlines.watch(this, this.#busySince + this.type.timeoutMs - this.busyMs);
  }

  #giveBack(): void {
    this.#executor = "given back";
    this.busyMs += this.node.clock.now() - this.#busySince;
    this.node.deadlines.forget(this);
    this.#stage.park();
  }

  #stop(): void {
    this.#over = true;
    this.node.deadlines.forget(this);
    if (this.#requests !== undefined) { for (const request of this.#requests.open.splice(0)) request.abandon(); }
  }

  #conclude(verdict: TurnResult): void {
    this.#stop();
    if (this.#executor === "awaited") this.#requests!.verdict = verdict;
    else this.#stage.conclude(this, this.#close(verdict));
  }

  /** Ends the turn, and gives each command of a batch its own outcome. */
  #close(verdict: TurnResult): TurnResult {
    this.#over = true;
    if (this.#executor === "held") this.busyMs += this.node.clock.now() - this.#busySince;
    if (this.batch === undefined) return verdict;
    const { outcomes } = verdict;
    let given = 0;
    const each = this.batch.map((_, index) =>
      this.#refusals?.[index] ?? outcomes[outcomes.length === 1 ? 0 : given++]!
    );
    return { ...verdict, outcomes: each };
  }
}

/** What only a turn that makes requests needs. */
class Requests {
  readonly open: OpenRequest[] = [];
  /** Set when the handler has returned while requests were open. */
  whenAnswered: (() => void) | undefined = undefined;
  /** Set when the turn has ended while it was queued for an executor. */
  verdict: TurnResult | undefined = undefined;
  readonly #hashes: number[] = [];

  /** Made of the content and not the order, so that a rerun which takes another path cannot get the wrong answer. */
  nameFor(subject: string, body: string): string {
    if (this.#hashes.length === EFFECTS_PER_TURN) {
      throw new Error(`a turn can make at most ${EFFECTS_PER_TURN} requests`);
    }
    const content = hash(body, hash(" ", hash(subject)));
    let occurrence = 1;
    for (const earlier of this.#hashes) if (earlier === content) occurrence++;
    this.#hashes.push(content);
    return `${content}-${occurrence}`;
  }
}

function refused(error: unknown): TurnResult {
  return { outcomes: [failureOf(error)], changes: NO_CHANGES };
}

function isThenable(value: unknown): boolean {
  return typeof value === "object" && typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
