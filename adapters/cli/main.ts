import process from "node:process";
import { CommanderError } from "commander";
import { BrokerError, CommandError, messageOf, UsageError } from "../../runtime/base/errors.ts";
import { buildProgram } from "./program.ts";
import { flushOutput, printable } from "./terminal_text.ts";

// A reader such as `head` may leave early. That is no fault, and shells report it as the signal would.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") console.error(`linefinder: cannot write the output: ${messageOf(error)}`);
  process.exit(error.code === "EPIPE" ? 141 : 1);
});
// Work goes on when nobody reads its progress and logs any more.
process.stderr.on("error", () => {});

try {
  await buildProgram().parseAsync(process.argv.slice(2), { from: "user" });
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    const known = error instanceof UsageError || error instanceof CommandError || error instanceof BrokerError;
    console.error(known ? `linefinder: ${printable(messageOf(error))}` : error);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
}
// A socket to a frozen server would keep the process alive, so it exits once its output has been written.
await flushOutput();
process.exit();
