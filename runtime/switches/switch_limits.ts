import { checkCount } from "../queues/count.ts";

/** The limits of one switch, for the whole cluster. */
export interface SwitchLimits {
  /** The most requests that await an answer. */
  readonly inFlight: number;
  /** Requests per second, or `Infinity`. */
  readonly rate: number;
  /** How many bad results in a row open the breaker. */
  readonly breakAfter: number;
  /** The milliseconds between probes while it is open. */
  readonly probeEvery: number;
}

/** `old` with `changes` made. It throws if one is not valid, and names the switch. */
export function changeLimits(old: SwitchLimits, changes: Partial<SwitchLimits>, name: string): SwitchLimits {
  return {
    inFlight: checkCount(changes.inFlight ?? old.inFlight, `inFlight of ${name}`),
    rate: checkPositive(changes.rate ?? old.rate, `rate of ${name}`),
    breakAfter: checkCount(changes.breakAfter ?? old.breakAfter, `breakAfter of ${name}`),
    probeEvery: checkPositive(changes.probeEvery ?? old.probeEvery, `probeEvery of ${name}`),
  };
}

/** The part of `inFlight` that falls to node `index` of `nodes`. */
export function partOf(inFlight: number, index: number, nodes: number): number {
  return Math.max(1, Math.floor(inFlight / nodes) + (index < inFlight % nodes ? 1 : 0));
}

function checkPositive(value: number, name: string): number {
  if (typeof value === "number" && value > 0) return value;
  throw new RangeError(`${name} must be a number above 0, but is ${typeof value === "string" ? `"${value}"` : value}`);
}
