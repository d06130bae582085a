import { type Clock, systemClock } from "../base/clock.ts";
import { isTerminal, messageOf, TerminalError, UsageError } from "../base/errors.ts";
import type { EffectRuntime } from "./effect_runtime.ts";
import { isGivenUp } from "./step.ts";

/** Runs the Effects that one type's handlers and steps return. Effect is loaded only for a type that uses it. */
export class Effects {
  /** How many `Effect.sleep`s are under way. A test's clock must not stand still for those. */
  sleeping = 0;
  #clock: Clock = systemClock;
  #runtime: Promise<EffectRuntime> | undefined;

  /** Takes the node's clock, and builds the type's layer, so that a node whose services cannot be had does not start. */
  async open(type: string, layer: object | undefined, clock: Clock): Promise<void> {
    this.#clock = clock;
    if (layer === undefined) return;
    try {
      this.#runtime = this.#load(layer);
      await this.#runtime;
    } catch (cause) {
      this.#runtime = undefined;
      throw new UsageError(`the layer of the actor type ${type} cannot be built: ${messageOf(cause)}`, { cause });
    }
  }

  /** What a handler or a step returned; or, if that is an Effect, a promise of its result. */
  settle(returned: unknown, within: { readonly signal: AbortSignal }): unknown {
    const isEffect = typeof returned === "object" && returned !== null && "~effect/Effect" in returned;
    return isEffect ? this.#run(returned, within.signal) : returned;
  }

  /** Runs the finalizers of the layer. */
  async release(): Promise<void> {
    await (await this.#runtime)?.dispose();
  }

  async #load(layer: object | undefined): Promise<EffectRuntime> {
    const { makeEffectRuntime } = await import("./effect_runtime.ts");
    return await makeEffectRuntime(layer, this.#clock, (change) => this.sleeping += change);
  }

  async #run(effect: object, signal: AbortSignal): Promise<unknown> {
    this.#runtime ??= this.#load(undefined);
    const runtime = await this.#runtime;
    if (isGivenUp(signal)) throw signal.reason;
    const interrupt = new AbortController();
    signal.addEventListener("abort", () => {
      if (isGivenUp(signal)) interrupt.abort();
    }, { once: true });
    try {
      return await runtime.run(effect, interrupt.signal);
    } catch (error) {
      throw toHandlerError(error);
    }
  }
}

function toHandlerError(failure: unknown): unknown {
  const { _tag, cause, terminal } = Object(failure) as { _tag?: string; cause?: unknown; terminal?: unknown };
  // Effect.try and tryPromise wrap what was thrown, which would hide that a step's error is final.
  if (_tag === "UnknownError") return cause ?? failure;
  if (terminal !== true || isTerminal(failure)) return failure;
  const { terminal: _, deadLetter, cause: _cause, ...details } = { ...failure as Record<string, unknown> };
  const { message } = failure as { message?: unknown };
  const text = typeof message === "string" && message !== "" ? message : _tag ?? "the Effect failed";
  return new TerminalError(text, { cause: failure, details: { _tag, ...details }, deadLetter: deadLetter !== false });
}
