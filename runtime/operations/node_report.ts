import type { Node } from "../node/node.ts";
import type { Damage } from "../node/ownership.ts";
import type { SupervisorStats } from "../scheduling/supervisor.ts";
import { censusOf, listSwitches, type SwitchCensus, type TypeCensus } from "./census.ts";
import type { Recent, RecentCommands, RecentRequests } from "./recent.ts";

/** One type on one node. Totals are since the node started. */
export interface TypeReport extends TypeCensus {
  readonly name: string;
  readonly pool: string;
  readonly done: number;
  readonly failed: number;
  readonly superseded: number;
  readonly retries: number;
  readonly recent: RecentCommands;
}

/** One switch on one node. */
export interface SwitchReport extends Omit<SwitchCensus, "meter"> {
  readonly timeouts: number;
  readonly retries: number;
  readonly recent: RecentRequests;
}

/** What a node says of itself when the namespace's status is asked for. */
export interface NodeReport {
  readonly v: 1;
  readonly node: string;
  readonly startedAt: number;
  readonly ready: boolean;
  /** A node of the first release does not say. */
  readonly damage?: readonly Damage[];
  /** The commands that it has read and not finished, and whether that is as many as it may hold. */
  readonly unfinished: number;
  readonly full: boolean;
  /** Actors whose next command waits for an operator. */
  readonly paused: number;
  readonly types: readonly TypeReport[];
  readonly pools: readonly (SupervisorStats & { readonly name: string })[];
  readonly switches: readonly SwitchReport[];
}

/** A node at this moment. */
export function reportOn(node: Node, recent: Recent): NodeReport {
  const { id, types: { all: types, pools }, switches, readAhead } = node;
  return {
    v: 1,
    node: id,
    startedAt: recent.startedAt,
    ready: node.ready,
    damage: node.damage,
    unfinished: readAhead.commands + readAhead.aside,
    full: readAhead.full,
    paused: [...node.partitions.values()].reduce((sum, { actors }) => sum + actors.paused.size, 0),
    types: [...types].map(([name, { type, meter }]) => {
      const { done, failed, superseded, retries } = meter;
      const pool = type.poolName;
      const census = censusOf(node, name);
      return { name, pool, ...census, done, failed, superseded, retries, recent: recent.commands(meter) };
    }),
    pools: [...pools].map(([name, pool]) => ({ name, ...pool.stats })),
    switches: listSwitches(switches).map(({ meter, ...census }) => (
      { ...census, timeouts: meter.timeouts, retries: meter.retries, recent: recent.requests(meter) }
    )),
  };
}
