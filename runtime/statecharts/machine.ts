import {
  type AnyActorRef,
  type AnyStateMachine,
  type ContextFrom,
  createMachine,
  type EventFromLogic,
  type OutputFrom,
  type SnapshotFrom,
} from "xstate";
import type { Context } from "../actor/context.ts";
import { type Accepted, type ActorSettings, defineActor, type Handler, type Schema } from "../actor/definition.ts";
import type { Actor } from "../actor/signatures.ts";
import { messageOf, TerminalError } from "../base/errors.ts";
import { toJson } from "../base/json.ts";
import { quote } from "../base/text.ts";
import { delayedAfterMigration } from "./delays.ts";
import { eventsOf, flawIn } from "./machine_checks.ts";
import { DELAY_COMMAND, type MachineState, MachineTurn, TURN, unstartedState } from "./machine_turn.ts";

type StateOfMachine<Machine extends AnyStateMachine> = MachineState<
  ContextFrom<Machine>,
  SnapshotFrom<Machine> extends { value: infer Value } ? Value : never,
  OutputFrom<Machine>
>;
type Progress<State extends MachineState<unknown, unknown>> = Pick<State, "status" | "value" | "output">;
type CommandFor<Event extends string> = Event extends `${infer Head}.${infer Rest}` ? `${Head}-${CommandFor<Rest>}`
  : Event;
type Payload<Event> = keyof Event extends "type" ? undefined
  : Record<never, never> extends Omit<Event, "type"> ? Omit<Event, "type"> | undefined
  : Omit<Event, "type">;
type SignaturesOf<Machine extends AnyStateMachine, Inputs> = {
  [Event in EventFromLogic<Machine> as CommandFor<Event["type"]>]: {
    input: CommandFor<Event["type"]> extends keyof Inputs ? Accepted<Inputs[CommandFor<Event["type"]>]>
      : Payload<Event>;
    result: Progress<StateOfMachine<Machine>>;
  };
};

/** What `defineMachineActor` takes. */
export interface MachineDefinition<Machine extends AnyStateMachine, Inputs> extends ActorSettings {
  /** An XState 5 machine. Its input is `{ key }`, and its context must be plain JSON. */
  readonly machine: Machine;
  /** A schema for the input of any of the commands: the event without its `type`. */
  readonly inputs?: Inputs;
  /** Rejects a command whose event the machine does not take just now. By default it is ignored, as in XState. */
  readonly strict?: boolean;
  /** The version of the machine's states and context, from 1. */
  readonly version?: number;
  /** Turns state that was stored under an earlier version into that of the current machine. */
  // deno-lint-ignore no-explicit-any -- only the author knows the old shapes
  readonly migrate?: (state: any, version: number) => NoInfer<StateOfMachine<Machine>>;
}

/** Beyond this many steps for one event, a machine is taken to be in a loop, which would block the whole node. */
const MOST_STEPS = 10_000;

/**
 * Defines an actor type by an XState 5 machine. Commands are its events, with `-` for any `.` in a name. Its snapshot
 * is the durable state, and its delays are durable timers. Throws if the machine has a part that cannot be stored.
 *
 * ```ts
 * const door = defineMachineActor({
 *   type: "door",
 *   machine: createMachine({
 *     initial: "shut",
 *     states: { shut: { on: { open: "ajar" } }, ajar: { after: { 60_000: "shut" } } },
 *   }),
 * });
 * ```
 */
export function defineMachineActor<
  Machine extends AnyStateMachine,
  Inputs extends Record<string, Schema> = Record<never, Schema>,
>(definition: MachineDefinition<Machine, Inputs>): Actor<StateOfMachine<Machine>, SignaturesOf<Machine, Inputs>> {
  const { machine: given, strict = false, ...settings } = definition;
  try {
    const machine = prepare(given);
    const initial = JSON.stringify(unstartedState(machine));
    const commands = commandsOf(machine, strict);
    const migrate = typeof settings.migrate === "function"
      ? keepingDelays(settings.migrate as never)
      : settings.migrate;
    return defineActor({ ...settings, state: () => JSON.parse(initial), commands, migrate } as never) as never;
  } catch (cause) {
    const prefix = `actor type ${settings.type}: `;
    throw new TypeError(prefix + messageOf(cause).replace(prefix, ""), { cause });
  }
}

/**
 * The context of the turn that a machine's action or invoked promise runs in, from the `self` that XState gives it.
 *
 * ```ts
 * const charge = fromPromise(({ self, input }) => contextOf(self).request("payments.charge", input));
 * ```
 */
export function contextOf(self: Pick<AnyActorRef, "system">): Omit<Context, "state" | "clear"> {
  const ctx = (self?.system as { [TURN]?: Context } | undefined)?.[TURN];
  if (ctx !== undefined) return ctx;
  throw new TerminalError("contextOf takes the self of an action or invoked promise of a defineMachineActor machine");
}

/** A copy whose loops are bounded, and in which no two keys share the objects of their first context. */
function prepare(machine: AnyStateMachine): AnyStateMachine {
  if (typeof machine?.getStateNodeById !== "function") {
    throw new Error("machine must come from XState 5's createMachine");
  }
  const flaw = flawIn(machine);
  if (flaw !== undefined) throw new Error(flaw);
  const { config, config: { context: first = {} }, implementations } = machine;
  const context = (args: unknown): unknown =>
    JSON.parse(toJson(typeof first === "function" ? first(args) : first, "the machine's context", Infinity, true));
  return createMachine(
    { ...config, context, options: { maxIterations: MOST_STEPS, ...config.options } },
    implementations,
  );
}

type Migrate = (state: MachineState, version: number) => MachineState;

function keepingDelays(migrate: Migrate): Migrate {
  return (state, version) => {
    const before = structuredClone(state.delayed);
    const migrated = migrate(state, version);
    // Whatever is no state is passed on as it is, to be refused.
    if (before === undefined || migrated?.value === undefined) return migrated;
    return { ...migrated, delayed: delayedAfterMigration(before, migrated.delayed) };
  };
}

function commandsOf(machine: AnyStateMachine, strict: boolean): Record<string, Handler<MachineState, never>> {
  const commands = new Map<string, Handler<MachineState, never>>();
  for (const type of eventsOf(machine)) {
    const name = type.replaceAll(".", "-");
    if (commands.has(name) || name === DELAY_COMMAND) {
      throw new Error(`the event ${quote(type)} needs the command name ${name}, which is taken: rename it`);
    }
    commands.set(name, async (ctx, input: unknown) => {
      if (typeof (input ?? {}) !== "object" || Array.isArray(input)) {
        throw new TerminalError(`the input of ${name} must be an object with the event's fields, or be left out`);
      }
      await new MachineTurn(machine, ctx).receive({ ...input as object, type }, strict);
      return progressOf(ctx.state);
    });
  }
  if (commands.size === 0) throw new Error("the machine names no event, so no command could start it");
  commands.set(DELAY_COMMAND, async (ctx, name: string) => {
    await new MachineTurn(machine, ctx).wake(name);
    return progressOf(ctx.state);
  });
  return Object.fromEntries(commands);
}

/** The context is left out, since it may be far larger than a result can be. */
function progressOf({ status, value, output }: MachineState): Progress<MachineState> {
  return { status, value, output };
}
