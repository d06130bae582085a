import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import { backOffMs } from "../actor/retry.ts";
import { afterFiring, type Timer } from "../actor/timer.ts";
import { type OpenRequest, type Question, type Stage, Turn } from "../actor/turn.ts";
import type { Changes } from "../actor/turn_context.ts";
import { NO_CHANGES, type TurnResult } from "../actor/turn_result.ts";
import type { Failure } from "../base/errors.ts";
import { EFFECTS_PER_TURN } from "../base/limits.ts";
import type { Host } from "../node/host.ts";
import { RUNNING } from "../scheduling/lifecycle.ts";
import { Mailbox } from "../scheduling/mailbox.ts";
import type { Population } from "./actors.ts";
import { isSuperseded } from "./superseding.ts";

const SUPERSEDED: Failure = { code: "superseded", message: "a newer command was waiting" };

/**
 * An actor that is ready or in progress: its mailbox, and the loop that runs it one turn at a time. The command that
 * is running stays at the front until it ends. A dormant actor has no such object.
 */
export class ActiveActor extends Mailbox<Command> implements Stage {
  readonly key: string;
  /** The turn that is under way, if it did not end at once. */
  turn: Turn | undefined = undefined;
  /** The failed attempts at the first command, while it waits for the next. */
  setback: { readonly attempts: number; readonly error: Failure; readonly cancel: () => void } | undefined = undefined;
  readonly #population: Population;
  /** The actor's timers without the one that has fired, while that one's command runs. */
  #timers: readonly Timer[] | undefined = undefined;

  constructor(population: Population, key: string) {
    super();
    this.#population = population;
    this.key = key;
  }

  get node(): Host {
    return this.#population.parts.host;
  }

  get type(): ActorType {
    return this.#population.type;
  }

  get partition(): number {
    return this.#population.parts.partition;
  }

  /** Adds a command. If it is more urgent than the rest, so now is whatever they are waiting for. */
  receive(command: Command): void {
    const before = this.priority;
    this.#population.pool.add(this, command);
    if (this.turn === undefined || command.priority >= before) return;
    for (const request of this.turn.requests) request.promote(command.priority);
  }

  /** Called with an executor. Runs commands until one has to wait, or the pool takes the executor back. */
  run(): void {
    while (this.#begin() && this.#population.pool.next(this));
  }

  /** Called by the pool once the mailbox is empty. */
  sleep(): void {
    this.#population.active.delete(this.key);
  }

  /** Queues for an executor, to go on with the first command. */
  wake(): void {
    this.resume(() => this.run());
  }

  /** Stops for good. Its commands are in the journal or the inbox, for the next owner. */
  evict(reason: Error): void {
    this.#population.pool.evict(this);
    this.setback?.cancel();
    this.turn?.abandon(reason);
  }

  storedState(): string | undefined {
    return this.#population.states.get(this.key);
  }

  storedTimers(): readonly Timer[] {
    return this.#timers ?? this.#population.parts.timers.of(this.type.name, this.key);
  }

  ask(question: Question): OpenRequest {
    return this.#population.parts.lane.ask(question, this.priority, this.type.retry);
  }

  park(): void {
    if (this.phase === RUNNING) this.#population.pool.park(this);
  }

  resume(wake: () => void): void {
    this.#population.pool.resume(this, wake);
  }

  conclude(turn: Turn, verdict: TurnResult): void {
    this.turn = undefined;
    if (this.#settle(turn, verdict) && this.#population.pool.next(this)) this.run();
  }

  /** Starts on the first command, and says whether it has ended already. */
  #begin(): boolean {
    if (this.#population.holdsBack(this)) return this.park(), false;
    const command = this.peek()!;
    const now = this.node.clock.now();
    if (this.setback === undefined) {
      if (!command.plain && this.#divert(command, now)) return true;
      if (isSuperseded(this.type, this)) {
        this.#apply(command, NO_CHANGES);
        this.#population.parts.endings.end(this.shift()!, SUPERSEDED);
        return true;
      }
      this.#population.meter.waitingMs.observe(now - command.storedAt);
    }
    const turn = new Turn(this, command, this.#batchFrom(command), (this.setback?.attempts ?? 0) + 1, now);
    this.setback = undefined;
    const verdict = turn.start();
    if (verdict !== undefined) return this.#settle(turn, verdict);
    this.turn = turn;
    return false;
  }

  /** Deals with a repeat, a command for later or a fired timer. Says whether that has ended it without a turn. */
  #divert(command: Command, now: number): boolean {
    const { ids, endings, unfinished } = this.#population.parts;
    const { repeat, id, at, timer, priority, issuedAt, traceparent } = command.options;
    if (repeat) return endings.acknowledge(this.shift()!, ids.outcomeOf(command.type, this.key, id!)), true;
    const timers = this.storedTimers();
    if (timer !== undefined) {
      const fired = timers.find(([name, , generation]) => name === timer[0] && generation === timer[1]);
      if (fired === undefined) return unfinished.end(this.shift()!), true;
      this.#timers = afterFiring(timers, fired, command.position, now);
      return false;
    }
    if (at! <= now) return false;
    const { position, name, body } = command;
    const { stateBytes } = this.node.limits;
    if (
      timers.length >= EFFECTS_PER_TURN || timers.reduce((sum, each) => sum + each[4].length, body.length) > stateBytes
    ) {
      const most = `${EFFECTS_PER_TURN} timers and commands for later, with ${stateBytes} bytes of input in all`;
      return endings.end(this.shift()!, { code: "too_large", message: `an actor can have at most ${most}` }), true;
    }
    const later: Timer = [position, at!, position, name, body, { options: { priority, issuedAt, traceparent } }];
    this.#apply(command, { timers: [...timers, later] });
    endings.acknowledge(this.shift()!, "");
    return true;
  }

  /** For a batch handler, the run of commands with the same name at the front of the mailbox. */
  #batchFrom(first: Command): Command[] | undefined {
    const most = this.type.batchOf(first.name);
    if (most === undefined) return undefined;
    const batch = [first];
    while (batch.length < Math.min(most, this.size)) {
      const command = this.at(batch.length)!;
      if (command.name !== first.name || !command.plain) break;
      batch.push(command);
    }
    return batch;
  }

  /** Acts on a verdict, and says whether the command has ended. */
  #settle(turn: Turn, { outcomes, changes, retry, stale }: TurnResult): boolean {
    const { meter, parts: { endings, host } } = this.#population;
    meter.handlerMs.observe(turn.busyMs);
    if (retry) {
      meter.retries++;
      const cancel = host.clock.after(backOffMs(this.type.retry, turn.attempt, host.random), () => this.wake());
      this.setback = { attempts: turn.attempt, error: outcomes[0] as Failure, cancel };
      this.park();
      return false;
    }
    this.#apply(turn.command, changes);
    for (const outcome of outcomes) endings.end(this.shift()!, outcome, stale);
    return true;
  }

  #apply({ type, position }: Command, { state, timers = this.#timers, sends }: Changes): void {
    const { states, parts } = this.#population;
    if (state !== undefined) states.set(this.key, state);
    if (timers !== undefined) parts.timers.write(type, this.key, timers, position);
    if (sends !== undefined) { for (const send of sends) parts.outbox.send(send); }
    this.#timers = undefined;
  }
}
