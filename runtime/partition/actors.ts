import type { Command } from "../actor/command.ts";
import type { PackedMap } from "../journal/packed_map.ts";
import type { Table } from "../journal/table.ts";
import type { ServedType } from "../node/host.ts";
import { ActiveActor } from "./active_actor.ts";
import type { Parts } from "./parts.ts";

/** The actors of one type in one partition. */
export interface Population extends ServedType {
  readonly parts: Parts;
  /** Each actor's state as text, which is all that a dormant one costs. */
  readonly states: Table<string, PackedMap>;
  readonly active: Map<string, ActiveActor>;
  /** Whether the actor may not start a turn now. If so, it is woken when it may. */
  holdsBack(actor: ActiveActor): boolean;
}

/** A partition's actors: wakes them for their commands, and holds them back while paused or overloaded. */
export class Actors {
  readonly populations: Map<string, Population> = new Map();
  /** Actors whose next command waits for an operator. */
  readonly paused: Set<ActiveActor> = new Set();
  readonly #parts: Parts;
  /** Actors whose next command waits for the journal or the outbox to catch up. */
  #throttled: ActiveActor[] = [];
  #untilCheck = 0;
  #closing = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    const holdsBack = (actor: ActiveActor): boolean => this.#holdsBack(actor);
    for (const [name, served] of parts.host.types) {
      const states = parts.journal.states(name);
      this.populations.set(name, { ...served, parts, states, active: new Map(), holdsBack });
    }
  }

  /** Puts an unfinished command in its actor's mailbox. */
  accept(command: Command): void {
    const population = this.populations.get(command.type);
    if (population === undefined) {
      // A type that other nodes serve is not refused: its command stays in the journal for an owner that has it.
      const failure = this.#parts.host.lacks(command.type);
      if (failure.code === "unknown_type") this.#parts.endings.end(command, failure);
      return;
    }
    let actor = population.active.get(command.key);
    if (actor === undefined) population.active.set(command.key, actor = new ActiveActor(population, command.key));
    actor.receive(command);
  }

  /** Holds the unsent requests of actors that are now paused, and wakes those that no longer are. */
  reviewPauses(): void {
    for (const request of this.#parts.lane.open.values()) request.reviewPause();
    for (const actor of this.paused) {
      if (!this.#parts.host.pauses.covers(actor.type.name, actor.key) && this.paused.delete(actor)) actor.wake();
    }
  }

  /** Starts no more turns, and gives those that are under way. */
  *wind(): Generator<ActiveActor> {
    this.#closing = true;
    for (const { active } of this.populations.values()) {
      for (const actor of active.values()) if (actor.turn !== undefined) yield actor;
    }
  }

  /** Abandons every turn. */
  close(reason: Error): void {
    this.#closing = true;
    for (const { active } of this.populations.values()) {
      for (const actor of active.values()) actor.evict(reason);
      active.clear();
    }
  }

  #holdsBack(actor: ActiveActor): boolean {
    const { host: { pauses, clock }, journal, outbox } = this.#parts;
    if (this.#closing) return true;
    if (pauses.covers(actor.type.name, actor.key)) return this.paused.add(actor), true;
    if (this.#untilCheck-- > 0) return false;
    if (!journal.congested && !outbox.congested) return this.#untilCheck = 16, false;
    if (this.#throttled.push(actor) === 1) clock.after(10, () => this.#unthrottle());
    return true;
  }

  #unthrottle(): void {
    const { host: { clock }, journal, outbox } = this.#parts;
    if (this.#closing) return;
    if (journal.congested || outbox.congested) return void clock.after(10, () => this.#unthrottle());
    for (const actor of this.#throttled) actor.wake();
    this.#throttled = [];
  }
}
