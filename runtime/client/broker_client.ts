import { setMaxListeners } from "node:events";
import type { Actor } from "../actor/signatures.ts";
import { toMilliseconds } from "../base/duration.ts";
import { CommandError, messageOf } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { keepTrying } from "../base/retrying.ts";
import type { Entry } from "../wire/batch.ts";
import { checkAddress, checkSignalName, SIGNAL_PREFIX } from "../wire/keys.ts";
import { type Options, optionsFromSender, type SendOptions } from "../wire/options.ts";
import { Producer } from "../wire/producer.ts";
import type { HistoryEntry, ListFilter } from "../wire/queries.ts";
import type { World } from "../wire/world.ts";
import { OPERATOR } from "./actions.ts";
import { Calls } from "./calls.ts";
import type { CallOptions, Client, Items, ResultOptions, SignalOptions, WatchOptions } from "./client.ts";
import { completionOf } from "./complete.ts";
import { countActors, type ListItem, listPages, type Selection } from "./listing.ts";
import { awaitResult, hasState, type OneActor, readHistory, readState, watchState } from "./reading.ts";
import { cancelCommands } from "./repairs.ts";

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
  readonly #producer: Producer;
  readonly #closed = new AbortController();
  readonly #calls: Calls;
  #serial = 0;
  #closing: Promise<void> | undefined;

  constructor(world: World, onClose: () => Promise<void> = () => Promise.resolve()) {
    this.#world = world;
    this.#onClose = onClose;
    const name = `client-${randomName(world.random)}`;
    this.#producer = new Producer({ ...world, name, signal: this.#closed.signal, patienceMs: PATIENCE_MS });
    this.#calls = new Calls(world, name);
    // Every query that waits listens for the close.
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
      const entry = this.#entry(actor, key, command, rest[0], options);
      const [serial] = entry;
      const result = this.#calls.expect(serial, limitMs);
      this.#producer.add(entry).catch((error) => this.#calls.fail(serial, error));
      return result as Promise<Result>;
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
    this.#closing ??= this.#producer.settled().then(() => {
      this.#closed.abort(new CommandError("unavailable", "the client is closed"));
      this.#calls.close();
      return this.#onClose();
    });
    return this.#closing;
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
