import type { Place } from "./worker_group.ts";

/** Kubernetes gives a probe one second, and Prometheus gives a scrape ten. */
const READINESS_MS = 800;
const METRICS_MS = 3_000;

/** A line for each thing that keeps a worker from being ready. Nothing, if all are. */
export async function whyNotReady(places: readonly Place[]): Promise<string[] | undefined> {
  const reasons = await Promise.all(places.map(async ({ worker, process }) => {
    const answer = await process?.ask("readiness", READINESS_MS);
    if (answer !== undefined) return answer.split("\n").filter(Boolean).map((line) => `worker ${worker}: ${line}`);
    return [`worker ${worker}: ${process?.phase === "running" ? "does not answer" : "has not started"}`];
  }));
  const lines = reasons.flat();
  return lines.length > 0 ? lines : undefined;
}

/** Every worker's metrics, told apart by the label `worker`. Sums would fall when one restarts, and spoil every rate. */
export async function gatherMetrics(places: readonly Place[]): Promise<string> {
  const texts = await Promise.all(places.map(({ process }) => process?.ask("metrics", METRICS_MS)));
  // Prometheus wants a family's two comments once, and all its samples after them.
  const families = new Map<string, { comments: Set<string>; samples: string[] }>();
  for (const [index, { worker, deaths }] of places.entries()) {
    let samples: string[] = [];
    for (const line of [...ownLines(texts[index] !== undefined, deaths), ...texts[index]?.split("\n") ?? []]) {
      const name = /^# (?:HELP|TYPE) (\w+)/.exec(line)?.[1];
      if (name !== undefined) {
        const family = families.get(name) ?? { comments: new Set(), samples: [] };
        families.set(name, family);
        family.comments.add(line);
        samples = family.samples;
      } else if (line !== "") {
        samples.push(withWorker(line, worker));
      }
    }
  }
  return [...families.values()].flatMap(({ comments, samples }) => [...comments, ...samples]).join("\n") + "\n";
}

function ownLines(up: boolean, deaths: number): string[] {
  return [
    "# HELP linefinder_worker_up Whether the worker's node has started, and answered for this scrape.",
    "# TYPE linefinder_worker_up gauge",
    `linefinder_worker_up ${Number(up)}`,
    "# HELP linefinder_worker_restarts_total Times that the worker's process has ended without being asked to.",
    "# TYPE linefinder_worker_restarts_total counter",
    `linefinder_worker_restarts_total ${deaths}`,
  ];
}

function withWorker(sample: string, worker: number): string {
  return sample.replace(/^(\w+)(\{?)/, (_, name, brace) => `${name}{worker="${worker}"${brace ? "," : "}"}`);
}
