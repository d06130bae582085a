import { ActorType } from "../actor/actor_type.ts";
import { definitionOf } from "../actor/definition.ts";
import { DEFAULT_RETRY, toRetryPolicy } from "../actor/retry.ts";
import type { Clock } from "../base/clock.ts";
import { toMilliseconds } from "../base/duration.ts";
import { messageOf, UsageError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { TypeMeter } from "../base/meter.ts";
import type { ActiveActor } from "../partition/active_actor.ts";
import { ServedTypes } from "../partition/served_types.ts";
import { Supervisor } from "../scheduling/supervisor.ts";
import { DEFAULT_POOL, type NodeSettings } from "./settings.ts";

/** Checks a node's actor types and makes them ready to run, each in its pool. It starts nothing. */
export async function prepareTypes(settings: NodeSettings, clock: Clock): Promise<ServedTypes> {
  const types = new ServedTypes();
  const defaults = {
    retry: toRetryPolicy(settings.retry, DEFAULT_RETRY),
    timeoutMs: toMilliseconds(settings.timeout ?? 30_000, "timeout"),
    interceptors: settings.interceptors ?? [],
  };
  for (const actor of new Set(settings.actors)) {
    const definition = definitionOf(actor);
    if (definition === undefined) throw new UsageError("each of actors must be what defineActor returns");
    if (types.all.has(actor.type)) throw new UsageError(`two actor types are named ${actor.type}: rename one`);
    const type = await ActorType.prepare(definition, defaults);
    const pool = types.pools.get(type.poolName) ?? newPool(clock);
    types.pools.set(type.poolName, pool);
    types.all.set(type.name, { type, pool, meter: new TypeMeter() });
  }
  return types;
}

function newPool(clock: Clock): Supervisor<ActiveActor> {
  return new Supervisor<ActiveActor>({
    ...DEFAULT_POOL,
    clock,
    run: (actor) => actor.run(),
    onDormant: (actor) => actor.becomeDormant(),
  });
}

/** Builds each type's Effect layer, on the node's clock. */
export async function buildLayers({ all }: ServedTypes, clock: Clock): Promise<void> {
  for (const [name, { type }] of all) await type.effects.open(name, type.definition.layer, clock);
}

/** Releases the layers again. One that fails is logged, and holds up no other. */
export async function releaseLayers({ all }: ServedTypes, log: Log): Promise<void> {
  await Promise.all(
    all.values().map(({ type }) =>
      type.effects.release().catch((error) => {
        log("error", "a layer could not be released", { type: type.name, cause: messageOf(error) });
      })
    ),
  );
}
