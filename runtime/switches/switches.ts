import type { Clock } from "../base/clock.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import type { Log } from "../base/log.ts";
import { SwitchMeter } from "../base/meter.ts";
import { matches } from "../wire/subjects.ts";
import { Switch } from "./switch.ts";
import { partOf, type SwitchLimits } from "./switch_limits.ts";

/** The limits of a switch. They are for the whole cluster, and are divided among its nodes. */
export interface SwitchOptions {
  /** The most requests that await an answer. The default is 5,000. */
  readonly inFlight?: number;
  /** The most requests per second. The default is no limit. */
  readonly rate?: number;
  /** How long each attempt waits for its answer. The default is 5 seconds. */
  readonly timeout?: Duration;
  /** How many requests in a row must go unanswered before the switch counts as down. The default is 5. */
  readonly breakAfter?: number;
  /** How often a switch that is down is tried. The default is every second. */
  readonly probeEvery?: Duration;
  /** Makes `inFlight` a ceiling, below which the limit follows what the switch can bear. The default is false. */
  readonly adaptive?: boolean;
}

/**
 * Options by a switch's name: a subject, a host name, or what a step calls it. A name may hold the wildcards of a
 * subject; where several match, the most specific has the last word.
 */
export type SwitchRules = Readonly<Record<string, SwitchOptions>>;

/** Beyond this many subjects, idle ones are forgotten. */
const REMEMBERED = 1_000;
/** This many subjects have a meter of their own, for good. A subject may hold a key, and metrics must stay bounded. */
const METERED = 250;
/** A node tells its peers of the requests that it has in hand at this many switches, at most. */
const TOLD = 100;

/** The switches that this node has sent requests to. */
export class Switches {
  readonly all: Map<string, Switch> = new Map();
  /** Shared by the subjects that came too late for a meter of their own. */
  readonly others: SwitchMeter = new SwitchMeter();
  /** How many slots of its share each switch leaves unused. Change it with `withhold`. */
  withheld: ReadonlyMap<string, number> = new Map();
  readonly #clock: Clock;
  readonly #log: Log;
  #rules: [filter: string, SwitchOptions][] = [];
  #paused: readonly string[] = [];
  #share: [index: number, nodes: number] = [0, 1];
  #sweepAt = REMEMBERED;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = log;
  }

  of(subject: string): Switch {
    let found = this.all.get(subject);
    if (found === undefined) {
      if (this.all.size >= this.#sweepAt) this.#sweep();
      const meter = this.all.size < METERED ? new SwitchMeter() : this.others;
      found = new Switch(subject, resolve(this.#rules, subject).limits, this.#clock, this.#log, meter);
      this.all.set(subject, found);
      this.#update(subject, found);
    }
    return found;
  }

  /** Replaces the rules, of which later layers beat earlier ones, and the list of paused subjects. */
  configure(layers: readonly SwitchRules[], paused: readonly string[]): void {
    const rules = layers.flatMap((layer) => Object.entries(layer).sort(([a], [b]) => specificity(a) - specificity(b)));
    // A bad value must be refused now, and not when the first request meets it.
    for (const rule of rules) {
      const { limits, adaptive } = resolve([rule], rule[0]);
      new Switch(rule[0], limits, this.#clock, this.#log).adaptive = adaptive;
    }
    this.#rules = rules;
    this.#paused = paused;
    this.all.forEach((each, subject) => this.#update(subject, each));
  }

  /** Takes this node's part of every limit. */
  share(index: number, nodes: number): void {
    if (this.#share[0] === index && this.#share[1] === nodes) return;
    this.#share = [index, nodes];
    for (const each of this.all.values()) each.setShare(index, nodes);
  }

  /** The part of a switch's `inFlight` that falls to node `index` of `nodes`. */
  shareOf(subject: string, index: number, nodes: number): number {
    return partOf(resolve(this.#rules, subject).limits.inFlight, index, nodes);
  }

  /** Replaces the numbers of slots that are left unused. */
  withhold(slots: ReadonlyMap<string, number>): void {
    const changed = new Set([...this.withheld.keys(), ...slots.keys()]);
    this.withheld = slots;
    for (const subject of changed) this.all.get(subject)?.withhold(slots.get(subject) ?? 0);
  }

  /** How many requests are in flight at the switches that complete them later. */
  inHand(): Record<string, number> {
    const busy = this.all.values().filter(({ completesLater, idle }) => completesLater && !idle);
    return Object.fromEntries(busy.take(TOLD).map(({ subject, stats }) => [subject, stats.inFlight]));
  }

  #update(subject: string, each: Switch): void {
    const { limits, timeoutMs, adaptive } = resolve(this.#rules, subject);
    each.timeoutMs = timeoutMs;
    each.paused = true;
    each.configure(limits);
    each.adaptive = adaptive;
    each.setShare(...this.#share);
    each.withhold(this.withheld.get(subject) ?? 0);
    each.paused = this.#paused.some((filter) => matches(filter, subject));
  }

  #sweep(): void {
    for (const [subject, { idle, meter }] of this.all) {
      if (idle && meter === this.others) this.all.delete(subject);
    }
    this.#sweepAt = Math.max(REMEMBERED, 2 * this.all.size);
  }
}

function resolve(
  rules: [string, SwitchOptions][],
  subject: string,
): { limits: SwitchLimits; timeoutMs: number; adaptive: boolean } {
  const given = rules.filter(([filter]) => matches(filter, subject)).flatMap(([, options]) => Object.entries(options));
  const options: SwitchOptions = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  const { inFlight = 5_000, rate = Infinity, timeout = 5_000, breakAfter = 5, probeEvery = 1_000 } = options;
  return {
    limits: { inFlight, rate, breakAfter, probeEvery: toMilliseconds(probeEvery, `probeEvery of ${subject}`) },
    timeoutMs: toMilliseconds(timeout, `timeout of ${subject}`),
    adaptive: options.adaptive ?? false,
  };
}

function specificity(filter: string): number {
  return filter.split(".").reduce((sum, token) => sum + (token === ">" ? 0 : token === "*" ? 1 : 100), 0);
}
