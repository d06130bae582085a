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
import type { Duration } from "../base/duration.ts";
import type { SendOptions } from "../wire/options.ts";
import type { HistoryEntry, ListFilter } from "../wire/queries.ts";
import type { ListItem } from "./listing.ts";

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
