import type { Actor, CommandOf, InputArguments, ResultOf, StateOf } from "../actor/signatures.ts";
import { Deadlines, type Expiring } from "../base/deadlines.ts";
import { type Duration, toMilliseconds } from "../base/duration.ts";
import { CommandError, messageOf } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { INPUT_BYTES } from "../base/limits.ts";
import { randomName } from "../base/random.ts";
import { keepTrying } from "../base/retrying.ts";
import { toText } from "../base/text.ts";
import type { Entry, Serial } from "../wire/batch.ts";
import type { Message } from "../wire/broker.ts";
import { checkAddress, checkSignalName, SIGNAL_PREFIX, toToken } from "../wire/keys.ts";
import { type Options, optionsFromSender, type SendOptions } from "../wire/options.ts";
import { Producer } from "../wire/producer.ts";
import { ask, valueOf } from "../wire/replies.ts";
import type { Results } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";
import { completionOf } from "./complete.ts";

/** How a command is called. A result cannot be awaited from a command for later. */
export interface CallOptions extends Omit<SendOptions, "after" | "at"> {
  /** How long to wait for the result. The command still runs if that passes. The default is two minutes. */
  readonly timeout?: Duration;
}

/** How a signal is sent. */
export type SignalOptions = Pick<SendOptions, "id">;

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
  signal(actor: Actor | string, key: string, name: string, value?: unknown, options?: SignalOptions): Promise<void>;
  /**
   * Gives its final answer to a request that a device has accepted, by its `Lf-Request-Id`. It resolves once the answer
   * is stored. An `Error` is an error answer with the error's `status`; without one, a `TerminalError` is final.
   */
  complete(requestId: string, answer?: unknown): Promise<void>;
  /** Waits until what has been sent is stored, and disconnects. Calls that still wait for their result fail. */
  close(): Promise<void>;
}

interface Call extends Expiring, PromiseWithResolvers<unknown> {}

/** How long NATS or a partition's owner may be out of reach. */
const PATIENCE_MS = 60_000;
/** How many commands may wait to be stored or answered. */
const MOST_WAITING = 1_000_000;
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
      const limitMs = toMilliseconds(given?.timeout ?? 120_000, "timeout");
      return this.#await(this.#entry(actor, key, command, rest[0], options), limitMs) as Promise<Result>;
    } catch (error) {
      return Promise.reject(refusal(error));
    }
  }

  signal(actor: Actor | string, key: string, name: string, value?: unknown, options?: SignalOptions): Promise<void> {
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
    const { broker, clock } = this.#world;
    const type = this.#typeOf(actor, key, undefined);
    let answer: Message | undefined;
    const subject = broker.subjects.of("get", type, toToken(key));
    await ask(broker, clock, { subject, limitMs: 15_000, hear: (message) => !!(answer = message) });
    if (answer === undefined) throw new CommandError("unavailable", "no node answered: is one running?");
    return valueOf(answer) as State;
  }

  close(): Promise<void> {
    return this.#closing ??= this.#producer.settled().then(() => {
      this.#closed.abort();
      this.#stopListening?.();
      this.#deadlines.close();
      for (const serial of this.#calls.keys()) this.#fail(serial, "the client was closed before the result came");
      return this.#onClose();
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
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
      ...Promise.withResolvers(),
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
