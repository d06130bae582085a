import type { Command } from "commander";
import type { SwitchFaults } from "../../switches/simulated_switch.ts";
import { startSimulator } from "../../switches/simulator.ts";
import { millisecondRange, repeated, share, wholeNumber } from "../flag_values.ts";
import { type NatsFlags, openDeviceSession, withNatsFlags } from "../session.ts";

interface SimulateFlags extends NatsFlags, SwitchFaults {
  readonly subject?: readonly string[];
  readonly json?: boolean;
}

const WORDS: Readonly<Record<string, string>> = { resent: "sent twice", mostQueued: "queued at most" };

/** Adds `simulate`. */
export function addSimulate(program: Command): void {
  const command = program.command("simulate")
    .summary("play the switches")
    .description("Answer the subscriber's requests as a switch would, until stopped. Then print the totals.")
    .option("--subject <subject>", "what to answer; repeatable (by default hlr.*)", repeated)
    .option("--latency <min..max>", "milliseconds until a request is answered (by default 0)", millisecondRange)
    .option("--fail-rate <share>", "the share of requests, from 0 to 1, that get a retryable error", share)
    .option("--drop-rate <share>", "the share of answers that are lost", share)
    .option("--duplicate-rate <share>", "the share of answers that are sent twice", share)
    .option("--seed <number>", "fixes every delay and fault (by default 1)", wholeNumber(0))
    .option("--capacity <number>", "work on this many requests at a time, and queue the rest", wholeNumber(1))
    .option("--two-phase", "accept each request at once, and send its final answer after the latency")
    .option("--json", "print the totals as JSON");
  withNatsFlags(command).action(simulate);
}

async function simulate(flags: SimulateFlags): Promise<void> {
  const { subject: subjects = ["hlr.*"], latency, failRate, dropRate, duplicateRate, seed, capacity, twoPhase } = flags;
  await using session = await openDeviceSession(flags, "simulator");
  const faults = { latency, failRate, dropRate, duplicateRate, seed, capacity, twoPhase };
  const simulator = await startSimulator(session.connection, { subjects, ...faults });
  await session.runUntilStopped(subjects);
  await simulator.stop();
  const totals = Object.entries(simulator.stats).map(([name, count]) => `${count} ${WORDS[name] ?? name}`).join(", ");
  console.log(flags.json ? JSON.stringify(simulator.stats) : totals);
}
