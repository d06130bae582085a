import { Command } from "../actor/command.ts";
import { StepRecord } from "../actor/progress.ts";

const MOST_COMMANDS = 256;
const MOST_LENGTH = 256 * 1024;
/** The values that each command has in a row. */
const WIDTH = 9;

/**
 * Unfinished commands that are stored as one row, with a bit for each that has been struck out since. A row of its own
 * for each command would double the cost of the main job.
 *
 * The row is a flat JSON array: for each command the distance from the last position, its key, body, serial and a 0, where
 * format 1 has answers. Then come its type, name, options and producer. Each of those four is 0 if it is the same as the last command's.
 */
export class CommandGroup {
  readonly number: number;
  readonly #commands: (Command | undefined)[];
  #left: number;

  constructor(number: number, commands: Command[]) {
    this.number = number;
    this.#commands = commands;
    this.#left = commands.length;
    commands.forEach((command, place) => {
      command.group = this;
      command.place = place;
    });
  }

  /** Those of the commands that have not ended, in lots that suit one row. */
  static *divide(commands: readonly Command[]): Generator<Command[]> {
    let lot: Command[] = [];
    let length = 0;
    for (const command of commands) {
      if (command.ended) continue;
      length += command.body.length;
      lot.push(command);
      if (lot.length < MOST_COMMANDS && length < MOST_LENGTH) continue;
      yield lot;
      [lot, length] = [[], 0];
    }
    if (lot.length > 0) yield lot;
  }

  static decode(number: number, text: string, struck = ""): CommandGroup {
    const row = JSON.parse(text);
    const commands: Command[] = [];
    for (let at = 0; at < row.length; at += WIDTH) {
      const last = commands.at(-1)!;
      const [delta, key, body, serial, answers, type, name, options, producer] = row.slice(at, at + WIDTH);
      const command = new Command(
        (last?.position ?? 0) + delta,
        type === 0 ? last.type : type,
        key,
        name === 0 ? last.name : name,
        body,
        options === 0 ? last.options : options,
        producer === 0 ? last.producer : producer ?? undefined,
        serial,
      );
      if (answers !== 0) command.steps = answers.map(toRecord);
      commands.push(command);
    }
    const group = new CommandGroup(number, [...commands]);
    commands.forEach((command, place) => {
      if (parseInt(struck[place >> 2] ?? "0", 16) & (1 << (place & 3))) CommandGroup.strike(command);
    });
    return group;
  }

  /** Takes a command out of its group, and gives that group. */
  static strike(command: Command): CommandGroup | undefined {
    const group = command.group as CommandGroup | undefined;
    if (group === undefined) return undefined;
    group.#commands[command.place] = command.group = undefined;
    group.#left--;
    return group;
  }

  /** Whether so few are left that the row is mostly waste. */
  get sparse(): boolean {
    return this.#left * 8 < this.#commands.length;
  }

  members(): Command[] {
    return this.#commands.filter((command) => command !== undefined);
  }

  /** The row of a group that is new. */
  encode(): string {
    const row: unknown[] = [];
    let last: Command | undefined;
    for (const command of this.#commands as Command[]) {
      const { position, key, body, serial, type, name, options, producer } = command;
      row.push(position - (last?.position ?? 0), key, body, serial, 0);
      row.push(type === last?.type ? 0 : type, name === last?.name ? 0 : name, options === last?.options ? 0 : options);
      row.push(last !== undefined && producer === last.producer ? 0 : producer ?? null);
      last = command;
    }
    return JSON.stringify(row);
  }

  /** A hexadecimal digit for every four commands, the first in its lowest bit. */
  encodeStruck(): string {
    const commands = this.#commands;
    const digits: string[] = [];
    for (let first = 0; first < commands.length; first += 4) {
      let bits = 0;
      for (let bit = 0; bit < 4; bit++) if (commands[first + bit] === undefined) bits |= 1 << bit;
      digits.push("0123456789abcdef"[bits]!);
    }
    return digits.join("");
  }
}

/** A device's final answer as format 1 has it: the request's name, an error code or 0, and the text. */
function toRecord([name, status, text]: [string, number, string]): StepRecord {
  const record = new StepRecord(name);
  if (status === 0) record.value = text;
  else record.error = { kind: "request", code: "rejected", status, message: `answered ${status}: ${text}` };
  return record;
}
