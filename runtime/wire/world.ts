import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { Random } from "../base/random.ts";
import type { Tracer } from "../base/tracer.ts";
import type { Broker } from "./broker.ts";

/** The outside world, as the runtime is given it. */
export interface World {
  readonly broker: Broker;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
  readonly tracer?: Tracer | undefined;
  /** For `ctx.fetch`. A node needs it, and a client does not. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}
