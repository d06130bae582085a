import { toMilliseconds } from "../base/duration.ts";
import { CommandError, TerminalError } from "../base/errors.ts";
import { parseInput, toJson } from "../base/json.ts";
import { quote } from "../base/text.ts";
import { type Check, toCheck } from "./checks.ts";
import type { Command } from "./command.ts";
import type { Context } from "./context.ts";
import type { AnyDefinition, Handler, Interceptor } from "./definition.ts";
import { Effects } from "./effects.ts";
import { type RetryPolicy, toRetryPolicy } from "./retry.ts";

/** What a node gives to every type that does not say otherwise. */
export interface TypeDefaults {
  readonly retry: RetryPolicy;
  readonly timeoutMs: number;
  readonly interceptors: readonly Interceptor[];
}

/** One command of a type, ready to run. */
export interface Action {
  /** The most commands that it takes in a turn, if it is a batch handler. */
  readonly batch: number | undefined;
  readonly check: Check | undefined;
  readonly run: (ctx: Context, input: unknown) => unknown;
}

/** A definition made ready to run on one node: its schemas, handlers and the stored form of its state. */
export class ActorType {
  readonly name: string;
  readonly definition: AnyDefinition;
  readonly retry: RetryPolicy;
  readonly timeoutMs: number;
  /** The version of its state. */
  readonly version: number;
  /** What a stored state of that version starts with. */
  readonly versionPrefix: string;
  readonly poolName: string;
  readonly effects: Effects = new Effects();
  readonly #actions = new Map<string, Action>();
  /** A new key's state as it would be stored, if that can be told. */
  readonly #initial: string | undefined;
  #checkKey: Check | undefined;

  private constructor(definition: AnyDefinition, defaults: TypeDefaults) {
    this.name = definition.type;
    this.definition = definition;
    this.retry = toRetryPolicy(definition.retry, defaults.retry);
    this.timeoutMs = toMilliseconds(definition.timeout ?? defaults.timeoutMs);
    this.version = definition.version ?? 1;
    this.versionPrefix = this.version === 1 ? "" : `v${this.version}:`;
    this.poolName = definition.pool ?? "default";
    this.#initial = this.#encodeInitial();
  }

  /** Asynchronous because Effect is loaded only for a type that uses its schemas. */
  static async prepare(definition: AnyDefinition, defaults: TypeDefaults): Promise<ActorType> {
    const type = new ActorType(definition, defaults);
    const interceptors = [...defaults.interceptors, ...definition.interceptors ?? []];
    if (definition.key !== undefined) type.#checkKey = await toCheck(definition.key, "bad_key", `a ${type.name} key`);
    for (const [name, handler] of Object.entries(definition.commands)) {
      const schema = Object.hasOwn(definition.inputs ?? {}, name) ? definition.inputs![name] : undefined;
      type.#actions.set(name, {
        batch: typeof handler === "function" ? undefined : handler.batch,
        check: schema && await toCheck(schema, "bad_input", `the input of ${type.name}.${name}`),
        run: interceptors.reduceRight(intercept, toRun(handler, type.effects)),
      });
    }
    return type;
  }

  /** The most commands that one turn takes, if this one has a batch handler. */
  batchOf(command: string): number | undefined {
    return this.#actions.get(command)?.batch;
  }

  /** Refuses a name that is not a command. */
  action(command: string): Action {
    const action = this.#actions.get(command);
    if (action !== undefined) return action;
    const known = [...this.#actions.keys()].join(", ");
    throw new CommandError("unknown_command", `${this.name} has no command ${quote(command)}; it has ${known}`);
  }

  /** Refuses a key that fails the type's schema; by a promise, if that is asynchronous. */
  checkKey(key: string): unknown {
    return this.#checkKey?.(key);
  }

  /** A command's checked input, or a promise of it. Throws or rejects with the reason to refuse the command. */
  inputOf({ name, key, body }: Command): unknown {
    const { check } = this.action(name);
    const keyChecked = this.checkKey(key);
    if (keyChecked instanceof Promise) return keyChecked.then(() => check ? check(parseInput(body)) : parseInput(body));
    return check ? check(parseInput(body)) : parseInput(body);
  }

  /** The state in stored text, migrated if it is old, or that of a new key. */
  decodeState(text: string | undefined): unknown {
    if (text === undefined) return privateCopy(this.definition.state());
    const version = this.checkVersion(text);
    const state: unknown = JSON.parse(text.startsWith("v") ? text.slice(text.indexOf(":") + 1) : text);
    return version === this.version ? state : this.#migrate(state, version);
  }

  /** The version of a stored state. Throws if that is newer than this type knows. */
  checkVersion(text: string): number {
    const version = versionOf(text);
    if (version <= this.version) return version;
    throw new TerminalError(
      `the state has version ${version}, and this ${this.name} knows ${this.version}: upgrade it`,
    );
  }

  /** Throws a `CommandError` if the state cannot be stored. */
  encodeState(state: unknown, limitBytes: number): string {
    // Only in a type whose keys start with nothing can `undefined` be meant.
    if (state === undefined && this.#initial !== `${this.versionPrefix}null`) {
      throw new CommandError("rejected", "ctx.state was set to undefined: give it a value, or call ctx.clear()");
    }
    if (state instanceof Promise) {
      state.catch(() => undefined);
      throw new CommandError("rejected", "ctx.state was set to a promise: await it first");
    }
    return this.versionPrefix + toJson(state ?? null, "state", limitBytes, true);
  }

  /** Whether an encoded state is the one that every new key has, and so need not be stored. */
  isInitial(text: string): boolean {
    return text === this.#initial;
  }

  #encodeInitial(): string | undefined {
    try {
      return this.versionPrefix + toJson(this.definition.state() ?? null, "state", Infinity, true);
    } catch {
      // The first command that reads the state meets the same error, and reports it.
      return undefined;
    }
  }

  /** A slip here would wipe every actor of the type as it is touched, so only a state is taken for one. */
  #migrate(state: unknown, version: number): unknown {
    const migrated: unknown = this.definition.migrate!(state, version);
    const isAsync = typeof (migrated as PromiseLike<unknown> | undefined)?.then === "function";
    if (migrated !== undefined && !isAsync) return privateCopy(migrated);
    if (migrated instanceof Promise) migrated.catch(() => undefined);
    const slip = isAsync ? "a promise: it must not be async" : "nothing: it must return the new state";
    throw new TerminalError(`for a state of version ${version}, the migrate of ${this.name} returned ${slip}`);
  }
}

/** A copy that shares no array or plain object with the user's constants. The rest is refused when it is stored. */
function privateCopy(value: unknown, within: object[] = []): unknown {
  if (typeof value !== "object" || value === null || within.includes(value)) return value;
  if (Array.isArray(value)) return value.map((item) => privateCopy(item, [...within, value]));
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) return value;
  const copy: Record<string, unknown> = prototype === null ? Object.assign(Object.create(null), value) : { ...value };
  for (const name in copy) {
    if (typeof copy[name] === "object") copy[name] = privateCopy(copy[name], [...within, value]);
  }
  return copy;
}

/** The version of a stored state. No JSON starts with a "v", so version 1, the usual one, needs no prefix. */
export function versionOf(text: string): number {
  return text.startsWith("v") ? parseInt(text.slice(1, 20)) : 1;
}

function toRun(handler: Handler<unknown, unknown>, effects: Effects): Action["run"] {
  const run = typeof handler === "function" ? handler : handler.handle.bind(handler) as Action["run"];
  return (ctx, input) => effects.settle(run(ctx, input), ctx);
}

function intercept(inner: Action["run"], interceptor: Interceptor): Action["run"] {
  return (ctx, input) => interceptor(ctx, input, async () => await inner(ctx, input));
}
