import process from "node:process";
import type { Command } from "commander";
import { UsageError } from "../../../runtime/base/errors.ts";
import { shorten } from "../../../runtime/base/text.ts";
import type { Inspection } from "../../../runtime/operations/inspection.ts";
import type { AllMailboxes, MailboxView } from "../../../runtime/operations/mailboxes.ts";
import { OPERATIONS } from "../../../runtime/operations/operations.ts";
import { wholeNumber } from "../flag_values.ts";
import { amount, asCommand, moment, span, table, word } from "../operator_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson, tell } from "../terminal_text.ts";

interface InspectFlags extends NatsFlags {
  readonly limit?: number;
  readonly json?: boolean;
}

/** Adds `inspect`. */
export function addInspect(program: Command): void {
  const command = program.command("inspect")
    .description("show what one actor holds and waits for; or, with no arguments, the deepest and oldest mailboxes")
    .argument("[type]", "the actor type")
    .argument("[key]", "the actor's key")
    .option("--limit <count>", "how many mailboxes to list (by default 10)", wholeNumber(1, 100))
    .option("--json", "print JSON");
  withNatsFlags(command).action(inspect);
}

async function inspect(type: string | undefined, key: string | undefined, flags: InspectFlags): Promise<void> {
  if (type !== undefined && key === undefined) throw new UsageError("give a key after the type, or give neither");
  await using session = await openSession(flags);
  if (type === undefined) {
    const found = await OPERATIONS.mailboxes(session.world, { limit: flags.limit });
    console.log(flags.json ? printableJson(found) : describeMailboxes(found));
    if (found.silent.length > 0) {
      tell(`linefinder: left out, for want of an answer: ${found.silent.join(", ")}`);
    }
    if (found.unseen > 0) {
      tell(`linefinder: cannot know the mailboxes of ${found.unseen} partitions, which no node that answered runs`);
      process.exitCode = 1;
    }
  } else {
    const found = await asCommand(() => OPERATIONS.inspect(session.world, { type, key }));
    console.log(flags.json ? printableJson(found) : describeActor(found));
  }
}

function describeActor(actor: Inspection): string {
  const { type, key, at, wait, mailbox, timers } = actor;
  const state = actor.stateProblem ??
    JSON.stringify(actor.state) + (actor.stored ? "" : " (initial; nothing is stored)");
  const facts = [
    `Actor    ${type} ${word(key)}, in partition ${actor.partition} on node ${actor.node}`,
    `Phase    ${actor.phase}${actor.paused ? ", paused" : ""}`,
    ...wait === null ? [] : [`Now      ${wait.why}`, `Since    ${moment(wait.since)}, ${span(at - wait.since)} ago`],
    `State    ${state}`,
    `Version  ${actor.version}`,
    `Holds    ${amount(mailbox.size)} in its mailbox, ${amount(timers.size)} on timers`,
    ...actor.intakeFull ? ["Inbox    its node has reached its read-ahead bound, so more may wait unread"] : [],
  ];
  const commands = mailbox.first.map((each) => [
    each.notBefore === undefined ? each.command : `${each.command}, not before ${moment(each.notBefore)}`,
    each.priority,
    moment(each.storedAt),
    shorten(each.input, 100),
    each.id,
  ]);
  const alarms = timers.first.map((
    each,
  ) => [each.name ?? "(sent for later)", each.command, moment(each.at), each.cron ?? "", each.id ?? ""]);
  return [
    ...facts.map(printable),
    "",
    ...wait?.stack === undefined ? [] : [...wait.stack.split("\n").map(printable), ""],
    ...describeSteps(actor.steps),
    ...table(["COMMAND", "PRIORITY", "STORED", "INPUT", "ID"], commands),
    ...table(["TIMER", "COMMAND", "DUE", "CRON", "ID"], alarms),
    printable(`For commands that have failed: linefinder dead list --type ${type} --key ${word(key)}`),
  ].join("\n");
}

/** A node of the first release reports no steps. */
function describeSteps({ size, last }: Inspection["steps"] = { size: 0, last: [] }): string[] {
  const rows = last.map(({ kind, name, status, attempts, until, result, error }) => [
    `${kind} ${name}`,
    status === "open" ? "waiting" : status,
    amount(attempts),
    until === undefined ? "" : moment(until),
    shorten(error ?? result ?? "", 100),
  ]);
  const title = size > last.length ? `STEP (the latest ${last.length} of ${amount(size)})` : "STEP";
  return table([title, "STATUS", ">FAILED ATTEMPTS", "UNTIL", "RESULT"], rows);
}

function describeMailboxes({ at, deepest, oldest, unseen }: AllMailboxes): string {
  if (deepest.length === 0) return unseen > 0 ? "The mailboxes that can be seen are empty." : "Every mailbox is empty.";
  const list = (title: string, views: readonly MailboxView[]): string[] =>
    table(
      [title, ">COMMANDS", ">AGE", "FIRST", "NOW"],
      views.map(({ type, key, size, storedAt, command, wait }) => [
        `${type} ${word(key)}`,
        amount(size),
        span(at - storedAt),
        command,
        wait.why,
      ]),
    );
  return [...list("DEEPEST", deepest), ...list("OLDEST", oldest)].join("\n").trimEnd();
}
