import type { Command } from "../actor/command.ts";
import { bytesIn } from "../base/text.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import { LOW } from "../scheduling/priority.ts";
import { CommandGroup } from "./command_group.ts";
import type { ReadAhead } from "./read_ahead.ts";

/** With this many unfinished in a partition, low-priority commands are in no hurry for their commit. */
const BULK = 64;
/** Such a commit waits a millisecond for every so many of them, within these bounds. A larger backlog hides a longer wait. */
const LINGER = { commandsPerMs: 10, leastMs: 50, mostMs: 200 };

/**
 * Keeps in the journal the commands that have been read and have not ended, so that the inbox can be trimmed. One that
 * ends before the next commit is never written.
 */
export class Unfinished {
  /** Those that an earlier owner left, by position and in order. */
  readonly recovered: Map<number, Command>;
  readonly #journal: Journal;
  readonly #groups: Table<number>;
  readonly #struck: Table<number>;
  readonly #readAhead: ReadAhead;
  readonly #changedGroups = new Set<CommandGroup>();
  #unwritten: Command[] = [];
  #lastGroup = 0;
  #count = 0;
  #bytes = 0;
  #aside = 0;
  #asideBytes = 0;

  constructor(journal: Journal, readAhead: ReadAhead) {
    this.#journal = journal;
    this.#groups = journal.table("commands");
    this.#struck = journal.table("struck");
    this.#readAhead = readAhead;
    const commands = [...this.#groups.committed].flatMap(([number, text]) => {
      this.#lastGroup = Math.max(this.#lastGroup, number);
      return CommandGroup.decode(number, text, this.#struck.get(number)).members();
    });
    this.recovered = new Map(commands.sort((a, b) => a.position - b.position).map((each) => [each.position, each]));
    for (const { body } of commands) this.#account(1, bytesIn(body));
  }

  get count(): number {
    return this.#count + this.#aside;
  }

  /** Whether the node has no room for more commands that are set aside. */
  get asideFull(): boolean {
    return this.#readAhead.asideFull;
  }

  add(command: Command): void {
    this.#account(1, bytesIn(command.body));
    this.#unwritten.push(command);
    this.commitFor(command);
  }

  /** Stops counting a command against the node's read-ahead, for good. */
  setAside(command: Command): void {
    if (command.aside) return;
    command.aside = true;
    const bytes = bytesIn(command.body);
    this.#account(-1, -bytes);
    this.#accountAside(1, bytes);
  }

  end(command: Command): void {
    command.ended = true;
    if (command.aside) this.#accountAside(-1, -bytesIn(command.body));
    else this.#account(-1, -bytesIn(command.body));
    const group = CommandGroup.strike(command);
    if (group !== undefined) this.#changedGroups.add(group);
    if (this.recovered.size > 0) this.recovered.delete(command.position);
    this.commitFor(command);
  }

  /** Gives the node its room back. */
  close(): void {
    this.#account(-this.#count, -this.#bytes);
    this.#accountAside(-this.#aside, -this.#asideBytes);
  }

  /**
   * Asks for a commit on a command's behalf. Answers to a bulk load trickle in, and a commit for every few would cost
   * more than all the rest of the work, so those are in no hurry.
   */
  commitFor({ priority }: Command): void {
    const journal = this.#journal;
    const lingerMs = Math.min(LINGER.mostMs, Math.max(LINGER.leastMs, Math.floor(this.#count / LINGER.commandsPerMs)));
    journal.lingerMs = this.#count < BULK ? 0 : lingerMs;
    if (priority !== LOW || journal.lingerMs === 0) journal.hurry();
    journal.commitSoon();
  }

  #accountAside(count: number, bytes: number): void {
    this.#asideBytes += bytes;
    this.#readAhead.asideBytes += bytes;
    this.#aside += count;
    this.#readAhead.aside += count;
  }

  #account(count: number, bytes: number): void {
    this.#count += count;
    this.#bytes += bytes;
    this.#readAhead.add(count, bytes);
  }

  /** Writes what has changed since the last commit. */
  write(): void {
    for (const group of this.#changedGroups) {
      if (!group.sparse) {
        this.#struck.set(group.number, group.encodeStruck());
        continue;
      }
      // The last few move on to a new group, or a command that is stuck would hold on to all of its old one.
      for (const command of group.members()) if (CommandGroup.strike(command)) this.#unwritten.push(command);
      this.#groups.set(group.number, null);
      this.#struck.set(group.number, null);
    }
    this.#changedGroups.clear();
    for (const commands of CommandGroup.divide(this.#unwritten)) {
      this.#groups.set(++this.#lastGroup, new CommandGroup(this.#lastGroup, commands).encode());
    }
    this.#unwritten = [];
  }
}
