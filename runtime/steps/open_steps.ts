import type { Command } from "../actor/command.ts";

/** What is kept of a step here. */
interface OfCommand {
  readonly command: Command;
  readonly name: string;
}

/**
 * The steps of a partition whose attempts go on, by their command's position and their name. Each is kept with its
 * command, and the map has only commands. A map that is rebuilt leaves its old table behind, and until the next full
 * collection that would keep every step in it alive, with its whole turn.
 */
export class OpenSteps<Step extends OfCommand> {
  readonly #commands = new Map<number, Command>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** The command at this position, if it has an open step. */
  commandAt(position: number): Command | undefined {
    return this.#commands.get(position);
  }

  find(command: Command, name: string): Step | undefined {
    const open = this.#of(command);
    if (open instanceof Map) return open.get(name);
    return open?.name === name ? open : undefined;
  }

  /** It takes the place of a step of the same name. */
  add(step: Step): void {
    const { command, name } = step;
    const open = this.#of(command);
    if (this.find(command, name) === undefined) this.#size++;
    if (open === undefined) {
      command.openSteps = step;
      this.#commands.set(command.position, command);
    } else if (open instanceof Map) {
      open.set(name, step);
    } else {
      command.openSteps = new Map([[open.name, open], [name, step]]);
    }
  }

  delete({ command, name }: Step): void {
    if (this.find(command, name) === undefined) return;
    this.#size--;
    const open = this.#of(command);
    if (open instanceof Map && open.delete(name) && open.size > 0) return;
    command.openSteps = undefined;
    this.#commands.delete(command.position);
  }

  *values(): Generator<Step> {
    for (const command of this.#commands.values()) {
      const open = this.#of(command)!;
      if (open instanceof Map) yield* open.values();
      else yield open;
    }
  }

  /** Most commands have one step open at a time, and need no map of their own. */
  #of(command: Command): Step | Map<string, Step> | undefined {
    return command.openSteps as Step | Map<string, Step> | undefined;
  }
}
