import { type Command, Option } from "commander";
import { CommandError, messageOf, UsageError } from "../../../runtime/base/errors.ts";
import type { CallOptions } from "../../../runtime/client/client.ts";
import { PRIORITY_NAMES } from "../../../runtime/scheduling/priority.ts";
import { checkAddress } from "../../../runtime/wire/keys.ts";
import type { SendOptions } from "../../../runtime/wire/options.ts";
import { duration, time } from "../flag_values.ts";
import { type NatsFlags, openSession, type Session, withNatsFlags } from "../session.ts";
import { printableJson } from "../terminal_text.ts";

interface Flags extends NatsFlags, SendOptions, CallOptions {
  readonly json?: boolean;
}

/** A JSON string, which is skipped, or a whole number long enough to lose digits as a double. */
const STRING_OR_LONG_NUMBER = /"(?:[^"\\]|\\.)*"|(?<![\d.])(\d{16,})(?![\d.eE])/g;

/** Adds `send`, `call` and `get`. */
export function addClientCommands(program: Command): void {
  const send = withCommand(program.command("send"))
    .summary("store a command")
    .description("Store a command and return. If a node refuses it or it fails, it shows in `dead list`.")
    .addOption(new Option("--after <duration>", "hold it back this long").argParser(duration).conflicts("at"))
    .option("--at <time>", "hold it back until this RFC 3339 time", time)
    .option("--json", 'print {"stored": true}');
  withNatsFlags(send).action((type: string, key: string, command: string, json: string | undefined, flags: Flags) => {
    const input = parseInput(json);
    return withSession(flags, [type, key, command], async ({ client }) => {
      await client.send(type, key, command, input, flags);
      console.log(flags.json ? JSON.stringify({ stored: true }) : "stored");
    });
  });

  const call = withCommand(program.command("call"))
    .summary("run a command and print its result")
    .description("Run a command, and print its result as JSON once it is committed.")
    .option("--timeout <duration>", "how long to wait; the command may still run later (by default 2m)", duration)
    .option("--json", "print the result on one line, or {error: {code, message}}");
  withNatsFlags(call).action((type: string, key: string, command: string, json: string | undefined, flags: Flags) => {
    const input = parseInput(json);
    return withSession(flags, [type, key, command], async ({ client }) => {
      print(await client.call(type, key, command, input, flags), flags);
    });
  });

  const get = withActor(program.command("get"))
    .summary("print an actor's state")
    .description("Print an actor's last committed state as JSON, even while it is busy.")
    .option("--json", "print the state on one line, or {error: {code, message}}");
  withNatsFlags(get).action((type: string, key: string, flags: Flags) =>
    withSession(flags, [type, key, undefined], async ({ client }) => print(await client.state(type, key), flags))
  );
}

function withActor(command: Command): Command {
  return command
    .argument("<type>", "the actor type, such as subscriber")
    .argument("<key>", "the actor's key, with no escaping; put -- before one that starts with a dash");
}

function withCommand(command: Command): Command {
  return withActor(command)
    .argument("<command>", "such as suspend")
    .argument("[json]", `its input, such as '{"homeCity": 591}'`)
    .option("--id <id>", "a repeat with this id, for the same key, runs once")
    .addOption(new Option("--priority <priority>", "which keys go first").choices(PRIORITY_NAMES))
    .option("--issued-at <time>", "when the decision was made, in RFC 3339 (by default now)", time);
}

async function withSession(
  flags: Flags,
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

function parseInput(json: string | undefined): unknown {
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

function print(value: unknown, { json }: Flags): void {
  console.log(printableJson(value ?? null, json ? 0 : 2));
}
