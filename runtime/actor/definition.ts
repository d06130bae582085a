import type { StandardSchemaV1 } from "@standard-schema/spec";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import type { CommandError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { isName, NAME_RULE } from "../wire/keys.ts";
import type { Context } from "./context.ts";
import { DEFAULT_RETRY, type RetryOptions, toRetryPolicy } from "./retry.ts";
import type { Actor, Received, Settled } from "./signatures.ts";

/** A Standard Schema, such as Zod's or Valibot's, or an Effect Schema. */
export type Schema = StandardSchemaV1 | { readonly ast: unknown; readonly Type: unknown; readonly Encoded: unknown };

/** What a schema lets a sender give. */
export type Accepted<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferInput<S>
  : S extends { readonly Encoded: infer Input } ? Input
  : never;
type Produced<S> = S extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<S>
  : S extends { readonly Type: infer Output } ? Output
  : never;

/** Takes up to `batch` waiting commands of one key in one turn. */
export interface BatchHandler<State, Input, Signals = unknown> {
  readonly batch: number;
  /** Returns nothing, or one result for each input. An `Error` among them fails that command alone. */
  handle(ctx: Context<State, Signals>, inputs: Input[]): unknown;
}

/** Runs a command. It may be plain or async, or return an Effect. */
export type Handler<State, Input, Signals = unknown> =
  | ((ctx: Context<State, Signals>, input: Input) => unknown)
  | BatchHandler<State, Input, Signals>;

/** Wraps every turn. `next` runs the handler, and what the interceptor returns or throws is the turn's outcome. */
export type Interceptor = (ctx: Context, input: unknown, next: () => Promise<unknown>) => unknown;

/** A waiting command, as a superseding rule sees it. Its input has passed the schema. */
export interface Waiting {
  readonly command: string;
  readonly input: unknown;
  readonly issuedAt: number;
  readonly position: number;
}

/** What any actor type may set, however its behaviour is written. */
export interface ActorSettings {
  /** Names the type in subjects and in storage. */
  readonly type: string;
  /** Checks each key. */
  readonly key?: Schema;
  /** The executor pool that it runs in. */
  readonly pool?: string;
  /** For handlers that throw, and for each step. */
  readonly retry?: RetryOptions;
  /** A handler's time limit, not counting its waits for steps. */
  readonly timeout?: Duration;
  /** Whether each command's outcome is stored on `lf.out.<type>.<status>`. */
  readonly outcomes?: boolean;
  /** How long the endings of its commands are kept for `client.history`. By default they are not. */
  readonly history?: Duration;
  /** Whether a command that waits further back makes the one at the front pointless. */
  readonly supersedes?: (later: Waiting, earlier: Waiting) => boolean;
  /** These wrap each turn, the first outermost, inside those of the node. */
  readonly interceptors?: readonly Interceptor[];
  /** The Effect `Layer` that its handlers need. A node builds it once, and releases it when it stops. */
  readonly layer?: object;
}

/** What `defineActor` takes. */
export interface ActorDefinition<State, Inputs, Commands, Signals = unknown> extends ActorSettings {
  /** The state of a new key. It must be plain JSON. */
  readonly state: () => State;
  /** A schema for the input of any of the commands. */
  readonly inputs?: Inputs;
  /** For the compiler alone: the value of each signal, written as `{} as { approve: boolean }`. */
  readonly signals?: Signals;
  /** The handlers, by command name. */
  readonly commands: Commands;
  /** The version of the state's shape, from 1. */
  readonly version?: number;
  /** Turns state that was stored under an earlier version into the current shape. */
  // deno-lint-ignore no-explicit-any -- only the author knows the old shapes
  readonly migrate?: (state: any, version: number) => NoInfer<State>;
  /**
   * Runs when a command fails for good. What it changes is committed with the dead letter. It must not be async.
   * `input` is what the handler was given.
   */
  readonly onFailure?: (ctx: Context<NoInfer<State>>, error: CommandError, input: unknown) => void;
}

/** A definition with its types forgotten, as the runtime reads it. */
export type AnyDefinition = ActorDefinition<unknown, Record<string, Schema>, Record<string, Handler<unknown, unknown>>>;

type Each<Results> = Results extends readonly (infer Result)[] ? Exclude<Result, Error> : void;
type SignatureOf<H> = H extends (ctx: never, ...rest: infer Rest) => infer Result
  ? { input: Rest extends [] ? undefined : Rest[0]; result: Settled<Result> }
  : H extends { handle(ctx: never, inputs: (infer Input)[]): infer Results }
    ? { input: Input; result: Each<Settled<Results>> }
  : never;
type SignaturesOf<Inputs, Commands> = {
  [Name in keyof Commands]: {
    input: Name extends keyof Inputs ? Accepted<Inputs[Name]> : SignatureOf<Commands[Name]>["input"];
    result: Received<SignatureOf<Commands[Name]>["result"]>;
  };
};
/** Registered, so that a type is recognised even if it was defined with another copy of this package. */
const DEFINITION = Symbol.for("linefinder.actor");

const FIELDS =
  "type state commands inputs signals key pool retry timeout outcomes history supersedes interceptors version migrate onFailure layer"
    .split(" ");

/**
 * Defines an actor type: a name, the state of a new key, and a handler for each command.
 *
 * ```ts
 * const counter = defineActor({
 *   type: "counter",
 *   state: () => ({ count: 0 }),
 *   commands: { add: (ctx, amount: number) => ctx.state.count += amount },
 * });
 * ```
 */
export function defineActor<
  State,
  Commands extends
    & { [Name in keyof Inputs]: Handler<State, Produced<Inputs[Name]>, Signals> }
    // deno-lint-ignore no-explicit-any -- input with no schema has the type that its handler declares
    & Record<string, Handler<State, any, Signals>>,
  Inputs extends Record<string, Schema> = Record<never, Schema>,
  Signals = unknown,
>(
  definition: ActorDefinition<State, Inputs, Commands, Signals>,
): Actor<State, SignaturesOf<Inputs, Commands>, Signals> {
  check(definition as AnyDefinition);
  return Object.freeze({ type: definition.type, [DEFINITION]: definition }) as never;
}

/** The definition behind an actor type, or `undefined` for any other value. */
export function definitionOf(value: unknown): AnyDefinition | undefined {
  return (value as { [DEFINITION]?: AnyDefinition } | null | undefined)?.[DEFINITION];
}

function check(definition: AnyDefinition): void {
  const { type, state, commands, inputs = {}, version = 1, migrate, retry, timeout = 0, interceptors = [] } =
    definition;
  if (!isName(type)) throw new TypeError(`an actor's type must be ${NAME_RULE}, but is ${quote(type)}`);
  const refuse = (problem: string): never => {
    throw new TypeError(`actor type ${type}: ${problem}`);
  };
  for (const field of Object.keys(definition)) {
    if (!FIELDS.includes(field)) refuse(`${quote(field)} is not a setting; there are ${FIELDS.join(", ")}`);
  }
  if (typeof state !== "function") refuse("state must be a function that gives a new key's state, like () => ({})");
  if (Object.keys(commands ?? {}).length === 0) refuse("commands must hold at least one handler");
  for (const [name, handler] of Object.entries(commands)) {
    if (!isName(name)) refuse(`a command's name must be ${NAME_RULE}, but is ${quote(name)}`);
    if (typeof handler === "function") continue;
    if (typeof handler?.handle !== "function" || !Number.isInteger(handler.batch) || handler.batch < 1) {
      refuse(`${name} must be a function, or { batch, handle } with a batch of at least 1`);
    }
  }
  for (const name of Object.keys(inputs)) {
    if (!Object.hasOwn(commands, name)) refuse(`inputs has a schema for ${quote(name)}, which is not a command`);
  }
  if (Object.keys(definition.signals ?? {}).length > 0) {
    refuse("signals only gives types, and checks no value: write it as {} as { approve: boolean }");
  }
  for (const field of ["migrate", "onFailure", "supersedes"] as const) {
    if (!["undefined", "function"].includes(typeof definition[field])) refuse(`${field} must be a function`);
  }
  if (!Array.isArray(interceptors) || interceptors.some((each) => typeof each !== "function")) {
    refuse("interceptors must be an array of functions");
  }
  if (!Number.isInteger(version) || version < 1) refuse(`version must be a whole number from 1, but is ${version}`);
  if (version > 1 && migrate === undefined) refuse(`version ${version} needs a migrate function for older state`);
  toRetryPolicy(retry, DEFAULT_RETRY);
  toMilliseconds(timeout, `the timeout of ${type}`);
  toMilliseconds(definition.history ?? 0, `the history of ${type}`);
}
