import type { Interceptor } from "../actor/definition.ts";
import type { RetryOptions } from "../actor/retry.ts";
import type { Actor } from "../actor/signatures.ts";
import type { Duration } from "../base/duration.ts";
import type { Limits } from "../base/limits.ts";
import type { PoolSizes } from "../scheduling/supervisor.ts";
import type { SwitchRules } from "../switches/switches.ts";

/** Sizes by pool name. A type that names no pool runs in `default`. */
export type PoolRules = Readonly<Record<string, Partial<PoolSizes>>>;

/** What a node runs, and how. */
export interface NodeSettings {
  /** The actor types that it serves. */
  readonly actors: readonly Actor[];
  /** Executor pools. One that a type names and that is not given here has the default sizes. */
  readonly pools?: PoolRules;
  /** Limits by request subject, such as `{ "hlr.*": { inFlight: 500 } }`. */
  readonly switches?: SwitchRules;
  /** For types that have no retry policy of their own. */
  readonly retry?: RetryOptions;
  /** The time limit of a handler whose type sets none. The default is 30 seconds. */
  readonly timeout?: Duration;
  /** These wrap every turn of every type, the first outermost. */
  readonly interceptors?: readonly Interceptor[];
  /** Bounds on state, read-ahead, remembered ids and the lease. */
  readonly limits?: Partial<Limits>;
  /** How long running handlers get to end when their partition moves or the node stops. The default is 8 seconds. */
  readonly drain?: Duration | undefined;
  /** Keeps a copy in memory of the partitions that other nodes run, so as to take them over at once if one dies. */
  readonly standby?: boolean | undefined;
}

/** What an operator has changed while the nodes run. It lies over each node's own settings. */
export interface Overrides {
  readonly pools: PoolRules;
  readonly switches: SwitchRules;
  readonly paused: {
    readonly types: readonly string[];
    readonly keys: readonly (readonly [type: string, key: string])[];
    readonly switches: readonly string[];
  };
}

export const NO_OVERRIDES: Overrides = { pools: {}, switches: {}, paused: { types: [], keys: [], switches: [] } };

export const DEFAULT_POOL: PoolSizes = { core: 64, max: 256, keepAlive: 60_000, capacity: 1_000, block: 16 };
