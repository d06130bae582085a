import { CommandError, type Failure, messageOf } from "../base/errors.ts";
import { isInstance, toFailure } from "../base/gate.ts";
import { parseInput } from "../base/json.ts";
import type { ActorType } from "./actor_type.ts";
import type { Command } from "./command.ts";
import { NO_CHANGES, type TurnResult } from "./turn_result.ts";

/** The commands that a batch handler takes in one turn. One whose input is refused fails alone, and is left out. */
export class TurnBatch {
  readonly #commands: readonly Command[];
  /** Why each command was refused, where it was. */
  #refusals: (Failure | undefined)[] = [];

  constructor(commands: readonly Command[]) {
    this.#commands = commands;
  }

  /** The inputs that pass their checks. */
  async check(type: ActorType): Promise<unknown[]> {
    const results = await Promise.allSettled(this.#commands.map((command) => Promise.try(() => type.inputOf(command))));
    this.#refusals = results.map((result) => result.status === "rejected" ? refusalOf(result.reason) : undefined);
    return results.flatMap((result) => result.status === "fulfilled" ? [result.value] : []);
  }

  /** {@link readInputAgain} for each command that is not refused. */
  readAgain(type: ActorType): unknown[] {
    return this.#commands.flatMap((command) => inputOrNone(type, command));
  }

  /** Gives each command its own outcome. */
  spread(result: TurnResult): TurnResult {
    const { outcomes } = result;
    let given = 0;
    const each = this.#commands.map((_, index) =>
      this.#refusals[index] ?? outcomes[outcomes.length === 1 ? 0 : given++]!
    );
    return { ...result, outcomes: each };
  }
}

/** A new copy of a command's input, since the handler may have changed its own. */
export function readInputAgain(type: ActorType, command: Command): unknown {
  return inputOrNone(type, command)[0];
}

/** The result of a turn whose input has failed its checks. */
export function refused(error: unknown): TurnResult {
  return { outcomes: [refusalOf(error)], changes: NO_CHANGES };
}

function inputOrNone(type: ActorType, command: Command): [unknown] | [] {
  try {
    const input = type.inputOf(command);
    if (!(input instanceof Promise)) return [input];
    // An asynchronous schema cannot be waited for here, so the input is given as it was sent.
    input.catch(() => undefined);
    return [parseInput(command.body)];
  } catch {
    return [];
  }
}

/** A schema is users' code, and a faulty one can cause any error. */
function refusalOf(error: unknown): Failure {
  return toFailure(isInstance(error, CommandError) ? error.code : "bad_input", messageOf(error));
}
