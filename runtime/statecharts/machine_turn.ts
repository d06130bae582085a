import {
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  createActor,
  fromTransition,
  type StateValue,
} from "xstate";
import type { Context } from "../actor/context.ts";
import { REPLAYED_NOW } from "../actor/replay_clock.ts";
import { isGivenUp } from "../actor/step.ts";
import { messageOf, TerminalError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { isAfterEvent, isIn, matchDelays, problemWithDelay, stateOfAfter } from "./delays.ts";
import { ASYNC_ACTION, isPromiseLogic, NOT_DURABLE } from "./machine_checks.ts";

/** The state of a machine actor: XState's snapshot, as far as it lasts from one turn to the next. */
export interface MachineState<Data = unknown, Value = StateValue, Output = unknown> {
  /** `new` until the first command, which starts the machine. */
  status: "new" | "active" | "done";
  /** The states that it is in. */
  value: Value;
  /** The machine's context. */
  context: Data;
  /** The machine's output, once it is done. */
  output?: Output;
  /** What its history states remember. */
  historyValue?: Record<string, { id: string }[]>;
  /** The event that each of its timers will raise, by the timer's name. */
  delayed?: Record<string, AnyEventObject>;
}

/** Where `contextOf` finds the turn. Registered, so that it works across copies of this package. */
export const TURN = Symbol.for("linefinder.turn");
/** The command that a machine's timers send. Its input is the timer's name. */
export const DELAY_COMMAND = "_delay";
/** A machine that invokes more in one turn is taken to be in a loop. */
const MOST_INVOKED = 1_000;

type Action = Parameters<AnyActorScope["actionExecutor"]>[0];
type Child = AnyActorRef & { readonly logic: AnyActorLogic };
type ChildResult = { readonly child: Child; readonly event: AnyEventObject };

const INERT = fromTransition((nothing) => nothing, undefined);
const emit = refusing("xstate.emit");

/** The state that a machine would start in. None of its actions run. */
export function unstartedState(machine: AnyStateMachine): MachineState {
  const { value, context } = checked(machine.getInitialSnapshot(scopeFor("", () => {}), { key: "" }));
  return { status: "new", value, context };
}

/**
 * One turn of a machine, with no live XState actor. It restores the snapshot, steps it, carries out the actions through
 * the context, and waits for what was invoked. So what is stored never holds a running child.
 */
export class MachineTurn {
  readonly #machine: AnyStateMachine;
  readonly #ctx: Context<MachineState>;
  readonly #scope: AnyActorScope;
  readonly #delayed: Map<string, AnyEventObject>;
  /** The children of the current step, with their input. One whose state is left in the same step never starts. */
  readonly #invoked = new Map<Child, unknown>();
  readonly #running = new Map<Child, { readonly result: Promise<ChildResult>; readonly stop: AbortController }>();
  /** The timers of `after`s that this version of the machine does not have. */
  #stale: string[] = [];
  #started = 0;
  #unnamed = 0;
  #snapshot!: AnyMachineSnapshot;

  constructor(machine: AnyStateMachine, ctx: Context<MachineState>) {
    this.#machine = machine;
    this.#ctx = ctx;
    this.#delayed = new Map(Object.entries(ctx.state.delayed ?? {}));
    this.#scope = scopeFor(ctx.key, (action) => this.#perform(action));
    this.#scope.logger = (...parts) => this.#log(parts);
    Object.assign(this.#scope.system, { [TURN]: ctx });
    Object.assign(this.#scope.self, { getSnapshot: () => this.#snapshot });
  }

  /** Runs a command's event. If `strict`, one that the machine does not take just now is refused. */
  async receive(event: AnyEventObject, strict: boolean): Promise<void> {
    if (this.#ctx.state.status === "new") {
      this.#advance(this.#machine.getInitialSnapshot(this.#scope, { key: this.#ctx.key }));
      await this.#settle();
    } else {
      this.#restore();
    }
    if (strict && !(this.#snapshot.status === "active" && this.#snapshot.can(event))) {
      throw new TerminalError(`${event.type} is not possible in the state ${JSON.stringify(this.#snapshot.value)}`);
    }
    this.#step(event);
    await this.#settle();
    this.#save();
  }

  /** Raises the event of a timer that has fired. Anyone can send that command, so one that is still set is left be. */
  async wake(name: string): Promise<void> {
    if (!this.#delayed.has(name) || this.#ctx.firesAt(name) !== undefined) return;
    this.#restore();
    const problem = problemWithDelay(this.#machine, this.#delayed.get(name)!, this.#stale.includes(name));
    if (problem !== undefined) throw new TerminalError(problem);
    this.#raise(name);
    await this.#settle();
    this.#save();
  }

  #restore(): void {
    const { status, value, context, output, historyValue } = this.#ctx.state;
    try {
      const stored = { status, value, context, output, historyValue, children: {} };
      this.#snapshot = this.#machine.restoreSnapshot(stored as never, this.#scope);
    } catch (cause) {
      const fix = "raise the type's version and give it a migrate function";
      throw new TerminalError(`the stored state does not fit the machine (${messageOf(cause)}): ${fix}`, { cause });
    }
    this.#stale = matchDelays(this.#snapshot, this.#delayed, (name) => this.#ctx.firesAt(name));
  }

  #save(): void {
    const { status, value, context, output, historyValue = {} } = this.#machine.getPersistedSnapshot(
      this.#snapshot,
    ) as unknown as MachineState;
    const state: MachineState = this.#ctx.state = { status, value, context };
    if (output !== undefined) state.output = output;
    if (Object.keys(historyValue).length > 0) state.historyValue = historyValue;
    if (this.#delayed.size > 0) state.delayed = Object.fromEntries(this.#delayed);
  }

  #step(event: AnyEventObject): void {
    if (this.#snapshot.status === "active") this.#advance(this.#machine.transition(this.#snapshot, event, this.#scope));
  }

  #advance(snapshot: AnyMachineSnapshot): void {
    const before = this.#snapshot;
    this.#snapshot = checked(snapshot);
    for (const name of this.#stale) if (this.#hasLeft(name, before)) this.#cancel(name);
    if (snapshot.status === "done") { for (const name of this.#delayed.keys()) this.#cancel(name); }
    for (const [child, input] of this.#invoked) this.#start(child, input);
    this.#invoked.clear();
  }

  /** Whether the last step has left the state that set a stale timer, which no exit action is there to cancel. */
  #hasLeft(name: string, before: AnyMachineSnapshot): boolean {
    const event = this.#delayed.get(name);
    if (event === undefined) return false;
    const state = stateOfAfter(event.type);
    if (isIn(before, state)) return !isIn(this.#snapshot, state);
    return JSON.stringify(before.value) !== JSON.stringify(this.#snapshot.value);
  }

  /** Waits for everything that is invoked, and for whatever that leads to. */
  async #settle(): Promise<void> {
    try {
      while (this.#running.size > 0) {
        this.#deliver(await Promise.race(Array.from(this.#running.values(), ({ result }) => result)));
      }
    } finally {
      for (const { stop } of this.#running.values()) stop.abort();
    }
  }

  #deliver({ child, event }: ChildResult): void {
    if (isGivenUp(this.#ctx.signal)) throw this.#ctx.signal.reason;
    // A delay that passed during the wait happened before the answer did, and may have left the invoking state.
    for (const name of this.#overdue()) if (this.#isDue(name)) this.#raise(name);
    const { stop } = this.#running.get(child)!;
    this.#running.delete(child);
    if (!stop.signal.aborted) this.#step(event);
  }

  #overdue(): string[] {
    const due = [...this.#delayed.keys()].filter((name) => this.#isDue(name) && !this.#stale.includes(name));
    return due.sort((a, b) => this.#ctx.firesAt(a)! - this.#ctx.firesAt(b)!);
  }

  #isDue(name: string): boolean {
    return (this.#ctx.firesAt(name) ?? Infinity) <= this.#now();
  }

  /** A rerun must find the same delays overdue as the first run did. */
  #now(): number {
    return (this.#ctx as Context & { [REPLAYED_NOW]?(): number })[REPLAYED_NOW]?.() ?? this.#ctx.now();
  }

  #raise(name: string): void {
    const event = this.#delayed.get(name)!;
    this.#cancel(name);
    this.#step(event);
  }

  #cancel(name: string): void {
    if (this.#delayed.delete(name)) this.#ctx.cancel(name);
  }

  /** The timer of an `after` may still have the name that an earlier version of the machine gave it. */
  #cancelById(id: string): void {
    if (!isAfterEvent(id)) return this.#cancel(id);
    for (const [name, { type }] of this.#delayed) if (type === id) this.#cancel(name);
  }

  #start(child: Child, input: unknown): void {
    if (++this.#started > MOST_INVOKED) {
      throw new TerminalError(`the machine invoked over ${MOST_INVOKED} actors in one turn: put an after in its loop`);
    }
    const { id: actorId, logic, system } = child;
    const stop = new AbortController();
    const signal = AbortSignal.any([stop.signal, this.#ctx.signal]);
    const run = logic.config as (args: object) => unknown;
    const result = new Promise((resolve) => resolve(run({ input, self: child, system, signal, emit }))).then(
      (output) => ({ child, event: { type: `xstate.done.actor.${actorId}`, output, actorId } }),
      (error: unknown) => ({ child, event: { type: `xstate.error.actor.${actorId}`, error, actorId } }),
    );
    this.#running.set(child, { result, stop });
  }

  #perform({ type, params, info, exec }: Action): void {
    switch (type) {
      case "xstate.raise":
        return this.#delay(params as never);
      case "xstate.cancel":
        return this.#cancelById((params as { sendId: string }).sendId);
      case "xstate.spawnChild": {
        const { actorRef, input } = params as { actorRef?: Child; input: unknown };
        if (actorRef === undefined || !isPromiseLogic(actorRef.logic)) throw new TerminalError(NOT_DURABLE[type]);
        this.#invoked.set(actorRef, input);
        return;
      }
      case "xstate.stopChild":
        this.#invoked.delete(params as Child);
        this.#running.get(params as Child)?.stop.abort();
        break;
      default:
        // One that `enqueueActions` chose could not be seen when the type was defined.
        if (Object.hasOwn(NOT_DURABLE, type)) throw new TerminalError(NOT_DURABLE[type]);
    }
    if (exec === undefined) throw new TerminalError(`the action ${quote(type)} has no implementation`);
    const returned: unknown = exec(info, params);
    if (returned instanceof Promise) {
      returned.catch(() => undefined);
      throw new TerminalError(ASYNC_ACTION);
    }
  }

  /** XState has dealt with a raise that has no delay. */
  #delay({ event, id, delay }: { event: AnyEventObject; id?: string; delay?: number }): void {
    if (typeof delay !== "number") return;
    const name = id ?? `raise ${this.#ctx.id} ${++this.#unnamed}`;
    const at = this.#now() + Math.max(0, delay);
    const leftMs = at - this.#ctx.now();
    this.#ctx.schedule(name, { ...leftMs < 0 ? { at } : { after: leftMs }, command: DELAY_COMMAND, input: name });
    this.#delayed.set(name, event);
  }

  #log(parts: unknown[]): void {
    this.#ctx.log(parts.map((part) => typeof part === "string" ? part : JSON.stringify(part)).join(" "));
  }
}

/** What XState steps a machine in. It runs nothing by itself: each action goes to `actionExecutor`. */
function scopeFor(key: string, actionExecutor: (action: Action) => void): AnyActorScope {
  const self = Object.assign(createActor(INERT, { id: key }), { send: refusing("xstate.sendTo") });
  const { id, sessionId, system } = self;
  // Only `spawn` defers anything.
  const defer = refusing("xstate.spawnChild");
  return { self, id, sessionId, system, actionExecutor, defer, emit, stopChild: () => {}, logger: () => {} };
}

function refusing(action: string): () => never {
  return () => {
    throw new TerminalError(NOT_DURABLE[action]);
  };
}

/** An error that the machine did not handle is the turn's error. */
function checked(snapshot: AnyMachineSnapshot): AnyMachineSnapshot {
  if (snapshot.status === "error") throw snapshot.error;
  return snapshot;
}
