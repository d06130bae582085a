import type { PoolSizes } from "../scheduling/executors.ts";
import type { SwitchOptions } from "../switches/switches.ts";

/** What a limit may be: a whole number from the one given, any number above 0, a duration, or true or false. */
export type LimitRule = 0 | 1 | "rate" | "duration" | "flag";

/** Every limit of a pool and of a switch, for both the config file and `set`. */
export const LIMIT_RULES: {
  readonly pool: Readonly<Record<keyof PoolSizes, LimitRule>>;
  readonly switch: Readonly<Record<keyof SwitchOptions, LimitRule>>;
} = {
  pool: { core: 1, max: 1, keepAlive: "duration", capacity: 0, block: 1 },
  switch: { inFlight: 1, rate: "rate", timeout: "duration", breakAfter: 1, probeEvery: "duration", adaptive: "flag" },
};
