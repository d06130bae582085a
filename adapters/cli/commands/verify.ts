import process from "node:process";
import type { Command } from "commander";
import type { Gap } from "../../../runtime/journal/salvage.ts";
import { type Repair, repair } from "../../../runtime/operations/repair.ts";
import { type Verification, verify } from "../../../runtime/operations/verify.ts";
import { wholeNumber } from "../flag_values.ts";
import { amount } from "../operator_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { printable, printableJson } from "../terminal_text.ts";

interface VerifyFlags extends NatsFlags {
  readonly json?: boolean;
}

interface RepairFlags extends VerifyFlags {
  readonly acceptLoss?: boolean;
}

/** Adds `verify` and `repair`. */
export function addVerify(program: Command): void {
  const verifying = program.command("verify").description("check that what a namespace has stored can be read whole")
    .option("--json", "print JSON");
  withNatsFlags(verifying).action(async (flags: VerifyFlags) => {
    await using session = await openSession(flags);
    const found = await verify(session.world);
    console.log(flags.json ? printableJson(found) : describeVerification(found).join("\n"));
    if (!found.ok) process.exitCode = 1;
  });

  const repairing = program.command("repair").description("make a damaged partition run again, on what can be read")
    .argument("<partition>", "its number, as verify and status show it", wholeNumber(0))
    .option("--accept-loss", "go on without what cannot be read (without this, the loss is only shown)")
    .option("--json", "print JSON, with every actor whose state may be out of date");
  withNatsFlags(repairing).action(async (partition: number, flags: RepairFlags) => {
    await using session = await openSession(flags);
    const done = await repair(session.world, partition, flags.acceptLoss ?? false);
    console.log(flags.json ? printableJson(done) : describeRepair(done).join("\n"));
    if (done.outcome === "planned") process.exitCode = 1;
  });
}

function describeVerification({ partitions, problems }: Verification): string[] {
  const faulty = partitions.filter(({ state }) => state !== "whole");
  const commits = partitions.reduce((sum, each) => sum + each.commits, 0);
  const lines = [
    ...faulty.map(({ partition, state, cause }) => `Partition ${partition} is ${state}: ${printable(cause!)}`),
    ...problems,
    `${partitions.length - faulty.length} of ${partitions.length} partitions are whole (${
      amount(commits)
    } commits read).`,
  ];
  const damaged = faulty.find(({ state }) => state === "damaged");
  if (damaged === undefined) return lines;
  return [
    ...lines,
    `Use a healthy replica or a backup, or see what "linefinder repair ${damaged.partition}" can keep.`,
  ];
}

function describeRepair({ partition, outcome, cause = "", lost, actors, doubtful }: Repair): string[] {
  if (outcome === "whole") return [`Partition ${partition} can be read whole. Nothing was changed.`];
  const damage = `Partition ${partition} is damaged: ${printable(cause)}`;
  if (outcome === "rewritten") {
    return [
      damage,
      "Its node still has all of it in memory, and is writing it anew. Nothing is lost.",
      'Keep that node running until "linefinder verify" passes.',
    ];
  }
  return [
    damage,
    ...lost.map((gap) => `Lost: ${describeGap(gap)}`),
    `Kept: the states of ${amount(actors)} actors. ${amount(doubtful.length)} may be out of date; --json lists them.`,
    "Actors that were written only in what is lost are gone. Commands and timers that ended there may run again.",
    outcome === "repaired"
      ? "The journal has been written anew. A node that is running takes the partition up by itself."
      : "Nothing was changed. To go on without what is lost, repeat this with --accept-loss.",
  ];
}

function describeGap({ after, before }: Gap): string {
  const [from, to] = [after, before].map((at) => at === null ? undefined : new Date(at).toISOString());
  if (from === undefined) return to === undefined ? "every commit" : `the commits before ${to}`;
  return to === undefined ? `the commits after ${from}` : `the commits between ${from} and ${to}`;
}
