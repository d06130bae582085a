// Runs the named benchmarks, or all but the longest, on the runtime that runs this file. Each trial checks its own result.
import { cpus, totalmem } from "node:os";
import process from "node:process";
import { startNats } from "../tests/support/nats.ts";
import type { JobFigures } from "./main_job.ts";
import type { Release } from "./support/releases.ts";
import { quantile, trial } from "./support/trial.ts";

type Samples = Record<string, number[]>;
type Measured = { name: string; perSecond: number[] }[];

const REPEATS = 3;
/** Each loads ten million rows, so they run only when they are named. */
const LONGEST = ["asking", "scale"];

const text = (figure: number) => figure.toLocaleString("en", { maximumSignificantDigits: 3 });

/**
 * Runs each trial several times, in turn, so that noise falls on all alike. A trial gives one figure or several, and
 * the first is printed as it comes.
 */
async function sample(trials: Record<string, () => Promise<number | object>>, repeats = REPEATS): Promise<Samples> {
  const samples: Samples = {};
  for (let count = 1; count <= repeats; count++) {
    for (const [name, run] of Object.entries(trials)) {
      const result = await run();
      const figures = typeof result === "number" ? { "": result } : result;
      for (const [part, figure] of Object.entries(figures)) {
        (samples[`${name} ${part}`.trim()] ??= []).push(figure);
      }
      if (repeats > 1) console.log(`  · trial ${count}, ${name}: ${text(Object.values(figures)[0])}`);
    }
  }
  return samples;
}

/** Prints medians and spreads, and then each ratio of medians that is named as "a / b". */
function show(unit: string, samples: Samples, ...ratios: string[]): void {
  const median = (name: string) => quantile(samples[name]!, 0.5);
  console.log(`  ${unit}`);
  for (const [name, figures] of Object.entries(samples)) {
    const spread = figures.length > 1 ? `  (${text(Math.min(...figures))} to ${text(Math.max(...figures))})` : "";
    console.log(`    ${name.padEnd(44)}${text(median(name)).padStart(12)}${spread}`);
  }
  for (const ratio of ratios) {
    const [a, b] = ratio.split(" / ");
    console.log(`    ${ratio.padEnd(44)}${text(median(a!) / median(b!)).padStart(12)} times`);
  }
}

/** The same trial for this checkout and for the first release, to take turns. */
function bothReleases(run: (release: Release) => Promise<number | object>) {
  return { this: () => run("this"), first: () => run("first") };
}

const job = (rows: number, release: Release = "this") =>
  trial<JobFigures>("main_job.ts", "mainJob", release, rows, [0, 0]);
const measured = async (file: string): Promise<Samples> =>
  Object.fromEntries((await trial<Measured>(file, "measure")).map(({ name, perSecond }) => [name, perSecond]));

/** One trial that gives several figures, or that is too long to repeat. */
const once = (run: () => Promise<number | object>) => sample({ "": run }, 1);

const BENCHMARKS: Record<string, () => Promise<void>> = {
  async job() {
    const samples = await sample(bothReleases((release) => job(500_000, release)));
    const ratios = ["perSecond", "allCpu", "journalBytes"].map((figure) => `this ${figure} / first ${figure}`);
    show("the main job, here and in the first release", samples, ...ratios);
  },
  async counter() {
    // The plain rounds must last well beyond the first trims of the inbox, which begin after five seconds.
    for (const [name, rounds] of [["batched", 100], ["plain", 100]] as const) {
      const samples = await sample(bothReleases((release) => trial("counter/linefinder.ts", name, rounds, release)));
      show(`${name} commands a second, here and in the first release`, samples, "this / first");
    }
  },
  async peers() {
    const samples = await sample({
      "batched": () => trial("counter/linefinder.ts", "batched", 200, "this"),
      "plain": () => trial("counter/linefinder.ts", "plain", 100, "this"),
      "main job": async () => (await job(500_000)).perSecond,
      "JetStream": () => trial("counter/jetstream.ts", "jetstream", 20),
      "BullMQ": () => trial("counter/redis_queues.ts", "bullmq", 6),
      "GroupMQ": () => trial("counter/redis_queues.ts", "groupmq", 4),
      "Restate": () => trial("counter/restate.ts", "restate", 1),
    });
    show("commands a second", samples, "plain / BullMQ", "plain / Restate", "batched / BullMQ", "main job / BullMQ");
  },
  async saga() {
    const samples = await sample({
      "256 at once": () => trial("saga/linefinder.ts", "linefinder", 15_000, 256),
      "Restate 256": () => trial("saga/restate.ts", "restate", 2_000, 256),
      "2,000 at once": () => trial("saga/linefinder.ts", "linefinder", 40_000, 2_000),
      "Restate 2,000": () => trial("saga/restate.ts", "restate", 4_000, 2_000),
    });
    show("sagas a second", samples, "256 at once / Restate 256", "2,000 at once / Restate 2,000");
  },
  async waiting() {
    for (const command of ["sleep", "waitFor"]) {
      const samples = await once(() => trial("waiting.ts", "waitingCommands", 1_000_000, command));
      show(
        `heap for each of a million commands in ctx.${command}; counter rate beside them`,
        samples,
        "with / without",
      );
    }
  },
  async switches() {
    for (const inFlight of [5_000, 1_000]) {
      // Two switches, whose answers take half a second on average.
      const limit = 2 * inFlight / 0.5;
      const run = () => trial<JobFigures>("main_job.ts", "mainJob", "this", 45 * limit, [0, 1_000], inFlight);
      const samples = await sample({ "main job": async () => (await run()).perSecond });
      show(`rows a second, ${inFlight} in flight`, { ...samples, limit: [limit] }, "main job / limit");
    }
  },
  async latency() {
    const idle = await sample(bothReleases((release) => trial("latency.ts", "idleCall", release)));
    const ratios = ["client", "plain"].flatMap((way) => [`this ${way} / this publish`, `this ${way} / first ${way}`]);
    show("median ms on an idle system, here and in the first release", idle, ...ratios);
  },
  async urgent() {
    show("p99 ms of an urgent call", await once(() => trial("latency.ts", "urgentCall")), "flooded / idle");
  },
  async memory() {
    const trials = {
      "subscriber bytes": () => trial<number>("memory.ts", "dormantSubscriber", 300_000),
      "timer": () => trial<object>("memory.ts", "pendingTimers", 1_000_000),
    };
    show("heap for each; counter rate beside a million timers", await sample(trials, 1), "timer with / timer without");
  },
  async recovery() {
    const rows = 1_000_000;
    await using servers = new AsyncDisposableStack();
    const urls = { this: servers.use(await startNats()).url, first: servers.use(await startNats()).url };
    const both = (name: string) =>
      bothReleases((release) => trial<object>("recovery.ts", name, release, urls[release], rows));
    show("bytes held for a row of the main job", await sample(both("killAfterJob"), 1), "this journal / first journal");
    show("a start after a kill", await sample(both("readBack")), "first seconds / this seconds");
  },
  async handover() {
    const waits = (standby: boolean) => () => trial<object>("nodes.ts", "longestWaits", 5_000_000, standby);
    const samples = await sample({ "a node": waits(false), "a standby's peer": waits(true) });
    show("the longest seconds that a call waits, beside five million subscribers", samples);
  },
  async nodes() {
    const up = (count: number) => () => trial<number>("nodes.ts", "scaleOut", count);
    const rates = await sample({ one: up(1), two: up(2), three: up(3) }, 1);
    show("commands a second, 100 ms each", rates, "two / one", "three / one");
    const after = (signal: string) => [signal, () => trial("nodes.ts", "takeover", signal)];
    show("seconds to take over", await sample(Object.fromEntries(["SIGTERM", "SIGKILL", "SIGSTOP"].map(after)), 1));
    show("a job of 100,000, and a restart after it", await once(() => job(100_000)));
  },
  async cluster() {
    const run = (servers: number, workers: number) => () =>
      trial<number>("cluster.ts", "jobOnServers", 300_000, servers, workers);
    const samples = await sample({ "one server": run(1, 1), "cluster": run(3, 1), "cluster, two workers": run(3, 2) });
    show("rows a second of the main job", samples, "cluster / one server", "cluster, two workers / cluster");
  },
  async monitoring() {
    const run = (watched: boolean) => () => trial<number>("monitoring.ts", "monitored", 150, watched);
    show("commands a second", await sample({ watched: run(true), unwatched: run(false) }, 5), "watched / unwatched");
  },
  async executor() {
    const samples = await measured("in_process/executor.ts");
    const median = (name: string) => quantile(samples[name]!, 0.5);
    const peers = Object.keys(samples).filter((name) => /p-queue|fastq|async-lock/.test(name));
    const best = peers.reduce((a, b) => median(a) > median(b) ? a : b);
    const ours = Object.keys(samples).filter((name) => /execute|submit/.test(name));
    show("tasks a second", samples, ...ours.map((name) => `${name} / ${best}`));
  },
  async ring() {
    const samples = await measured("in_process/ring.ts");
    const names = Object.keys(samples);
    show("items a second", samples, ...names.slice(0, -1).map((name) => `${name} / ${names.at(-1)}`));
  },
  async loader() {
    const dry = (rows: number) => () => trial<object>("loader.ts", "dryRun", rows);
    const sizes = await sample({ "1 M": dry(1_000_000), "10 M": dry(10_000_000) }, 1);
    show("a dry run", sizes, "10 M seconds / 1 M seconds", "10 M megabytes / 1 M megabytes");
    const { perSecond } = await job(500_000);
    const rates = { "dry run": [1_000_000 / sizes["1 M seconds"]![0]!], "main job": [perSecond] };
    show("rows a second", rates, "dry run / main job");
    const slow = (count: number) => () => trial<number>("loader.ts", "slowSources", count);
    show("seconds with slow sources", await sample({ one: slow(1), four: slow(4) }, 1), "four / one");
  },
  async csv() {
    const samples = await sample(bothReleases((release) => trial("loader.ts", "dryRun", 1_000_000, release)), 5);
    show("a dry run of a million rows, here and in the first release", samples, "first seconds / this seconds");
  },
  async workbook() {
    for (const phones of ["shared", "inline"]) {
      const dry = (rows: number) => () => trial<object>("loader.ts", "workbookDryRun", rows, phones);
      const samples = await sample({ "100 k": dry(100_000), "1 M": dry(1_000_000) }, 1);
      const ratios = ["seconds", "megabytes"].map((figure) => `1 M ${figure} / 100 k ${figure}`);
      show(`a dry run of a workbook with ${phones} strings`, samples, ...ratios);
    }
  },
  async asking() {
    const figures = await once(() => trial("asking.ts", "askAmong", 10_000_000));
    show("among ten million subscribers", figures, "asking p99 ms / idle p99 ms");
  },
  async scale() {
    const small = await sample({ "1 M": () => job(1_000_000) }, 1);
    const samples = { ...small, ...await sample(bothReleases((release) => job(10_000_000, release))) };
    const growth = ["seconds", "loaderMegabytes"].map((figure) => `this ${figure} / 1 M ${figure}`);
    show("a job of ten million, and a restart after it", samples, ...growth, "this perSecond / first perSecond");
  },
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown !== undefined) {
  throw new Error(`there is no benchmark ${unknown}; there are ${Object.keys(BENCHMARKS).join(", ")}`);
}
console.log(
  `\n${navigator.userAgent}, ${cpus().length} x ${cpus()[0]!.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
);
for (const name of asked.length > 0 ? asked : Object.keys(BENCHMARKS).filter((name) => !LONGEST.includes(name))) {
  console.log(name);
  await BENCHMARKS[name]!();
}
