import type { Command } from "commander";
import { CommandError, messageOf, UsageError } from "../../runtime/base/errors.ts";
import { checkAddress } from "../../runtime/wire/keys.ts";
import { type NatsFlags, openSession, type Session } from "./session.ts";
import { printableJson } from "./terminal_text.ts";

/** The flags of every command about one actor. */
export interface ActorFlags extends NatsFlags {
  readonly json?: boolean;
}

/** A JSON string, which is skipped, or a whole number long enough to lose digits as a double. */
const STRING_OR_LONG_NUMBER = /"(?:[^"\\]|\\.)*"|(?<![\d.])(\d{16,})(?![\d.eE])/g;

/** Adds the arguments that name an actor. */
export function withActor(command: Command): Command {
  return command
    .argument("<type>", "the actor type, such as subscriber")
    .argument("<key>", "the actor's key, with no escaping; put -- before one that starts with a dash");
}

/** Checks the address, connects and acts. With `--json`, a failure is printed as JSON too. */
export async function withSession(
  flags: ActorFlags,
  address: Parameters<typeof checkAddress>,
  use: (session: Session) => Promise<void>,
): Promise<void> {
  try {
    checkAddress(...address);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  await using session = await openSession(flags);
  await use(session).catch((error) => {
    if (flags.json && error instanceof CommandError) {
      print({ error: { code: error.code, message: error.message } }, flags);
    }
    throw error;
  });
}

/** The value of a JSON argument. */
export function parseJsonArgument(json: string | undefined): unknown {
  if (json === undefined || json === "") return undefined;
  let input: unknown;
  try {
    input = JSON.parse(json);
  } catch (error) {
    throw new UsageError(
      `the input is not valid JSON (${messageOf(error)}): write it like '{"amount": 5}', or '"text"' for a string`,
    );
  }
  for (const [, digits] of json.matchAll(STRING_OR_LONG_NUMBER)) {
    if (digits === undefined || String(Number(digits)) === digits) continue;
    throw new UsageError(`the number ${digits} in the input would lose digits: put it in double quotes`);
  }
  return input;
}

/** Prints a value as JSON, on one line with `--json`. */
export function print(value: unknown, { json }: ActorFlags): void {
  console.log(printableJson(value ?? null, json ? 0 : 2));
}
