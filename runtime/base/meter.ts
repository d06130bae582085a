/** The upper bounds of a histogram's buckets, in milliseconds. One more bucket holds whatever is above them all. */
// deno-fmt-ignore
export const BUCKETS_MS: readonly number[] = [
  1, 2, 5, 10, 25, 50, 100, 250, 500, 750, 1_000, 1_500, 2_500, 5_000, 10_000, 30_000, 60_000, 300_000,
];

/** How long things took, cheaply enough to note for every command. */
export class Histogram {
  /** For each bucket alone, not cumulative. */
  readonly counts: number[] = new Array(BUCKETS_MS.length + 1).fill(0);
  sumMs = 0;

  observe(ms: number): void {
    let bucket = 0;
    while (bucket < BUCKETS_MS.length && ms > BUCKETS_MS[bucket]!) bucket++;
    this.counts[bucket]!++;
    if (ms > 0) this.sumMs += ms;
  }
}

/** What has happened to one type's commands on this node since it started. */
export class TypeMeter {
  done = 0;
  failed = 0;
  superseded = 0;
  retries = 0;
  /** From being stored to starting. */
  readonly waitingMs: Histogram = new Histogram();
  /** Holding an executor, for each attempt. */
  readonly handlerMs: Histogram = new Histogram();
}

/** What has happened to one switch's requests on this node since it started. */
export class SwitchMeter {
  timeouts = 0;
  retries = 0;
  readonly answerMs: Histogram = new Histogram();
}
