import { sleep } from "../base/clock.ts";
import { BUCKETS_MS, type Histogram, type SwitchMeter, type TypeMeter } from "../base/meter.ts";
import type { Node } from "../node/node.ts";

/** What one type's commands did in the last few seconds. Lists are counts for each bucket of `BUCKETS_MS`. */
export interface RecentCommands {
  readonly perSecond: { readonly done: number; readonly failed: number; readonly superseded: number };
  readonly waiting: readonly number[];
  readonly handler: readonly number[];
}

/** What one switch's requests did in the last few seconds. */
export interface RecentRequests {
  readonly perSecond: { readonly answers: number; readonly timeouts: number };
  readonly answer: readonly number[];
}

/** Milliseconds in the last few seconds, estimated from a histogram; or `null` if nothing happened in them. */
export type Latency = { readonly p50: number; readonly p99: number } | null;

interface Sample {
  readonly at: number;
  readonly meters: ReadonlyMap<object, object>;
}

const WINDOW_SECONDS = 5;

/** Copies a node's meters every second, so that one look gives rates and latencies of now and not since its start. */
export class Recent {
  readonly startedAt: number;
  readonly #node: Node;
  readonly #samples: Sample[];

  constructor(node: Node) {
    this.#node = node;
    this.startedAt = node.world.clock.now();
    this.#samples = [{ at: node.world.clock.monotonic(), meters: new Map() }];
  }

  /** Samples until the signal aborts. */
  async follow(signal: AbortSignal): Promise<void> {
    const { world: { clock }, types, switches } = this.#node;
    while (!signal.aborted) {
      await sleep(clock, 1_000, signal);
      const meters = new Set([...types.all.values(), ...switches.all.values()].map(({ meter }) => meter));
      const copies = new Map([...meters].map((meter) => [meter, structuredClone(meter)]));
      this.#samples.push({ at: clock.monotonic(), meters: copies });
      if (this.#samples.length > WINDOW_SECONDS) this.#samples.shift();
    }
  }

  commands(meter: TypeMeter): RecentCommands {
    const before = this.#earlier(meter);
    const rate = (name: "done" | "failed" | "superseded"): number => this.#rate(meter[name] - (before?.[name] ?? 0));
    return {
      perSecond: { done: rate("done"), failed: rate("failed"), superseded: rate("superseded") },
      waiting: since(meter.waitingMs, before?.waitingMs),
      handler: since(meter.handlerMs, before?.handlerMs),
    };
  }

  requests(meter: SwitchMeter): RecentRequests {
    const before = this.#earlier(meter);
    const answer = since(meter.answerMs, before?.answerMs);
    const answers = this.#rate(answer.reduce((sum, count) => sum + count));
    return { perSecond: { answers, timeouts: this.#rate(meter.timeouts - (before?.timeouts ?? 0)) }, answer };
  }

  #earlier<Meter extends object>(meter: Meter): Meter | undefined {
    return this.#samples[0]!.meters.get(meter) as Meter | undefined;
  }

  #rate(count: number): number {
    return count * 1_000 / Math.max(1_000, this.#node.world.clock.monotonic() - this.#samples[0]!.at);
  }
}

/** Reads quantiles as Prometheus does: evenly within a bucket, and as the last bound beyond that. */
export function latencyOf(histograms: readonly (readonly number[])[]): Latency {
  const counts = histograms.reduce((sum, each) => each.map((count, bucket) => count + (sum[bucket] ?? 0)), []);
  const total = counts.reduce((sum, count) => sum + count, 0);
  const quantile = (share: number): number => {
    let rank = share * total;
    let bucket = 0;
    while (rank > counts[bucket]!) rank -= counts[bucket++]!;
    const from = BUCKETS_MS[bucket - 1] ?? 0;
    return Math.round(10 * (from + ((BUCKETS_MS[bucket] ?? from) - from) * rank / counts[bucket]!)) / 10;
  };
  return total === 0 ? null : { p50: quantile(0.5), p99: quantile(0.99) };
}

function since(now: Histogram, before: Histogram | undefined): number[] {
  return now.counts.map((count, bucket) => count - (before?.counts[bucket] ?? 0));
}
