import type { Command, StepListener } from "../actor/command.ts";
import type { StepRecord } from "../actor/progress.ts";
import { kindOf, type Work } from "../actor/step.ts";
import type { TimerDraft } from "../actor/timer_draft.ts";
import { LONG_WAIT_MS, Turn, type TurnOwner } from "../actor/turn.ts";
import { CANCELLED, type TurnResult } from "../actor/turn_result.ts";
import type { PendingStep } from "../actor/turn_steps.ts";
import type { Failure } from "../base/errors.ts";
import type { TypeMeter } from "../base/meter.ts";
import type { Journal } from "../journal/journal.ts";
import type { PackedMap } from "../journal/packed_map.ts";
import type { Table } from "../journal/table.ts";
import { PARKED } from "../scheduling/lifecycle.ts";
import { Mailbox } from "../scheduling/mailbox.ts";
import { LOW } from "../scheduling/priority.ts";
import type { Supervisor } from "../scheduling/supervisor.ts";
import type { StepStore } from "../steps/step_store.ts";
import type { Steps } from "../steps/steps.ts";
import { openWaitFor } from "../steps/waits.ts";
import { countAlike, firstBatch } from "./batches.ts";
import type { CrashGuard } from "./crashes/crash_guard.ts";
import { CRASHED } from "./crashes/suspicion.ts";
import { mayCompareNow, waitsForPass, withPass } from "./crashes/watched_turns.ts";
import { applyEdit } from "./edits.ts";
import type { Endings } from "./endings.ts";
import type { Outbox } from "./outbox.ts";
import { withNames } from "./recent_sends.ts";
import type { Retries } from "./retries.ts";
import { LOOK_AHEAD } from "./superseding.ts";
import type { Timers } from "./timers.ts";
import type { Triage } from "./triage.ts";
import type { Unfinished } from "./unfinished.ts";
import { isUncertain, mayBeWithdrawn } from "./withdrawal.ts";

/** What the turns of a partition work with. */
export interface TurnServices {
  readonly guard: CrashGuard;
  readonly triage: Triage;
  readonly retries: Retries;
  readonly steps: Steps;
  readonly store: Pick<StepStore, "note" | "save">;
  readonly journal: Pick<Journal, "afterCommit">;
  readonly unfinished: Pick<Unfinished, "setAside">;
  readonly timers: Pick<Timers, "draftFor" | "apply">;
  readonly outbox: Pick<Outbox, "send">;
  readonly endings: Pick<Endings, "end">;
}

/** The actors of one type in one partition. There may be a million active ones, so they share this. */
export interface ActorGroup extends TurnServices {
  readonly setting: TurnOwner["setting"];
  readonly pool: Supervisor<ActiveActor>;
  readonly meter: TypeMeter;
  /** Each actor's state as text, which is all that a dormant one costs. */
  readonly states: Table<string, PackedMap>;
  readonly active: Map<string, ActiveActor>;
  /** Whether the last low-priority turn asked a device or ran a function, so that the next is likely to. */
  lowWorksOutside: boolean;
  /** Whether the actor may not start a turn now. If so, it is woken when it may. */
  holdsBack(actor: ActiveActor): boolean;
}

/**
 * An actor that is ready or in progress: its mailbox, and the loop that runs it one turn at a time. The command that
 * is running stays at the front until it ends. A dormant actor has no such object.
 */
export class ActiveActor extends Mailbox<Command> implements TurnOwner, StepListener {
  readonly key: string;
  /** The turn that is under way, if it did not end at once. */
  turn: Turn | undefined = undefined;
  /** What its first command waits for while it has no turn: its next attempt, or the steps of a dropped turn. */
  restsFor: "retry" | "steps" | undefined = undefined;
  readonly #group: ActorGroup;
  #cancelRetry: (() => void) | undefined = undefined;

  constructor(group: ActorGroup, key: string) {
    super();
    this.#group = group;
    this.key = key;
  }

  get setting(): TurnOwner["setting"] {
    return this.#group.setting;
  }

  get store(): TurnOwner["store"] {
    return this.#group.store;
  }

  /** Whether its first command waits for the signal with this name. */
  waitingFor(signal: string): boolean {
    return this.size > 0 && openWaitFor(this.peek()!, signal) !== undefined;
  }

  /** Adds a command. If it is more urgent than the rest, so now is whatever they are waiting for. */
  receive(command: Command): void {
    const before = this.priority;
    this.#group.pool.add(this, command);
    if (this.turn === undefined && this.restsFor === undefined) return;
    if (this.size <= LOOK_AHEAD + 1 && this.#withdraw()) return;
    if (this.peek()!.steps?.some(waitsForInbox)) this.#setAllAside();
    if (this.turn === undefined || command.priority >= before) return;
    for (const { work } of this.turn.openSteps) work?.promote(command.priority);
  }

  /** Called with an executor. Runs commands until one has to wait, or the pool takes the executor back. */
  run(): void {
    const { guard: { watch: { observer } }, pool, setting } = this.#group;
    let more = true;
    while (more) {
      observer?.enter(this.peek()!, setting.type.timeoutMs);
      more = this.#begin() && pool.next(this);
    }
    observer?.leave();
  }

  /** Called by the pool once the mailbox is empty. */
  becomeDormant(): void {
    this.#group.active.delete(this.key);
  }

  /** Queues for an executor, to go on with the first command. */
  wake(): void {
    this.#stopResting();
    if (this.phase === PARKED && this.turn === undefined) this.#group.pool.resume(this, () => this.#runIfAny());
  }

  /** Stops for good. Its commands are in the journal or the inbox, for the next owner. */
  evict(reason: Error): void {
    this.#group.pool.evict(this);
    this.#stopResting();
    this.turn?.abandon(reason);
    // The commands that have started are at the front.
    for (let index = 0; index < this.size && this.at(index)!.trace !== undefined; index++) {
      this.at(index)!.trace!.end("moved");
    }
  }

  /** Ends a command that has not started. */
  refuse(command: Command, failure: Failure): void {
    const { triage, pool } = this.#group;
    this.remove(command);
    triage.endUnstarted(command, failure, this.setting.clock.now());
    pool.review(this);
    // Whoever holds it back would keep an empty mailbox awake.
    if (this.size === 0 && this.phase === PARKED) pool.next(this);
  }

  /** Cancels the first command, which has started. Its handler gets the chance to undo what its steps have done. */
  cancelFirst(): void {
    const { store, steps } = this.#group;
    const command = this.peek()!;
    // One that a later command could take the place of, and that only queues for its switch, has nothing to undo.
    const onlyQueues = command.steps === undefined && command.notes === undefined;
    if (onlyQueues && this.#withdraw(CANCELLED)) return;
    store.note(command, { cancelled: true });
    if (this.turn !== undefined) return this.turn.cancel((names) => steps.cancel(command, names));
    steps.cancel(command, []);
    if (this.restsFor !== undefined) this.wake();
  }

  /** Notes whether the first command may have let something out, where its steps' records would not say so. */
  noteIfSent(): void {
    const command = this.peek();
    if (command === undefined || this.setting.type.definition.supersedes === undefined) return;
    const sent = command.mayHaveSent || isUncertain(this.turn) || undefined;
    if (sent !== command.notes?.sent) this.#group.store.note(command, { sent });
  }

  storedState(): string | undefined {
    return this.#group.states.get(this.key);
  }

  draftTimers(command: Command): TimerDraft {
    return this.#group.timers.draftFor(command);
  }

  startStep(command: Command, pending: PendingStep, cancel: boolean): Work | undefined {
    command.listener = this;
    if (command.priority === LOW) this.#group.lowWorksOutside = !("waitMs" in pending.step);
    if (pending.step.kind === "call" || pending.step.kind === "signal") this.#setAllAside();
    return this.#group.steps.start(command, pending, cancel, this.priority, this.setting.type);
  }

  stepFinished(record: StepRecord): void {
    if (this.turn === undefined) this.stepDue();
    else this.turn.hear(record);
  }

  stepDue(): void {
    if (this.restsFor === "steps") this.wake();
  }

  stepRests(): void {
    // A refusal settles whatever an earlier owner sent. An attempt that was never answered must outlast a dropped turn.
    this.peek()!.mayHaveSent = isUncertain(this.turn);
    if (!this.#withdraw()) this.turn?.dropIfIdle(LONG_WAIT_MS);
  }

  park(): void {
    this.#group.pool.park(this);
  }

  resume(wake: () => void): void {
    const { guard, pool } = this.#group;
    const turn = this.turn!;
    const { observer, on } = guard.watch;
    const named = observer === undefined ? wake : (): void => {
      // The handler goes on only after this has returned, so the observer can know no more than who was last.
      observer.enter(turn.command, 0);
      observer.leave();
      wake();
    };
    if (!on) return pool.resume(this, named, true);
    withPass(guard, this, () => {
      if (turn.phase === "resuming") pool.resume(this, named);
    });
  }

  conclude(turn: Turn, result: TurnResult): void {
    if (this.#settle(turn, result) && this.#group.pool.next(this)) this.run();
  }

  drop({ command }: Turn): void {
    this.turn = undefined;
    this.restsFor = "steps";
    this.#group.steps.watch(command);
    this.#group.unfinished.setAside(command);
  }

  #runIfAny(): void {
    if (this.size > 0) this.run();
    else this.#group.pool.next(this);
  }

  /** Starts on the first command, and says whether it has ended already. */
  #begin(): boolean {
    const { setting: { clock, type }, guard, triage, retries, meter } = this.#group;
    const command = this.peek()!;
    if (command.options.replaces !== undefined) return this.#edit();
    if (this.#group.holdsBack(this)) return this.#wait();
    if (command.notes?.crashed) return this.#endCrashed();
    const overrun = retries.overrunBefore(command);
    if (overrun !== undefined) return this.#wait(overrun);
    const watched = guard.watch.on;
    if (watched && waitsForPass(guard, this, mayBeWithdrawn(command, undefined))) return this.#wait();
    const now = clock.now();
    const first = !command.started;
    if (first && !command.plain && triage.endIfNotDue(this, now)) return true;
    if (mayBeWithdrawn(command, undefined) && triage.endIfSuperseded(type, this)) return true;
    command.started = true;
    if (first) {
      meter.waitingMs.observe(now - command.storedAt);
      const leftMs = command.notes?.cancelled ? 0 : retries.msLeft(command);
      if (leftMs > 0) return this.#restBeforeRetry(command, leftMs);
    }
    const most = type.batchOf(command.name);
    // A batch that kills the process is taken apart to find its guilty command, unless steps are recorded for all of it.
    const split = watched && command.steps === undefined && guard.passOf(command)!.isOnTrial(command);
    if (most !== undefined && split && command.notes?.batch !== 1) return this.#fixBatch(command, 1);
    if (most !== undefined && command.notes?.batch === undefined) return this.#fixBatch(command, most);
    retries.noteStart(command);
    const turn = this.turn = new Turn(this, command, most === undefined ? undefined : firstBatch(this), now);
    const result = turn.start();
    return result !== undefined && this.#settle(turn, result);
  }

  /** An operator's edit runs no handler, so it also applies while its key is paused. */
  #edit(): true {
    const { setting: { type, limits }, states, endings } = this.#group;
    const edit = this.shift()!;
    endings.end(edit, applyEdit(edit, type, states, limits.stateBytes));
    return true;
  }

  /**
   * Commits which commands a batch has before its handler runs. Whatever the handler does is done under the first
   * command's id, so a rerun with more commands would have those dropped as repeats.
   */
  #fixBatch(first: Command, most: number): false {
    this.#group.store.note(first, { batch: countAlike(this, most) });
    return this.#wait(new Promise<void>((committed) => this.#group.journal.afterCommit(committed)));
  }

  /** None of its type's code runs, not even `onFailure`, since any of it may be what kills the process. */
  #endCrashed(): true {
    const { triage, setting: { clock } } = this.#group;
    for (const command of firstBatch(this)) {
      this.shift();
      triage.endUnstarted(command, CRASHED, clock.now());
    }
    return true;
  }

  /** Acts on the result of a turn, and says whether the command has ended. */
  #settle(turn: Turn, { outcomes, changes, retry, retryAfterMs, stale }: TurnResult): boolean {
    const { setting: { type }, meter, retries, steps, states, timers, outbox, endings } = this.#group;
    const { command, overrun } = turn;
    this.turn = undefined;
    if (command.priority === LOW && command.listener === undefined) this.#group.lowWorksOutside = false;
    meter.handlerMs.observe(turn.busyMs);
    if (overrun !== undefined) retries.noteOverrun(command, overrun);
    if (retry) {
      meter.retries++;
      command.trace?.span.event("retry", { "linefinder.attempt": turn.attempt });
      steps.reopenRequests(command);
      const waitMs = retries.noteFailure(command, outcomes[0] as Failure, type.retry, retryAfterMs);
      if (mayBeWithdrawn(command, undefined) && this.#group.triage.endIfSuperseded(type, this)) return true;
      return this.#restBeforeRetry(command, waitMs);
    }
    if (changes.state !== undefined) states.set(this.key, changes.state);
    timers.apply(command, changes.timers);
    if (changes.sends !== undefined) outbox.send(withNames(changes.sends, command, outcomes.length));
    for (const outcome of outcomes) endings.end(this.shift()!, outcome, stale);
    return true;
  }

  /** Ends the first command, which has started, if it may still be withdrawn: with `failure`, or if a later one supersedes it. */
  #withdraw(failure?: Failure): boolean {
    const { setting: { type }, guard, triage, pool, retries } = this.#group;
    const { turn } = this;
    const command = this.peek()!;
    if (type.definition.supersedes === undefined || this.phase !== PARKED) return false;
    if (failure === undefined && this.size < 2) return false;
    this.noteIfSent();
    if (!mayBeWithdrawn(command, turn)) return false;
    if (failure === undefined) {
      if (guard.watch.on && !mayCompareNow(guard, this, () => this.peek() === command && this.#withdraw())) {
        return false;
      }
      if (!triage.endIfSuperseded(type, this)) return false;
    } else {
      triage.endUnstarted(this.shift()!, failure, this.setting.clock.now());
    }
    this.turn = undefined;
    this.#stopResting();
    turn?.abandon(new Error(failure?.message ?? "a newer command has superseded this one"));
    if (turn?.overrun !== undefined) retries.noteOverrun(command, turn.overrun);
    pool.next(this);
    return true;
  }

  #restBeforeRetry(command: Command, waitMs: number): false {
    this.restsFor = "retry";
    this.#cancelRetry = this.setting.clock.after(waitMs, () => this.wake());
    if (waitMs > LONG_WAIT_MS) this.#group.unfinished.setAside(command);
    return this.#wait();
  }

  /** Gives the executor back. Without a promise, someone else wakes it. */
  #wait(until?: Promise<void>): false {
    this.park();
    void until?.then(() => this.wake());
    return false;
  }

  #stopResting(): void {
    this.#cancelRetry?.();
    this.restsFor = this.#cancelRetry = undefined;
  }

  /** What it waits for comes through the inbox, so its commands must not be what keeps intake from reading that. */
  #setAllAside(): void {
    const { unfinished } = this.#group;
    for (let index = this.size - 1; index >= 0 && !this.at(index)!.aside; index--) unfinished.setAside(this.at(index)!);
  }
}

function waitsForInbox({ open, name }: StepRecord): boolean {
  return open && (kindOf(name) === "call" || kindOf(name) === "signal");
}
