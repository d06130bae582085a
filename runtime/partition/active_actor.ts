import type { Command } from "../actor/command.ts";
import type { OpenStep, Step } from "../actor/step.ts";
import type { TimerDraft } from "../actor/timer_draft.ts";
import { Turn, type TurnOwner } from "../actor/turn.ts";
import type { TurnResult } from "../actor/turn_result.ts";
import type { Failure } from "../base/errors.ts";
import type { TypeMeter } from "../base/meter.ts";
import type { PackedMap } from "../journal/packed_map.ts";
import type { Table } from "../journal/table.ts";
import { Mailbox } from "../scheduling/mailbox.ts";
import type { Supervisor } from "../scheduling/supervisor.ts";
import type { CallbackLane } from "../steps/callback_lane.ts";
import type { Endings } from "./endings.ts";
import type { Outbox } from "./outbox.ts";
import type { Retries, Retry } from "./retries.ts";
import type { Timers } from "./timers.ts";
import type { Triage } from "./triage.ts";

/** What the turns of a partition work with. */
export interface TurnServices {
  readonly triage: Triage;
  readonly retries: Retries;
  readonly steps: Pick<CallbackLane, "start">;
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
  /** Whether the actor may not start a turn now. If so, it is woken when it may. */
  holdsBack(actor: ActiveActor): boolean;
}

/**
 * An actor that is ready or in progress: its mailbox, and the loop that runs it one turn at a time. The command that
 * is running stays at the front until it ends. A dormant actor has no such object.
 */
export class ActiveActor extends Mailbox<Command> implements TurnOwner {
  readonly key: string;
  /** The turn that is under way, if it did not end at once. */
  turn: Turn | undefined = undefined;
  retry: Retry | undefined = undefined;
  readonly #group: ActorGroup;

  constructor(group: ActorGroup, key: string) {
    super();
    this.#group = group;
    this.key = key;
  }

  get setting(): TurnOwner["setting"] {
    return this.#group.setting;
  }

  /** Adds a command. If it is more urgent than the rest, so now is whatever they are waiting for. */
  receive(command: Command): void {
    const before = this.priority;
    this.#group.pool.add(this, command);
    if (this.turn === undefined || command.priority >= before) return;
    for (const step of this.turn.openSteps) step.promote(command.priority);
  }

  /** Called with an executor. Runs commands until one has to wait, or the pool takes the executor back. */
  run(): void {
    let more = true;
    while (more) more = this.#begin() && this.#group.pool.next(this);
  }

  /** Called by the pool once the mailbox is empty. */
  becomeDormant(): void {
    this.#group.active.delete(this.key);
  }

  /** Queues for an executor, to go on with the first command. */
  wake(): void {
    this.resume(() => this.run());
  }

  /** Stops for good. Its commands are in the journal or the inbox, for the next owner. */
  evict(reason: Error): void {
    this.#group.pool.evict(this);
    this.retry?.cancel();
    this.turn?.abandon(reason);
  }

  storedState(): string | undefined {
    return this.#group.states.get(this.key);
  }

  draftTimers(command: Command): TimerDraft {
    return this.#group.timers.draftFor(command);
  }

  startStep(step: Step): OpenStep {
    return this.#group.steps.start(step, this.priority, this.setting.type.retry);
  }

  park(): void {
    this.#group.pool.park(this);
  }

  resume(wake: () => void): void {
    this.#group.pool.resume(this, wake);
  }

  conclude(turn: Turn, result: TurnResult): void {
    this.turn = undefined;
    if (this.#settle(turn, result) && this.#group.pool.next(this)) this.run();
  }

  /** Starts on the first command, and says whether it has ended already. */
  #begin(): boolean {
    const { setting: { clock, type }, triage, meter } = this.#group;
    if (this.#group.holdsBack(this)) {
      this.park();
      return false;
    }
    const command = this.peek()!;
    const now = clock.now();
    if (this.retry === undefined) {
      if (!command.plain && triage.endIfNotDue(this, now)) return true;
      if (triage.endIfSuperseded(type, this)) return true;
      meter.waitingMs.observe(now - command.storedAt);
    }
    const turn = new Turn(this, command, this.#batchFrom(command), (this.retry?.attempts ?? 0) + 1, now);
    this.retry = undefined;
    const result = turn.start();
    if (result !== undefined) return this.#settle(turn, result);
    this.turn = turn;
    return false;
  }

  /** For a batch handler, the run of commands with the same name at the front of the mailbox. */
  #batchFrom(first: Command): Command[] | undefined {
    const most = this.setting.type.batchOf(first.name);
    if (most === undefined) return undefined;
    const batch = [first];
    while (batch.length < Math.min(most, this.size)) {
      const command = this.at(batch.length)!;
      if (command.name !== first.name || !command.plain) break;
      batch.push(command);
    }
    return batch;
  }

  /** Acts on the result of a turn, and says whether the command has ended. */
  #settle(turn: Turn, { outcomes, changes, retry, stale }: TurnResult): boolean {
    const { setting: { type }, meter, retries, states, timers, outbox, endings } = this.#group;
    meter.handlerMs.observe(turn.busyMs);
    if (retry) {
      meter.retries++;
      this.retry = retries.schedule(type.retry, turn.attempt, outcomes[0] as Failure, () => this.wake());
      this.park();
      return false;
    }
    if (changes.state !== undefined) states.set(this.key, changes.state);
    timers.apply(turn.command, changes.timers);
    if (changes.sends !== undefined) outbox.send(changes.sends);
    for (const outcome of outcomes) endings.end(this.shift()!, outcome, stale);
    return true;
  }
}
