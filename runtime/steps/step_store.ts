import type { Command } from "../actor/command.ts";
import { findRecord, type Notes, type StepError, StepRecord } from "../actor/progress.ts";
import type { Journal } from "../journal/journal.ts";
import type { PackedMap } from "../journal/packed_map.ts";
import type { Table } from "../journal/table.ts";

/** The table of steps. A row's key is the command's position, a space and the step's name. */
export const STEPS_TABLE = "steps";

/**
 * Keeps the progress of unfinished commands in the journal: a row for each step, and one for a command's notes. What
 * belongs to a command that ends before the next commit is never written.
 */
export class StepStore {
  readonly #steps: Table<string, PackedMap>;
  readonly #notes: Table<number>;
  readonly #commitFor: (command: Command) => void;
  /** The records that wait for the next commit, and the command of each. */
  #changed: StepRecord[] = [];
  #changedOf: Command[] = [];
  readonly #noted = new Set<Command>();
  #lastOrder = 0;

  /** `recovered` are the commands that an earlier owner left, by position. They get their progress back. */
  constructor(journal: Journal, recovered: ReadonlyMap<number, Command>, commitFor: (command: Command) => void) {
    this.#steps = journal.packedTable(STEPS_TABLE);
    this.#notes = journal.table("notes");
    this.#commitFor = commitFor;
    for (const [key, text] of Iterator.from(this.#steps.committed.snapshot())) {
      const space = key.indexOf(" ");
      const command = recovered.get(Number(key.slice(0, space)));
      if (command === undefined) {
        this.#steps.set(key, null);
        continue;
      }
      const record = Object.assign(this.recordOf(command, key.slice(space + 1)), JSON.parse(text), { hasRow: true });
      this.#lastOrder = Math.max(this.#lastOrder, record.order);
    }
    for (const [position, text] of this.#notes.committed) {
      const command = recovered.get(position);
      if (command === undefined) this.#notes.set(position, null);
      else command.notes = JSON.parse(text);
    }
    // Format 1 kept answers inside the rows of their commands.
    for (const command of recovered.values()) {
      for (const record of command.steps ?? []) {
        if (!record.hasRow) this.finish(command, record.name, record.value, record.error);
      }
    }
  }

  /** The record of a step, which is made if there is none. Call `save` after changing it. */
  recordOf(command: Command, name: string): StepRecord {
    const found = findRecord(command.steps, name);
    if (found !== undefined) return found;
    const record = new StepRecord(name);
    if (command.steps === undefined) command.steps = [record];
    else command.steps.push(record);
    return record;
  }

  /** Has a record written with the next commit. */
  save(command: Command, record: StepRecord): void {
    if (!record.changed) {
      record.changed = true;
      this.#changed.push(record);
      this.#changedOf.push(command);
    }
    this.#commitFor(command);
  }

  /** Records the result of a step, and tells the command's actor. */
  finish(command: Command, name: string, value: string, error?: StepError): void {
    const record = this.recordOf(command, name);
    record.order = ++this.#lastOrder;
    record.value = value;
    record.error = error;
    record.due = record.acceptedBy = undefined;
    this.save(command, record);
    command.trace?.endStep(name, error?.code);
    command.listener?.stepFinished(record);
  }

  /** Forgets all that is known of a step, so that it starts afresh. */
  reopen(command: Command, record: StepRecord): void {
    record.order = record.attempts = 0;
    record.value = "";
    record.error = record.seenAt = undefined;
    this.save(command, record);
  }

  /** Changes a command's notes. */
  note(command: Command, changes: Notes): void {
    command.notes = { ...command.notes, ...changes };
    this.#noted.add(command);
    this.#commitFor(command);
  }

  /** Deletes the rows of a command that has ended. */
  forget(command: Command): void {
    const { position, steps, notes } = command;
    if (notes !== undefined && this.#notes.get(position) !== undefined) this.#notes.set(position, null);
    if (steps === undefined) return;
    for (const { name, hasRow } of steps) if (hasRow) this.#steps.set(`${position} ${name}`, null);
    // A command that has waited is in the old heap, from where it would keep its records alive long after its end.
    command.steps = undefined;
  }

  /** Writes what has changed since the last commit. */
  write(): void {
    this.#changed.forEach((record, index) => {
      const { ended, position } = this.#changedOf[index]!;
      if (ended) return;
      record.changed = false;
      record.hasRow = true;
      this.#steps.set(`${position} ${record.name}`, encode(record));
    });
    this.#changed = [];
    this.#changedOf = [];
    for (const { ended, position, notes } of this.#noted) if (!ended) this.#notes.set(position, JSON.stringify(notes));
    this.#noted.clear();
  }
}

/** The fields that are not at their defaults, as JSON. */
function encode(record: StepRecord): string {
  const { order, value, error, attempts, due, acceptedBy, lastRefused, fingerprint, seenAt } = record;
  return JSON.stringify({
    order: order || undefined,
    value: value || undefined,
    error,
    attempts: attempts || undefined,
    due,
    acceptedBy,
    lastRefused: lastRefused || undefined,
    fingerprint,
    seenAt,
  });
}
