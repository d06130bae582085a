import type { Command } from "../actor/command.ts";
import type { Pauses } from "../actor/pauses.ts";
import type { TurnOwner } from "../actor/turn.ts";
import { CANCELLED } from "../actor/turn_result.ts";
import type { Journal } from "../journal/journal.ts";
import { PARKED } from "../scheduling/lifecycle.ts";
import { LOW } from "../scheduling/priority.ts";
import { ActiveActor, type ActorGroup, type TurnServices } from "./active_actor.ts";
import type { FlowControl } from "./flow_control.ts";
import type { ServedTypes } from "./served_types.ts";

/** The start of the name of each table of states. */
const STATES = "state ";

/** Whether a table of the journal holds the states of a type's actors, of which there may be millions. */
export function holdsStates(table: string): boolean {
  return table.startsWith(STATES);
}

/** What a partition's actors are made from. */
export interface ActorsOptions {
  readonly types: ServedTypes;
  readonly journal: Pick<Journal, "packedTable">;
  readonly pauses: Pauses;
  readonly flow: Pick<FlowControl, "holdsBack">;
  readonly setting: Omit<TurnOwner["setting"], "type">;
  readonly services: TurnServices;
}

/** A partition's actors: wakes them for their commands, and holds them back while paused or overloaded. */
export class Actors {
  readonly groups: Map<string, ActorGroup> = new Map();
  /** Actors whose next command waits for an operator. */
  readonly paused: Set<ActiveActor> = new Set();
  /** Whether the mailboxes have been given up, so that they say nothing of the actors. */
  closed = false;
  readonly #types: ServedTypes;
  readonly #pauses: Pauses;
  readonly #flow: ActorsOptions["flow"];
  readonly #endings: TurnServices["endings"];
  #closing = false;

  constructor({ types, journal, pauses, flow, setting, services }: ActorsOptions) {
    this.#types = types;
    this.#pauses = pauses;
    this.#flow = flow;
    this.#endings = services.endings;
    const holdsBack = (actor: ActiveActor): boolean => this.#holdsBack(actor);
    for (const [name, { type, pool, meter }] of types.all) {
      const states = journal.packedTable(STATES + name);
      const own = { setting: { ...setting, type }, pool, meter, states, active: new Map(), lowWorksOutside: false };
      this.groups.set(name, { ...services, ...own, holdsBack });
    }
  }

  /** Puts an unfinished command in its actor's mailbox. */
  accept(command: Command): ActiveActor | undefined {
    // A command that must wait for a node with a newer type stays among the unfinished, and joins no mailbox.
    if (this.#types.awaitsNewerNode(command, this.groups)) return undefined;
    const group = this.groups.get(command.type);
    if (group === undefined) {
      // A type that other nodes serve is not refused: its command stays in the journal for an owner that has it.
      const failure = this.#types.whyMissing(command.type);
      if (failure.code === "unknown_type") this.#endings.end(command, failure);
      return undefined;
    }
    let actor = group.active.get(command.key);
    if (actor === undefined) {
      actor = new ActiveActor(group, command.key);
      group.active.set(command.key, actor);
      if (command.priority === LOW && group.lowWorksOutside && command.plain) {
        return startAfterCommit(group, actor, command);
      }
    }
    actor.receive(command);
    return actor;
  }

  /** The actor with this key, if it has commands. */
  find(type: string, key: string): ActiveActor | undefined {
    return this.groups.get(type)?.active.get(key);
  }

  /**
   * Cancels the commands in an actor's mailbox for which `chosen` holds, and gives them. One that has not started ends
   * at once. One that has ends once its handler has had the chance to undo its steps; a batch ends as a whole.
   */
  cancel(type: string, key: string, chosen: (command: Command, index: number) => boolean): Command[] {
    const actor = this.find(type, key);
    if (actor === undefined) return [];
    const commands = [...actor];
    const { started, mayHaveSent, notes, steps } = commands[0]!;
    const begun = started || mayHaveSent || notes !== undefined || steps !== undefined;
    const running = commands.slice(0, begun ? notes?.batch ?? 1 : 0);
    const waiting = commands.filter((command, index) => index >= running.length && chosen(command, index));
    for (const command of waiting) actor.refuse(command, CANCELLED);
    // It may now be empty, or have an edit in front, which no pause holds.
    if (waiting.length > 0 && this.paused.delete(actor) && actor.size > 0) actor.wake();
    if (!running.some(chosen)) return waiting;
    actor.cancelFirst();
    return [...running, ...waiting];
  }

  /** Notes, for the next owner, which commands may have let something out. */
  noteSent(): void {
    for (const { active } of this.groups.values()) for (const actor of active.values()) actor.noteIfSent();
  }

  /** Wakes the actors that are no longer paused. */
  reviewPauses(): void {
    for (const actor of this.paused) {
      if (this.#pauses.covers(actor.setting.type.name, actor.key)) continue;
      this.paused.delete(actor);
      actor.wake();
    }
  }

  /** Starts no more turns, and gives the actors whose turn is under way. */
  stopStarting(): ActiveActor[] {
    this.#closing = true;
    return [...this.groups.values()].flatMap(({ active }) => [...active.values().filter(({ turn }) => turn)]);
  }

  /** Abandons every turn. */
  close(reason: Error): void {
    this.#closing = this.closed = true;
    for (const { active } of this.groups.values()) {
      for (const actor of active.values()) actor.evict(reason);
      active.clear();
    }
  }

  #holdsBack(actor: ActiveActor): boolean {
    if (this.#closing) return true;
    if (!this.#pauses.covers(actor.setting.type.name, actor.key)) return this.#flow.holdsBack(actor);
    this.paused.add(actor);
    return true;
  }
}

/**
 * Gives a dormant actor a command, and keeps it from starting until the next commit. Its first step would have to wait
 * for that commit anyway, and a bulk of commands that have not started takes far less memory than their turns would.
 */
function startAfterCommit({ pool, journal }: ActorGroup, actor: ActiveActor, command: Command): ActiveActor {
  pool.hold(actor);
  actor.receive(command);
  journal.afterCommit(() => {
    command.waitedForCommit = true;
    // Otherwise it has been cancelled or evicted meanwhile.
    if (actor.phase === PARKED) pool.next(actor);
  });
  return actor;
}
