import process from "node:process";
import type { Command } from "commander";
import { sleep } from "../../../runtime/base/clock.ts";
import { BrokerError } from "../../../runtime/base/errors.ts";
import type { RunView } from "../../../runtime/jobs/run.ts";
import { listRuns } from "../../../runtime/jobs/run_control.ts";
import { operationFailure, OPERATIONS } from "../../../runtime/operations/operations.ts";
import type { Status, SwitchStatus } from "../../../runtime/operations/status.ts";
import type { World } from "../../../runtime/wire/world.ts";
import { amount, counted, latency, moment, overrideLines, span, table } from "../operator_text.ts";
import { progressLine } from "../run_text.ts";
import { type NatsFlags, openSession, withNatsFlags } from "../session.ts";
import { listenForStop } from "../stop_signal.ts";
import { printable, printableJson, tell } from "../terminal_text.ts";

interface StatusFlags extends NatsFlags {
  readonly watch?: boolean;
  readonly json?: boolean;
}

/** The status, with those of the latest runs that are unfinished. */
type StatusWithRuns = Status & { readonly runs: readonly RunView[] };

const CLEAR_SCREEN = "\x1b[H\x1b[2J";

/** Adds `status`. */
export function addStatus(program: Command): void {
  const command = program.command("status").description("show runs, actors, switches, pools and nodes")
    .option("--watch", "show it again every second, until Ctrl-C")
    .option("--json", "print JSON, one status a line");
  withNatsFlags(command).action(async (flags: StatusFlags) => {
    await using session = await openSession(flags);
    if (flags.watch) return await watch(session.world, flags);
    const status = await look(session.world);
    console.log(flags.json ? printableJson(status) : describe(status));
    const isStopped = status.damage.some(({ stopped }) => stopped);
    if (isStopped || status.nodes.every((node) => node.state === "silent")) process.exitCode = 1;
  });
}

async function look(world: World): Promise<StatusWithRuns> {
  const [status, runs] = await Promise.all([OPERATIONS.status(world), listRuns(world)]);
  return { ...status, runs: runs.filter((run) => run.status !== "done" && run.status !== "cancelled") };
}

async function watch(world: World, { json }: StatusFlags): Promise<void> {
  const { signal } = listenForStop();
  const redraw = process.stdout.isTTY && !json;
  while (!signal.aborted) {
    try {
      const status = await look(world);
      console.log(json ? printableJson(status) : redraw ? CLEAR_SCREEN + describe(status) : `${describe(status)}\n`);
    } catch (error) {
      if (!(error instanceof BrokerError)) throw error;
      tell(`linefinder: ${operationFailure(error).message}; trying again`);
    }
    await sleep(world.clock, 1_000, signal);
  }
}

function describe(status: StatusWithRuns): string {
  const overrides = overrideLines(status.overrides);
  return [
    ...summary(status),
    ...damageLines(status),
    ...table(["RUN", "PROGRESS"], status.runs.map((run) => [run.run, progressLine(run)])),
    ...typeTable(status),
    ...switchTable(status),
    ...poolTable(status),
    ...nodeTable(status),
    ...overrides.length === 0 ? [] : ["OVERRIDES (undo with resume or unset)", ...overrides],
  ].join("\n").trimEnd();
}

function summary({ namespace, at, nodes, partitions, damage, actors, unfinished, perSecond }: Status): string[] {
  const up = nodes.filter((node) => node.state !== "silent");
  const time = moment(at);
  if (up.length === 0) return [`Namespace ${namespace} at ${time}: no node answered. Commands wait in the inbox.`, ""];
  const owned = up.reduce((sum, node) => sum + node.partitions.length, 0);
  const running = owned - damage.filter(({ stopped }) => stopped).length;
  const isWhole = running === partitions.length && up.every((node) => node.state !== "recovering");
  return [
    `Namespace ${namespace} at ${time}: ${counted(up.length, "node")}, ` +
    `${running} of ${partitions.length} partitions`,
    `Actors    ${amount(actors.dormant)} dormant, ${amount(actors.ready)} ready, ` +
    `${amount(actors.inProgress)} in progress, ${amount(actors.paused)} paused`,
    `Commands  ${amount(unfinished)} unfinished; each second ${amount(perSecond.done)} done, ` +
    `${amount(perSecond.failed)} failed, ${amount(perSecond.superseded)} superseded`,
    ...isWhole ? [] : ["These counts leave out the partitions that are recovering or whose node did not answer."],
    "",
  ];
}

function damageLines({ damage }: Status): string[] {
  const lines = damage.map(({ partition, stopped, cause }) =>
    stopped
      ? `Partition ${partition} is STOPPED: ${printable(cause)}. See "linefinder repair ${partition}".`
      : `Partition ${partition} runs, but was rolled back: ${printable(cause)}.`
  );
  return lines.length === 0 ? [] : [...lines, ""];
}

function typeTable({ types }: Status): string[] {
  return table(
    ["TYPE", ">AWAKE", ">DONE/S", ">DONE", ">FAILED", ">SUPERSEDED", ">RETRIES", ">WAIT P50/P99", ">OLDEST"],
    types.map((type) => [
      type.paused ? `${type.name} (paused)` : type.name,
      ...[type.awake, type.perSecond.done, type.done, type.failed, type.superseded, type.retries].map(amount),
      latency(type.waitingMs),
      type.awake === 0 ? "-" : span(type.oldestMs),
    ]),
  );
}

function switchTable({ switches }: Status): string[] {
  const reached = { inFlight: "at limit", adaptive: "at adaptive limit", rate: "at rate limit" };
  const stateOf = ({ paused, breaker, queued, limitedBy }: SwitchStatus): string =>
    paused ? "paused" : breaker !== "closed" ? "down" : queued > 0 ? reached[limitedBy ?? "inFlight"] : "up";
  return table(
    ["SWITCH", "STATE", ">IN FLIGHT", ">LIMIT", ">QUEUED", ">ANSWERS/S", ">ANSWER P50/P99", ">TIMEOUTS"],
    switches.map((each) => [
      each.subject,
      stateOf(each),
      ...[each.inFlight, each.allowed, each.queued, each.perSecond.answers].map(amount),
      latency(each.answerMs),
      amount(each.timeouts),
    ]),
  );
}

function poolTable({ pools }: Status): string[] {
  return table(
    ["POOL", ">BUSY", ">EXECUTORS", ">CORE", ">MAX", ">READY", ">COMMANDS"],
    pools.map(({ name, busy, size, limits, ready, commands }) => [
      name,
      ...[busy, size, limits.core, limits.max, ready, commands].map(amount),
    ]),
  );
}

function nodeTable({ nodes, at }: Status): string[] {
  return table(
    ["NODE", "HOST", ">PID", "STATE", ">PARTITIONS", ">UNFINISHED", ">UP"],
    nodes.map(({ id, host, pid, state, full, partitions, unfinished, startedAt }) => [
      id,
      host,
      String(pid),
      full ? `${state}, intake full` : state,
      amount(partitions.length),
      ...startedAt === null ? ["-", "-"] : [amount(unfinished), span(at - startedAt)],
    ]),
  );
}
