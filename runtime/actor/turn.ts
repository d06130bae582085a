import type { Deadlines, Expiring } from "../base/deadlines.ts";
import type { Failure } from "../base/errors.ts";
import { EFFECTS_PER_TURN } from "../base/limits.ts";
import { hash } from "../wire/keys.ts";
import { failureOf } from "../wire/replies.ts";
import type { Command } from "./command.ts";
import type { OpenStep, Step } from "./step.ts";
import type { TimerDraft } from "./timer_draft.ts";
import { type Attempt, type Setting, TurnContext } from "./turn_context.ts";
import { NO_CHANGES, succeeded, threw, type TurnResult } from "./turn_result.ts";

/** The actor whose turn it is. */
export interface TurnOwner {
  readonly setting: Setting & { readonly deadlines: Deadlines };
  storedState(): string | undefined;
  draftTimers(command: Command): TimerDraft;
  startStep(step: Step): OpenStep;
  /** Gives the executor back. */
  park(): void;
  /** Calls `wake` once the actor has an executor again. */
  resume(wake: () => void): void;
  /** Hears the result of a turn that did not end within `start`. */
  conclude(turn: Turn, result: TurnResult): void;
}

/**
 * Where a turn is. It is `running` while it holds an executor, `waiting` while its steps are open, `resuming` while it
 * queues for an executor again, and `over` once nothing that its handler does counts any more.
 */
export type TurnPhase = "running" | "waiting" | "resuming" | "over";

/** One attempt at the command at the front of a mailbox, or at several for a batch handler. */
export class Turn implements Attempt, Expiring {
  readonly command: Command;
  /** The commands of a batch, the first included. */
  readonly batch: readonly Command[] | undefined;
  readonly attempt: number;
  readonly startedAt: number;
  phase: TurnPhase = "running";
  deadline = 0;
  watchedAt = 0;
  /** Milliseconds in which the handler held an executor. */
  busyMs = 0;
  readonly #owner: TurnOwner;
  #busySince: number;
  #abort: AbortController | undefined = undefined;
  #steps: TurnSteps | undefined = undefined;
  /** Why each command of a batch was refused, where it was. */
  #refusals: (Failure | undefined)[] | undefined = undefined;

  constructor(owner: TurnOwner, command: Command, batch: readonly Command[] | undefined, attempt: number, now: number) {
    this.#owner = owner;
    this.command = command;
    this.batch = batch;
    this.attempt = attempt;
    this.startedAt = now;
    this.#busySince = owner.setting.clock.monotonic();
  }

  get setting(): TurnOwner["setting"] {
    return this.#owner.setting;
  }

  get signal(): AbortSignal {
    return (this.#abort ??= new AbortController()).signal;
  }

  /** Whether it may end soon: its handler is running, or a device has its request. */
  get moving(): boolean {
    return this.phase !== "waiting" || this.#steps!.open.some((step) => step.stage === "sent");
  }

  /** The steps that it waits for. */
  get openSteps(): Iterable<OpenStep> {
    return this.#steps?.open ?? [];
  }

  storedState(): string | undefined {
    return this.#owner.storedState();
  }

  draftTimers(): TimerDraft {
    return this.#owner.draftTimers(this.command);
  }

  /** Checks the input and runs the handler. Gives the result if all of that was synchronous. */
  start(): TurnResult | undefined {
    let input: unknown;
    try {
      input = this.batch === undefined ? this.setting.type.inputOf(this.command) : this.#inputsOf(this.batch);
    } catch (error) {
      return refused(error);
    }
    const result = input instanceof Promise ? this.#runWhenChecked(input) : this.#run(input);
    if (result !== undefined) return this.#forEachCommand(result);
    if (this.phase === "running") this.#watchTime();
    return undefined;
  }

  request(subject: string, body: string, timeoutMs: number | undefined): Promise<unknown> {
    // A handler that has been given up on waits for ever, so that it does nothing more.
    if (this.phase === "over") return new Promise(() => {});
    const steps = this.#steps ??= new TurnSteps();
    const name = steps.nameFor(subject, body);
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    const settle = (error: Error | undefined, answer?: unknown): void => {
      steps.open.splice(steps.open.indexOf(open), 1);
      // A request that nobody awaits must not take the process down when it fails.
      if (error !== undefined) promise.catch(() => undefined);
      this.#proceed(() => error === undefined ? resolve(answer) : reject(error));
    };
    const open = this.#owner.startStep({ command: this.command, name, subject, body, timeoutMs, settle });
    steps.open.push(open);
    if (this.phase === "running") this.#wait();
    return promise;
  }

  expire(): void {
    const error = new Error(`the handler ran for over its time limit of ${this.setting.type.timeoutMs} ms`);
    this.abandon(error);
    this.#conclude(threw(this, error));
  }

  /** Gives up on the handler. Whatever it does from now on is ignored. */
  abandon(reason: Error): void {
    this.#end();
    (this.#abort ??= new AbortController()).abort(reason);
  }

  #inputsOf(batch: readonly Command[]): Promise<unknown[]> {
    const { type } = this.setting;
    return Promise.allSettled(batch.map((command) => Promise.try(() => type.inputOf(command)))).then((results) => {
      this.#refusals = results.map((result) => result.status === "rejected" ? failureOf(result.reason) : undefined);
      return results.flatMap((result) => result.status === "fulfilled" ? [result.value] : []);
    });
  }

  #runWhenChecked(checked: Promise<unknown>): undefined {
    checked.then((input) => {
      const result = this.phase === "over" ? undefined : this.#run(input);
      if (result !== undefined) this.#conclude(result);
    }, (error) => {
      if (this.phase === "over") return;
      this.#end();
      this.#conclude(refused(error));
    });
  }

  #run(input: unknown): TurnResult | undefined {
    const { run } = this.setting.type.action(this.command.name);
    const count = this.batch && (input as unknown[]).length;
    if (count === 0) {
      this.#end();
      return { outcomes: [], changes: NO_CHANGES };
    }
    const ctx = new TurnContext(this);
    let returned: unknown;
    try {
      returned = run(ctx, input);
      if (!isThenable(returned) && this.#steps === undefined) return this.#succeed(ctx, returned, count);
    } catch (error) {
      return this.#fail(error);
    }
    Promise.resolve(returned).then((value) => {
      const finish = (): void => this.#conclude(this.#succeed(ctx, value, count));
      // A request that the handler did not wait for is still part of its command, so the next command waits for it.
      if (this.phase === "running") finish();
      else if (this.phase !== "over") this.#steps!.afterLast = finish;
    }, (error) => {
      if (this.phase !== "over") this.#conclude(this.#fail(error));
    });
    return undefined;
  }

  /** The turn ends first, because judging it may run `onFailure`, and a request from there must go nowhere. */
  #succeed(ctx: TurnContext, value: unknown, count: number | undefined): TurnResult {
    this.#end();
    return succeeded(this, ctx, value, count);
  }

  #fail(error: unknown): TurnResult {
    this.#end();
    return threw(this, error);
  }

  /** Lets the handler go on after an answer: on an executor, unless it still waits for other answers. */
  #proceed(deliver: () => void): void {
    const steps = this.#steps!;
    if (steps.open.length > 0 || this.phase === "resuming") return deliver();
    this.phase = "resuming";
    this.#owner.resume(() => {
      this.phase = "running";
      this.#busySince = this.setting.clock.monotonic();
      deliver();
      if (steps.open.length > 0) this.#wait();
      else if (steps.afterLast !== undefined) steps.afterLast();
      else this.#watchTime();
    });
  }

  #watchTime(): void {
    this.setting.deadlines.watch(this, this.#busySince + this.setting.type.timeoutMs - this.busyMs);
  }

  #wait(): void {
    this.#leave("waiting");
    this.#owner.park();
  }

  #end(): void {
    this.#leave("over");
    if (this.#steps === undefined) return;
    for (const step of this.#steps.open.splice(0)) step.abandon();
  }

  /** Stops the handler's time, if it is running. */
  #leave(next: "waiting" | "over"): void {
    const { clock, deadlines } = this.setting;
    if (this.phase === "running") this.busyMs += clock.monotonic() - this.#busySince;
    this.phase = next;
    deadlines.forget(this);
  }

  #conclude(result: TurnResult): void {
    this.#owner.conclude(this, this.#forEachCommand(result));
  }

  /** Gives each command of a batch its own outcome. */
  #forEachCommand(result: TurnResult): TurnResult {
    if (this.batch === undefined) return result;
    const { outcomes } = result;
    let given = 0;
    const each = this.batch.map((_, index) =>
      this.#refusals?.[index] ?? outcomes[outcomes.length === 1 ? 0 : given++]!
    );
    return { ...result, outcomes: each };
  }
}

/** What only a turn that has steps needs. */
class TurnSteps {
  readonly open: OpenStep[] = [];
  /** Ends the turn, if the handler has returned while steps were open. */
  afterLast: (() => void) | undefined = undefined;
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
