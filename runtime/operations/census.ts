import type { SwitchMeter } from "../base/meter.ts";
import type { Node } from "../node/node.ts";
import type { ActorGroup } from "../partition/active_actor.ts";
import type { Switch, SwitchStats } from "../switches/switch.ts";
import type { Switches } from "../switches/switches.ts";

/** One type's actors on one node. */
export interface TypeCensus {
  /** Those that have stored state and nothing to do. */
  readonly dormant: number;
  /** Those that have commands: ready, in progress or paused. */
  readonly awake: number;
  /** Those whose next command waits for an operator. */
  readonly paused: number;
  /** How long ago the oldest command that has not ended was stored, or 0. */
  readonly oldestMs: number;
}

/** One switch on one node, or all of those that share a meter. */
export interface SwitchCensus extends Omit<SwitchStats, "share"> {
  readonly subject: string;
  readonly meter: SwitchMeter;
  readonly timeoutMs: number;
}

/** No subject can hold a space, so none is mistaken for this. */
const OTHER_SUBJECTS = "(all others)";
/**
 * A census is taken every second and must not walk a million mailboxes. It looks at this many in each partition, those
 * that have been awake longest, and takes them to stand for the rest.
 */
const SAMPLE = 512;

/** Counts the actors of a type in the partitions that are running on a node. */
export function censusOf(node: Node, type: string): TypeCensus {
  const census = { dormant: 0, awake: 0, paused: 0, oldestMs: 0 };
  const now = node.world.clock.now();
  for (const { actors } of node.partitions.values()) {
    const group = actors.groups.get(type)!;
    const { stored, paused, oldest } = sample(group, actors.paused);
    census.dormant += Math.max(0, group.states.committed.size - stored);
    census.awake += group.active.size;
    census.paused += paused;
    census.oldestMs = Math.max(census.oldestMs, now - oldest);
  }
  return census;
}

/** The switches that have a meter of their own, and then the rest as one. */
export function listSwitches({ all, others }: Switches): SwitchCensus[] {
  const count = ({ subject, stats: all, meter, timeoutMs }: Switch): SwitchCensus => {
    const { share: _, ...stats } = all;
    return { subject, ...stats, meter, timeoutMs };
  };
  const named: SwitchCensus[] = [];
  let rest: SwitchCensus | undefined;
  for (const each of all.values()) {
    const one = count(each);
    if (one.meter !== others) named.push(one);
    else rest = rest === undefined ? one : together(rest, one);
  }
  return rest === undefined ? named : [...named, { ...rest, subject: OTHER_SUBJECTS }];
}

function together(sum: SwitchCensus, one: SwitchCensus): SwitchCensus {
  return {
    ...sum,
    inFlight: sum.inFlight + one.inFlight,
    queued: sum.queued + one.queued,
    breaker: sum.breaker === "closed" ? one.breaker : sum.breaker,
    paused: sum.paused && one.paused,
    limitedBy: sum.limitedBy ?? one.limitedBy,
  };
}

function sample(
  { active, states }: ActorGroup,
  pausedActors: ReadonlySet<object>,
): { stored: number; paused: number; oldest: number } {
  let [seen, stored, paused, oldest] = [0, 0, 0, Infinity];
  for (const actor of active.values()) {
    if (states.committed.has(actor.key)) stored++;
    if (pausedActors.has(actor)) paused++;
    oldest = Math.min(oldest, actor.peek()?.storedAt ?? Infinity);
    if (++seen === SAMPLE) break;
  }
  const scale = active.size / Math.max(1, seen);
  return {
    stored: Math.round(stored * scale),
    paused: Math.min(pausedActors.size, Math.round(paused * scale)),
    oldest,
  };
}
