import * as EffectClock from "effect/Clock";
import * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as ManagedRuntime from "effect/ManagedRuntime";
import type { Clock } from "../base/clock.ts";

/** A type's services, ready to run Effects with. */
export interface EffectRuntime {
  run(effect: object, signal: AbortSignal): Promise<unknown>;
  dispose(): Promise<void>;
}

/** Builds a layer, if there is one, on the node's clock. */
export async function makeEffectRuntime(
  layer: object | undefined,
  clock: Clock,
  countSleep: (change: 1 | -1) => void,
): Promise<EffectRuntime> {
  if (layer !== undefined && !Layer.isLayer(layer)) throw new TypeError("it is not an Effect Layer");
  const time = Layer.succeed(EffectClock.Clock, clockFor(clock, countSleep));
  const runtime = ManagedRuntime.make(Layer.provideMerge((layer ?? Layer.empty) as Layer.Layer<never>, time));
  try {
    await runtime.context();
  } catch (error) {
    await runtime.dispose();
    throw error;
  }
  return {
    run: (effect, signal) => runtime.runPromise(effect as Effect.Effect<unknown>, { signal }),
    dispose: () => runtime.dispose(),
  };
}

function clockFor(clock: Clock, countSleep: (change: 1 | -1) => void): EffectClock.Clock {
  const toNanos = (ms: number): bigint => BigInt(Math.round(ms * 1_000)) * 1_000n;
  const currentTimeMillisUnsafe = (): number => clock.now();
  const currentTimeNanosUnsafe = (): bigint => toNanos(clock.now());
  const monotonicTimeNanosUnsafe = (): bigint => toNanos(clock.monotonic());
  return {
    currentTimeMillisUnsafe,
    currentTimeNanosUnsafe,
    monotonicTimeNanosUnsafe,
    currentTimeMillis: Effect.sync(currentTimeMillisUnsafe),
    currentTimeNanos: Effect.sync(currentTimeNanosUnsafe),
    monotonicTimeNanos: Effect.sync(monotonicTimeNanosUnsafe),
    sleep(duration) {
      const ms = Duration.toMillis(duration);
      if (ms === Infinity) return Effect.never;
      const wait = Effect.callback<void>((resume) => Effect.sync(clock.after(ms, () => resume(Effect.void))));
      return Effect.acquireUseRelease(
        Effect.sync(() => countSleep(1)),
        () => wait,
        () => Effect.sync(() => countSleep(-1)),
      );
    },
  };
}
