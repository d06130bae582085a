import { type Command, Option } from "commander";
import { CommandError } from "../../../runtime/base/errors.ts";
import { quote } from "../../../runtime/base/text.ts";
import type { CallOptions } from "../../../runtime/client/client.ts";
import { PRIORITY_NAMES } from "../../../runtime/scheduling/priority.ts";
import type { SendOptions } from "../../../runtime/wire/options.ts";
import { type ActorFlags, parseJsonArgument, print, withActor, withSession } from "../one_actor.ts";
import { duration, time } from "../flag_values.ts";
import { withNatsFlags } from "../session.ts";

interface Flags extends ActorFlags, SendOptions, CallOptions {}

/** Adds `send`, `call`, `get` and `signal`. */
export function addClientCommands(program: Command): void {
  const send = withCommand(program.command("send"))
    .summary("store a command")
    .description("Store a command and return. If a node refuses it or it fails, it shows in `dead list`.")
    .addOption(new Option("--after <duration>", "hold it back this long").argParser(duration).conflicts("at"))
    .option("--at <time>", "hold it back until this RFC 3339 time", time)
    .option("--json", 'print {"stored": true}');
  withNatsFlags(send).action((type: string, key: string, command: string, json: string | undefined, flags: Flags) => {
    const input = parseJsonArgument(json);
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
    const input = parseJsonArgument(json);
    return withSession(flags, [type, key, command], async ({ client }) => {
      print(await client.call(type, key, command, input, flags), flags);
    });
  });

  const get = withActor(program.command("get"))
    .summary("print an actor's state")
    .description("Print an actor's last committed state as JSON, even while it is busy.")
    .option("--stored", "fail if no state is stored, and do not print the initial one")
    .option("--json", "print the state on one line, or {error: {code, message}}");
  withNatsFlags(get).action((type: string, key: string, flags: Flags & { readonly stored?: boolean }) =>
    withSession(flags, [type, key, undefined], async ({ client }) => {
      if (flags.stored && !await client.has(type, key)) {
        throw new CommandError("rejected", `no state is stored for ${type} ${quote(key)}`);
      }
      print(await client.state(type, key), flags);
    })
  );

  const signal = withActor(program.command("signal"))
    .summary("give a value to a handler that waits for it")
    .description("Store a signal for the key's ctx.waitFor of that name, which may be waiting now or come later.")
    .argument("<name>", "the name that the handler waits for")
    .argument("[json]", "its value")
    .option("--id <id>", "a repeat with this id, for the same key, is dropped")
    .option("--json", 'print {"stored": true}');
  withNatsFlags(signal).action((type: string, key: string, name: string, json: string | undefined, flags: Flags) => {
    const value = parseJsonArgument(json);
    return withSession(flags, [type, key, name], async ({ client }) => {
      await client.signal(type, key, name, value, flags);
      console.log(flags.json ? JSON.stringify({ stored: true }) : "stored");
    });
  });
}

function withCommand(command: Command): Command {
  return withActor(command)
    .argument("<command>", "such as suspend")
    .argument("[json]", `its input, such as '{"homeCity": 591}'`)
    .option("--id <id>", "a repeat with this id, for the same key, runs once")
    .addOption(new Option("--priority <priority>", "which keys go first").choices(PRIORITY_NAMES))
    .option("--issued-at <time>", "when the decision was made, in RFC 3339 (by default now)", time);
}
