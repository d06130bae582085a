import { setMaxListeners } from "node:events";
import type {
  Actor,
  CommandOf,
  InputArguments,
  ResultOf,
  SignalArguments,
  SignalOf,
  StateOf,
  Where,
} from "../actor/signatures.ts";
import { Deadlines, type Expiring } from "../base/deadlines.ts";
import { deferred } from "../base/deferred.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { CommandError, messageOf } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { keepTrying } from "../base/retrying.ts";
import { toText } from "../base/text.ts";
import type { Entry, Serial } from "../wire/batch.ts";
import type { Message } from "../wire/broker.ts";
import { checkAddress, checkSignalName, SIGNAL_PREFIX } from "../wire/keys.ts";
import { type Options, optionsFromSender, type SendOptions } from "../wire/options.ts";
import { Producer } from "../wire/producer.ts";
import type { HistoryEntry, ListFilter } from "../wire/queries.ts";
import type { Results } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";
import { OPERATOR } from "./actions.ts";
import { completionOf } from "./complete.ts";
import { countActors, type ListItem, listPages, type Selection } from "./listing.ts";
import { awaitResult, hasState, type OneActor, readHistory, readState, watchState } from "./reading.ts";
import { cancelCommands } from "./repairs.ts";

/** How a command is called. A result cannot be awaited from a command for later. */
export interface CallOptions extends Omit<SendOptions, "after" | "at"> {
  /** How long to wait for the result. The command still runs if that passes. The default is two minutes. */
  readonly timeout?: Duration;
}

/** How a signal is sent. */
export type SignalOptions = Pick<SendOptions, "id">;

/** Which actors a list gives. */
export interface ListOptions<Target = string> extends Pick<ListFilter, "prefix"> {
  /** Dotted paths into the state, and the JSON values that they must equal. */
  readonly where?: Where<StateOf<Target>> | undefined;
  /** The name of a signal that the actor's handler is waiting for. */
  readonly waitingFor?: SignalOf<Target> | undefined;
}

/** What ends a watch. */
export interface WatchOptions {
  readonly signal?: AbortSignal | undefined;
}

/** How long to wait for a result, and what ends the wait sooner. */
export interface ResultOptions extends Pick<CallOptions, "timeout">, WatchOptions {}

/** What is read with `for await`. */
export type Items<Item> = AsyncGenerator<Item, void, undefined>;

/**
 * Sends commands to actors. It batches by itself, and the commands of one client reach each key once and in the order
 * in which they were given, whether or not each was awaited. Every failure is a `CommandError`.
 */
export interface Client extends AsyncDisposable {
  /** Resolves once the command is stored. It will then run, even if no node is up just now. */
  send<Target extends Actor | string, Command extends CommandOf<Target>>(
    actor: Target,
    key: string,
    command: Command,
    ...rest: InputArguments<Target, Command, SendOptions>
  ): Promise<void>;
  /** Gives the handler's result, once the turn is committed. */
  call<Target extends Actor | string, Command extends CommandOf<Target>>(
    actor: Target,
    key: string,
    command: Command,
    ...rest: InputArguments<Target, Command, CallOptions>
  ): Promise<ResultOf<Target, Command>>;
  /** An actor's last committed state, even while it is busy. A new key has the initial state. */
  state<Target extends Actor | string>(actor: Target, key: string): Promise<StateOf<Target>>;
  /**
   * Gives a value to the key's `ctx.waitFor(name)`, now or when a handler next waits for it. It resolves once the signal
   * is stored. A second signal with the same `id` is dropped.
   */
  signal<Target extends Actor | string, Name extends SignalOf<Target>>(
    actor: Target,
    key: string,
    name: Name,
    ...rest: SignalArguments<Target, Name, SignalOptions>
  ): Promise<void>;
  /**
   * Gives its final answer to a request that a device has accepted, by its `Lf-Request-Id`. It resolves once the answer
   * is stored. An `Error` is an error answer with the error's `status`; without one, a `TerminalError` is final.
   */
  complete(requestId: string, answer?: unknown): Promise<void>;
  /** Whether an actor has a stored state. */
  has(actor: Actor | string, key: string): Promise<boolean>;
  /**
   * An actor's state, and then each committed change of it. A reader that falls far behind skips to the latest. It goes
   * on through a failover, and ends when the loop is left, the signal aborts or the client is closed.
   */
  watch<Target extends Actor | string>(actor: Target, key: string, options?: WatchOptions): Items<StateOf<Target>>;
  /** The actors with a stored state that match a filter, each once, in no particular order. */
  list<Target extends Actor | string>(
    actor: Target,
    filter?: ListOptions<NoInfer<Target>>,
  ): Items<ListItem<StateOf<Target>>>;
  /** How many actors a list would give. */
  count<Target extends Actor | string>(actor: Target, filter?: ListOptions<NoInfer<Target>>): Promise<number>;
  /** The result of the command that was sent with this id, once it has ended. Its failure is thrown. */
  result(actor: Actor | string, key: string, id: string, options?: ResultOptions): Promise<unknown>;
  /** How a key's commands have ended, newest first. Its type must have the setting `history`. */
  history(actor: Actor | string, key: string): Items<HistoryEntry>;
  /** Cancels the command with this id, or else the key's first, and says whether there was one. It is for operators. */
  cancel(actor: Actor | string, key: string, id?: string): Promise<boolean>;
  /** Waits until what has been sent is stored, and disconnects. Calls that still wait for their result fail. */
  close(): Promise<void>;
}

interface Call extends Expiring, PromiseWithResolvers<unknown> {}

/** How long NATS or a partition's owner may be out of reach. */
const PATIENCE_MS = 60_000;
/** How many commands may wait to be stored or answered. */
const MOST_WAITING = 1_000_000;
const RESULT_MS = 120_000;
const CALL: Options = { call: true };

/** A client on a broker. `onClose` lets go of the broker, if the client is its only user. */
export class BrokerClient implements Client {
  readonly #world: World;
  readonly #onClose: () => Promise<void>;
  readonly #name: string;
  readonly #producer: Producer;
  readonly #closed = new AbortController();
  readonly #calls = new Map<Serial, Call>();
  readonly #deadlines: Deadlines;
  #serial = 0;
  #stopListening: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(world: World, onClose: () => Promise<void> = () => Promise.resolve()) {
    this.#world = world;
    this.#onClose = onClose;
    this.#name = `client-${randomName(world.random)}`;
    this.#producer = new Producer({ ...world, name: this.#name, signal: this.#closed.signal, patienceMs: PATIENCE_MS });
    this.#deadlines = new Deadlines(world.clock);
    // Every question that waits listens for the close.
    setMaxListeners(0, this.#closed.signal);
  }

  send(actor: Actor | string, key: string, command: string, ...rest: unknown[]): Promise<void> {
    try {
      const options = rest[1] === undefined
        ? undefined
        : optionsFromSender(rest[1] as SendOptions, this.#world.clock.now());
      return this.#producer.add(this.#entry(actor, key, command, rest[0], options));
    } catch (error) {
      return Promise.reject(refusal(error));
    }
  }

  call<Result>(actor: Actor | string, key: string, command: string, ...rest: unknown[]): Promise<Result> {
    try {
      const given = rest[1] as CallOptions | undefined;
      const now = this.#world.clock.now();
      const options = given === undefined ? CALL : { ...optionsFromSender(given, now), ...CALL };
      if (options.at !== undefined) throw new CommandError("bad_header", "a command for later has no result: use send");
      const limitMs = toMilliseconds(given?.timeout ?? RESULT_MS, "timeout");
      return this.#await(this.#entry(actor, key, command, rest[0], options), limitMs) as Promise<Result>;
    } catch (error) {
      return Promise.reject(refusal(error));
    }
  }

  signal(actor: Actor | string, key: string, name: string, ...rest: unknown[]): Promise<void> {
    const [value, options] = rest as [unknown, SignalOptions | undefined];
    try {
      checkSignalName(name);
      const checked = optionsFromSender({ id: options?.id }, this.#world.clock.now());
      const [serial, type, , , body] = this.#entry(actor, key, name, value, undefined);
      return this.#producer.add([serial, type, key, SIGNAL_PREFIX + name, body, checked]);
    } catch (error) {
      return Promise.reject(refusal(error));
    }
  }

  async complete(requestId: string, answer?: unknown): Promise<void> {
    const { broker, clock, log } = this.#world;
    const [subject, body] = completionOf(broker, requestId, answer);
    const end = clock.monotonic() + PATIENCE_MS;
    const store = (): Promise<number> =>
      broker.append(subject, body).catch((error) => {
        throw clock.monotonic() < end ? error : new Error(messageOf(error));
      });
    await keepTrying("store an answer", { clock, log, signal: this.#closed.signal }, store).catch((cause) => {
      throw new CommandError("unavailable", `NATS did not confirm the answer: ${messageOf(cause)}`, { cause });
    });
  }

  async state<State>(actor: Actor | string, key: string): Promise<State> {
    return await readState(this.#world, this.#target(actor, key)) as State;
  }

  async has(actor: Actor | string, key: string): Promise<boolean> {
    return await hasState(this.#world, this.#target(actor, key));
  }

  watch<State>(actor: Actor | string, key: string, { signal }: WatchOptions = {}): Items<State> {
    const over = new AbortController();
    const states = this.#watch(actor, key, over, signal) as Items<State>;
    const leave = states.return.bind(states);
    // A generator's own return waits for the next state, which may never come.
    states.return = (value) => {
      over.abort();
      return leave(value);
    };
    return states;
  }

  async *list<State>(actor: Actor | string, filter: object = {}): Items<ListItem<State>> {
    for await (const items of listPages(this.#world, this.#selection(actor, filter))) yield* items as ListItem<State>[];
  }

  async count(actor: Actor | string, filter: object = {}): Promise<number> {
    return await countActors(this.#world, this.#selection(actor, filter));
  }

  async result(actor: Actor | string, key: string, id: string, options: ResultOptions = {}): Promise<unknown> {
    const over = new AbortController();
    const unlink = link(over, [this.#closed.signal, options.signal]);
    try {
      const limitMs = toMilliseconds(options.timeout ?? RESULT_MS, "timeout");
      return await awaitResult(this.#world, { ...this.#target(actor, key), signal: over.signal }, id, limitMs);
    } catch (error) {
      throw over.signal.aborted ? error : refusal(error);
    } finally {
      unlink();
    }
  }

  async *history(actor: Actor | string, key: string): Items<HistoryEntry> {
    yield* readHistory(this.#world, this.#target(actor, key));
  }

  async cancel(actor: Actor | string, key: string, id?: string): Promise<boolean> {
    return (await cancelCommands(this.#world, { ...this.#target(actor, key), id }, OPERATOR)).length > 0;
  }

  async *#watch(actor: Actor | string, key: string, over: AbortController, signal?: AbortSignal): Items<unknown> {
    const target = { ...this.#target(actor, key), signal: over.signal };
    const unlink = link(over, [this.#closed.signal, signal]);
    try {
      yield* watchState(this.#world, target);
    } finally {
      unlink();
    }
  }

  close(): Promise<void> {
    return this.#closing ??= this.#producer.settled().then(() => {
      this.#closed.abort(new CommandError("unavailable", "the client is closed"));
      this.#stopListening?.();
      this.#deadlines.close();
      for (const serial of this.#calls.keys()) this.#fail(serial, "the client was closed before the result came");
      return this.#onClose();
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #target(actor: Actor | string, key: string): OneActor {
    return { type: this.#typeOf(actor, key, undefined), key, signal: this.#closed.signal };
  }

  #selection(actor: Actor | string, filter: ListFilter): Selection {
    return { type: this.#typeOf(actor, "any", undefined), filter, signal: this.#closed.signal };
  }

  #typeOf(actor: Actor | string, key: string, command: string | undefined): string {
    if (this.#closing !== undefined) throw new CommandError("unavailable", "the client is closed");
    const type = typeof actor === "string" ? actor : actor?.type;
    checkAddress(type, key, command);
    return type;
  }

  #entry(actor: Actor | string, key: string, command: string, input: unknown, options: Options | undefined): Entry {
    const type = this.#typeOf(actor, key, command ?? "");
    if (Math.max(this.#producer.waiting, this.#calls.size) >= MOST_WAITING) {
      throw new CommandError(
        "unavailable",
        `${MOST_WAITING} commands are waiting already: await some before sending more`,
      );
    }
    const body = toJson(input, "input", INPUT_BYTES);
    const serial = ++this.#serial;
    const traceparent = options?.traceparent === undefined ? this.#world.tracer?.current() : undefined;
    if (traceparent !== undefined) return [serial, type, key, command, body, { ...options, traceparent }];
    return options === undefined ? [serial, type, key, command, body] : [serial, type, key, command, body, options];
  }

  #await(entry: Entry, limitMs: number): Promise<unknown> {
    const { broker, clock } = this.#world;
    const [serial] = entry;
    this.#stopListening ??= broker.subscribe(
      broker.subjects.producer("reply", this.#name),
      (message) => this.#hear(message),
    );
    const late =
      `no result came within ${limitMs} ms; the command may still run. Is a node running, and is the key stuck?`;
    const call: Call = {
      ...deferred(),
      deadline: 0,
      watchedAt: 0,
      expire: () => this.#fail(serial, late),
    };
    this.#calls.set(serial, call);
    this.#deadlines.watch(call, clock.monotonic() + limitMs);
    this.#producer.add(entry).catch((error) => this.#take(serial)?.reject(error));
    return call.promise;
  }

  #hear({ data }: Message): void {
    for (const [serial, outcome] of (JSON.parse(toText(data)) as Results).rows) {
      const call = this.#take(serial);
      if (typeof outcome === "string") call?.resolve(outcome === "" ? undefined : JSON.parse(outcome));
      else call?.reject(new CommandError(outcome.code, outcome.message, { details: outcome.details }));
    }
  }

  #fail(serial: Serial, message: string): void {
    this.#take(serial)?.reject(new CommandError("unavailable", message));
  }

  #take(serial: Serial): Call | undefined {
    const call = this.#calls.get(serial);
    if (call !== undefined && this.#calls.delete(serial)) this.#deadlines.forget(call);
    return call;
  }
}

/** The checks of durations, and an input's own `toJSON`, throw other kinds of error. */
function refusal(cause: unknown): CommandError {
  if (cause instanceof CommandError) return cause;
  return new CommandError(cause instanceof RangeError ? "bad_header" : "bad_input", messageOf(cause), { cause });
}

/** Has any of the signals abort a controller, until the returned function is called. `AbortSignal.any` leaks on Node 20. */
function link(controller: AbortController, signals: readonly (AbortSignal | undefined)[]): () => void {
  const abort = (): void => controller.abort(signals.find((signal) => signal?.aborted)!.reason);
  for (const signal of signals) signal?.addEventListener("abort", abort);
  if (signals.some((signal) => signal?.aborted)) abort();
  return () => signals.forEach((signal) => signal?.removeEventListener("abort", abort));
}
