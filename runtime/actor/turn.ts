import type { Deadlines, Expiring } from "../base/deadlines.ts";
import { CommandError, TerminalError } from "../base/errors.ts";
import type { SteadyClock } from "../base/steady_clock.ts";
import type { Command } from "./command.ts";
import { CommandTrace } from "./command_trace.ts";
import type { StepRecord } from "./progress.ts";
import { ReplayClock, type TimeStore } from "./replay_clock.ts";
import { isGivenUp, type Step, type Work } from "./step.ts";
import type { TimerDraft } from "./timer_draft.ts";
import { type Attempt, type Setting, TurnContext } from "./turn_context.ts";
import { readInputAgain, refused, TurnBatch } from "./turn_input.ts";
import { CANCELLED, cancelled, NO_CHANGES, succeeded, threw, type TurnResult } from "./turn_result.ts";
import { type PendingStep, TurnSteps } from "./turn_steps.ts";

/** A turn that has done nothing but wait for this long is dropped from memory, and run again when its wait ends. */
export const LONG_WAIT_MS = 5_000;

/** The actor whose turn it is. */
export interface TurnOwner {
  readonly setting: Setting & { readonly clock: SteadyClock; readonly deadlines: Deadlines };
  readonly store: TimeStore;
  storedState(): string | undefined;
  draftTimers(command: Command): TimerDraft;
  /** Its result comes to `hear`, perhaps before this returns. With `cancel`, it ends as cancelled unless it has ended. */
  startStep(command: Command, pending: PendingStep, cancel: boolean): Work | undefined;
  /** Gives the executor back. */
  park(): void;
  /** Calls `wake` once the actor has an executor again. */
  resume(wake: () => void): void;
  /** Hears the result of a turn that did not end within `start`. */
  conclude(turn: Turn, result: TurnResult): void;
  /** Hears that the turn has ended with no result, to be run again when one of its steps has one. */
  drop(turn: Turn): void;
}

/**
 * Where a turn is. It is `running` while it holds an executor, `waiting` while its steps are open, `resuming` while it
 * queues for an executor again, and `over` once nothing that its handler does counts any more.
 */
export type TurnPhase = "running" | "waiting" | "resuming" | "over";

/** One attempt at the command at the front of a mailbox, or at several for a batch handler. */
export class Turn implements Attempt, Expiring {
  readonly command: Command;
  readonly attempt: number;
  readonly startedAt: number;
  phase: TurnPhase = "running";
  deadline = 0;
  watchedAt = 0;
  /** Milliseconds in which the handler held an executor. */
  busyMs = 0;
  /** The end of its code, if that was given up on and may still be running. */
  overrun: Promise<unknown> | undefined = undefined;
  readonly #owner: TurnOwner;
  readonly #batch: TurnBatch | undefined;
  /** What the handler returned, while that is a promise that has not settled. */
  #handler: Promise<unknown> | undefined = undefined;
  /** Says that a handler which was given up on will do nothing more. */
  #stall: (() => void) | undefined = undefined;
  /** Only to the millisecond, since an exact reading costs a short turn a twentieth of its time. */
  #busySince: number;
  #abort: AbortController | undefined = undefined;
  #steps: TurnSteps | undefined = undefined;
  #replayClock: ReplayClock | undefined = undefined;
  /** Whether a step has told the handler that its command is cancelled. Those after that one are its clean-up. */
  #toldOfCancel = false;

  /** `now` is what the clock has just said. */
  constructor(owner: TurnOwner, command: Command, batch: readonly Command[] | undefined, now: number) {
    this.#owner = owner;
    this.command = command;
    this.#batch = batch && new TurnBatch(batch);
    this.attempt = (command.notes?.attempts ?? 0) + 1;
    this.startedAt = now;
    const { clock, tracer, partition } = owner.setting;
    this.#busySince = clock.lookedAt;
    if (tracer === undefined) return;
    for (const each of batch ?? [command]) each.trace ??= new CommandTrace(tracer, each, partition, now);
  }

  get setting(): TurnOwner["setting"] {
    return this.#owner.setting;
  }

  get signal(): AbortSignal {
    return this.#controller().signal;
  }

  /** Whether it may end soon: its handler is running, or a step's attempt is out. */
  get moving(): boolean {
    return this.phase !== "waiting" || this.#steps!.open.some(({ work }) => work?.stage === "sent");
  }

  /** The steps that it waits for. */
  get openSteps(): readonly PendingStep[] {
    return this.#steps?.open ?? [];
  }

  storedState(): string | undefined {
    return this.#owner.storedState();
  }

  draftTimers(): TimerDraft {
    return this.#owner.draftTimers(this.command);
  }

  replayedNow(): number {
    this.#replayClock ??= new ReplayClock(this.setting.clock, this.command, this.#owner.store);
    const now = this.#replayClock.now(this.#steps?.delivered);
    if (this.#steps !== undefined) this.#replayClock.noteStart();
    return now;
  }

  freshInput(): unknown {
    const { type } = this.setting;
    return this.#batch === undefined ? readInputAgain(type, this.command) : this.#batch.readAgain(type);
  }

  /** Checks the input and runs the handler. Gives the result if all of that was synchronous. */
  start(): TurnResult | undefined {
    let input: unknown;
    // With no step to undo, a command that has been cancelled need not run again.
    if (this.command.notes?.cancelled && this.command.steps === undefined) {
      return this.#forEachCommand(this.#fail(null));
    }
    try {
      const { type } = this.setting;
      input = this.#batch === undefined ? type.inputOf(this.command) : this.#batch.check(type);
    } catch (error) {
      return refused(error);
    }
    const result = input instanceof Promise ? this.#runWhenChecked(input) : this.#run(input);
    if (result !== undefined) return this.#forEachCommand(result);
    if (this.phase === "running") this.#watchTime(this.#roughTime() - this.#busySince);
    return undefined;
  }

  step(step: Step): Promise<unknown> {
    if (this.phase === "over") return this.#lateStep(step);
    this.#steps ??= new TurnSteps(this.command.steps);
    const pending = this.#steps.add(step);
    this.#replayClock?.noteStart();
    if (this.phase === "running") this.#wait();
    const work = this.#owner.startStep(this.command, pending, !!this.command.notes?.cancelled && !this.#toldOfCancel);
    pending.work = work;
    if (work === undefined || work.canBeDropped) this.dropIfIdle(LONG_WAIT_MS);
    return pending.promise;
  }

  /** Takes the result of a step. */
  hear(record: StepRecord): void {
    if (this.#steps?.finish(record) && this.phase === "waiting") this.#resume();
  }

  /** Has the turn dropped if, after this long, it still does nothing but wait. */
  dropIfIdle(afterMs: number): void {
    const { clock, deadlines } = this.setting;
    if (this.phase === "waiting") deadlines.watch(this, clock.monotonic() + afterMs);
  }

  expire(): void {
    if (this.phase === "running") {
      return this.#giveUp(new Error(`the handler ran for over its time limit of ${this.setting.type.timeoutMs} ms`));
    }
    if (this.#steps!.open.some(({ work }) => work !== undefined && !work.canBeDropped)) return;
    this.abandon(new Error("the turn waits for long, so it is dropped, and runs again when its wait ends"));
    this.#owner.drop(this);
  }

  /** Ends the turn as cancelled. If it has steps open, `endSteps` makes them throw, and the handler goes on. */
  cancel(endSteps: (names: string[]) => void): void {
    if (this.phase === "running") return this.#giveUp(new Error(CANCELLED.message));
    endSteps(this.openSteps.map(({ name }) => name));
    this.#abortAsCancelled();
  }

  /** Gives up on the handler. Whatever it does from now on is ignored. */
  abandon(reason: Error): void {
    this.#end();
    this.#controller().abort(reason);
  }

  /** Made on first use, since most handlers never look at their signal. */
  #controller(): AbortController {
    this.#abort ??= new AbortController();
    return this.#abort;
  }

  #abortAsCancelled(): void {
    this.#controller().abort(new CommandError("cancelled", CANCELLED.message));
  }

  /** Fails a turn whose handler is still running. */
  #giveUp(error: Error): void {
    const handler = this.#handler;
    this.abandon(error);
    if (handler !== undefined) this.overrun = Promise.race([handler, new Promise<void>((end) => this.#stall = end)]);
    this.#conclude(this.#fail(error));
  }

  #lateStep({ kind }: Step): Promise<never> {
    // A handler that has been given up on waits for ever, so that it does nothing more.
    if (this.#abort !== undefined && isGivenUp(this.#abort.signal)) {
      this.#stall?.();
      return new Promise(() => {});
    }
    const { type, key, name: command } = this.command;
    const message = "a step was started after its turn had ended, and does nothing: await it in the handler";
    this.setting.limitedLog("warn", message, { type, key, command, step: kind });
    if (kind === "request") return new Promise(() => {});
    const refusal = Promise.reject(new TerminalError(message));
    refusal.catch(() => undefined);
    return refusal;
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
    const count = this.#batch && (input as unknown[]).length;
    if (count === 0) {
      this.#end();
      return { outcomes: [], changes: NO_CHANGES };
    }
    const ctx = new TurnContext(this);
    try {
      const { trace } = this.command;
      const returned = trace === undefined ? run(ctx, input) : trace.run(run, ctx, input);
      if (!isThenable(returned) && this.#steps === undefined) return this.#succeed(ctx, returned, count);
      this.#await(ctx, returned, count);
      return undefined;
    } catch (error) {
      return this.#fail(error);
    }
  }

  /** It throws if what the handler has returned cannot even be awaited. */
  #await(ctx: TurnContext, returned: unknown, count: number | undefined): void {
    this.#handler = Promise.resolve(returned).then((value) => {
      this.#handler = undefined;
      const finish = (): void => this.#conclude(this.#succeed(ctx, value, count));
      if (this.phase === "over") return;
      // Work that the handler did not wait for is still part of its command, so the next command waits for it.
      if (this.#steps?.working) this.#steps.afterLast = finish;
      else finish();
    }, (error) => {
      this.#handler = undefined;
      if (this.phase !== "over") this.#conclude(this.#fail(error));
    });
  }

  /** The turn ends first, because judging it may run `onFailure`, and a step from there must go nowhere. */
  #succeed(ctx: TurnContext, value: unknown, count: number | undefined): TurnResult {
    this.#end();
    return this.command.notes?.cancelled ? cancelled(this) : succeeded(this, ctx, value, count);
  }

  #fail(error: unknown): TurnResult {
    this.#end();
    return this.command.notes?.cancelled ? cancelled(this) : threw(this, error);
  }

  /**
   * Queues for an executor, to give the handler one result. Where there may be others, it first lets the handler's code
   * run on as far as it can. So results arrive one at a time and in their recorded order, on every run alike.
   */
  #resume(): void {
    const steps = this.#steps!;
    const queue = (): void => {
      if (this.phase === "resuming") this.#owner.resume(() => this.#deliver(steps));
    };
    this.#leave("resuming");
    if (steps.open.length === 0 && this.command.steps!.length === 1) queue();
    else this.setting.clock.soon(queue);
  }

  #deliver(steps: TurnSteps): void {
    this.phase = "running";
    this.#busySince = this.#roughTime();
    steps.deliverNext();
    if (steps.delivered!.error?.cancels) {
      this.#toldOfCancel = true;
      this.#abortAsCancelled();
    }
    if (steps.afterLast !== undefined && !steps.working) return steps.afterLast();
    if (steps.open.length + steps.finished === 0) return this.#watchTime(0);
    this.#wait();
    if (steps.finished > 0) this.#resume();
    // The handler may be busy with the result, and no longer care for the steps that are open. It gets its usual time.
    else this.dropIfIdle(Math.max(LONG_WAIT_MS, this.setting.type.timeoutMs));
  }

  /** `runningMs` is how long it has held its executor this time. */
  #watchTime(runningMs: number): void {
    const { clock, deadlines, type } = this.setting;
    deadlines.watch(this, clock.monotonic() + type.timeoutMs - this.busyMs - runningMs);
  }

  #roughTime(): number {
    const { clock } = this.setting;
    clock.now();
    return clock.lookedAt;
  }

  #wait(): void {
    this.#leave("waiting");
    this.#owner.park();
  }

  #end(): void {
    this.#leave("over");
    this.overrun = this.#steps?.abandon() ?? this.overrun;
  }

  /** Stops the handler's time, if it is running. */
  #leave(next: Exclude<TurnPhase, "running">): void {
    if (this.phase === "running") this.busyMs += this.#roughTime() - this.#busySince;
    this.phase = next;
    this.setting.deadlines.forget(this);
  }

  #conclude(result: TurnResult): void {
    this.#owner.conclude(this, this.#forEachCommand(result));
  }

  #forEachCommand(result: TurnResult): TurnResult {
    return this.#batch === undefined ? result : this.#batch.spread(result);
  }
}

function isThenable(value: unknown): boolean {
  return typeof value === "object" && typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
