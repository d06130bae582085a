import { basename } from "node:path";
import process from "node:process";
import type { Command } from "commander";
import { Exchange, type Month } from "../../demo/exchange.ts";
import { DEFAULT_HTTP, openHttp } from "../../http/open_http.ts";
import { servedNode } from "../../http/served.ts";
import { stderrLog } from "../../stderr_log.ts";
import { millisecondRange, wholeNumber } from "../flag_values.ts";
import { amount } from "../operator_text.ts";
import { provideServer } from "../provide_server.ts";
import { failureLines, reportLines, showProgress } from "../run_text.ts";
import { listenForStop } from "../stop_signal.ts";
import { tell } from "../terminal_text.ts";

interface DemoFlags {
  readonly subscribers?: number;
  readonly latency?: [min: number, max: number];
  readonly watch?: boolean;
  readonly http?: string;
  readonly json?: boolean;
}

/** Narrow enough that a queue forms, and that there is time to look at it. */
const WATCHED_IN_FLIGHT = 250;

/** Adds `demo`. */
export function addDemo(program: Command): void {
  program.command("demo")
    .summary("run the month-start job on made-up subscribers")
    .description(
      "Suspend and resume made-up subscribers from two SQLite databases, on two slow and unreliable simulated " +
        "switches, and check the result. It needs no server and leaves nothing behind.",
    )
    .option("--subscribers <count>", "how many (by default 20000)", wholeNumber(1, 19_999_998))
    .option("--latency <min..max>", "milliseconds until a switch answers (by default 0..1000)", millisecondRange)
    .option("--watch", "serve the console, and run month after month until Ctrl-C")
    .option("--http <host:port>", `the console's loopback address with --watch (by default ${DEFAULT_HTTP})`)
    .option("--json", "print {total, done, failed, superseded, mismatches, seconds}")
    .action(demo);
}

async function demo({ subscribers = 20_000, latency = [0, 1_000], watch, http, json }: DemoFlags): Promise<void> {
  const { signal, asked } = listenForStop();
  const log = stderrLog("warn");
  await provideServer({ signal });
  // Even a small run must have a queue, for the payers to be spared in.
  const inFlight = Math.min(5_000, Math.max(1_000, Math.floor(subscribers / 20)));
  // A switch that is slower than the default time limit would never seem to answer.
  const limits = { inFlight: watch ? WATCHED_IN_FLIGHT : inFlight, timeout: Math.max(5_000, 2 * latency[1]) };
  await using exchange = await Exchange.open({ subscribers, latency, switches: { "hlr.*": limits }, log });
  await using page = watch ? await openHttp({ http }, log, DEFAULT_HTTP) : undefined;
  page?.site.attach(servedNode(exchange.running.node));
  if (page) tell(`The console is at ${page.url}. Press Ctrl-C to stop.`);
  tell(
    `Loading ${amount(subscribers)} subscribers from two databases, onto switches that take ${
      latency.join(" to ")
    } ms.`,
  );
  for (let month = 1; month === 1 || watch; month++) {
    const progress = showProgress();
    const result = await exchange.runMonth(month, signal, progress.watch).finally(progress[Symbol.dispose]);
    if (signal.aborted) {
      process.exitCode ||= watch ? 0 : await asked;
      return;
    }
    const { view: { total, done, failed, superseded, seconds }, mismatches } = result;
    console.log(
      json ? JSON.stringify({ total, done, failed, superseded, mismatches, seconds }) : report(result, exchange),
    );
    for (const line of failureLines(result.view)) tell(`linefinder: ${line}`);
    if (mismatches > 0 || failed > 0) process.exitCode = 1;
  }
}

function report({ view, mismatches, payments }: Month, { faults }: Exchange): string {
  const sources = view.sources.map((source) => ({ ...source, name: basename(source.name) }));
  return [
    ...reportLines({ ...view, sources }),
    `The switches failed ${amount(faults.failed)} requests, lost ${amount(faults.dropped)} answers ` +
    `and sent ${amount(faults.duplicated)} twice.`,
    ...payments === undefined ? [] : [
      `${payments.payers} customers paid meanwhile. A typical one was reconnected in ${
        amount(payments.reconnectMs)
      } ms, ` +
      "the switch's own time included.",
      `${
        payments.spared - payments.cutOff
      } of them were never cut off, because their suspension was still in the queue.`,
    ],
    `${amount(mismatches)} mismatches between the switches and the input.`,
  ].join("\n");
}
