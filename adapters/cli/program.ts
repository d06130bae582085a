import { Command } from "commander";
import { VERSION } from "../../runtime/base/version.ts";
import { addAsking } from "./commands/ask.ts";
import { addBackup } from "./commands/backup.ts";
import { addOperatorRepairs } from "./commands/cancel_and_edit.ts";
import { addDead } from "./commands/dead.ts";
import { addDemo } from "./commands/demo.ts";
import { addExport } from "./commands/export.ts";
import { addGateway } from "./commands/gateway.ts";
import { addInit } from "./commands/init.ts";
import { addInspect } from "./commands/inspect.ts";
import { addJob } from "./commands/job.ts";
import { addLoad } from "./commands/load.ts";
import { addClientCommands } from "./commands/send.ts";
import { addServe } from "./commands/serve.ts";
import { addSimulate } from "./commands/simulate.ts";
import { addStatus } from "./commands/status.ts";
import { addSteering } from "./commands/steer.ts";
import { addVerify } from "./commands/verify.ts";

const GROUPS = {
  "Run:": [addDemo, addInit, addServe, addSimulate, addGateway],
  "Give work:": [addLoad, addJob, addExport, addClientCommands],
  "See and steer:": [addStatus, addInspect, addAsking, addSteering, addOperatorRepairs, addDead],
  "Keep safe:": [addBackup, addVerify],
};

/** Every command and flag. It throws where it would otherwise exit. */
export function buildProgram(): Command {
  const program = new Command("linefinder")
    .description("Durable actors on NATS: in order per key, in parallel across keys, losing nothing.")
    .version(VERSION)
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .exitOverride();
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of adders) add(program);
  }
  return program.helpCommand("help [command]", "show a command's flags");
}
