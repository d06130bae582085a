import type { AnyActorLogic, AnyStateMachine, AnyStateNode } from "xstate";
import { quote } from "../base/text.ts";

/** XState's actions that need a live actor, and what to write instead. */
export const NOT_DURABLE: Readonly<Record<string, string>> = {
  "xstate.sendTo":
    "sendTo, sendParent and forwardTo need a live actor: use raise, or contextOf(self).send in an action",
  "xstate.spawnChild": "a spawned child cannot be stored: use invoke, or make it an actor type and send to it",
  "xstate.emit": "nothing can listen to emit: use contextOf(self).send in an action",
};

/** Nothing would wait for such an action, so what it did after the commit would be lost. */
export const ASYNC_ACTION = "an action must not be async: invoke a fromPromise actor instead";

/** The first thing in a machine that cannot be made durable, with its place and the fix. */
export function flawIn(machine: AnyStateMachine): string | undefined {
  const named = Object.entries(machine.implementations.actions).map(([name, action]) => ({
    place: `the action ${name}`,
    flaws: [flawInAction(action, machine)],
  }));
  const states = statesOf(machine.root).map((state) => ({
    place: `the state ${state.id}`,
    flaws: [
      ...actionsOf(state).map((action) => flawInAction(action, machine)),
      ...[state.config.invoke ?? []].flat().map((invoke) => flawInInvoke(invoke, machine)),
    ],
  }));
  return [...named, ...states].flatMap(({ place, flaws }) =>
    flaws.filter(Boolean).map((flaw) => `in ${place}, ${flaw}`)
  )[0];
}

/** The events that a machine names, without wildcards and XState's own. */
export function eventsOf(machine: AnyStateMachine): string[] {
  const all = statesOf(machine.root).flatMap((state) => [...state.transitions.keys()]);
  return [...new Set(all)].filter((event) => !event.startsWith("xstate.") && !event.endsWith("*"));
}

/** A state and all that lie within it. */
export function statesOf(state: AnyStateNode): AnyStateNode[] {
  return [state, ...Object.values(state.states).flatMap(statesOf)];
}

function actionsOf(state: AnyStateNode): unknown[] {
  const transitions = [...[...state.transitions.values()].flat(), ...state.always ?? [], state.initial];
  return [...state.entry, ...state.exit, ...transitions.flatMap(({ actions }) => actions)];
}

function flawInAction(action: unknown, { implementations: { actions, delays } }: AnyStateMachine): string | undefined {
  if (typeof action !== "function") {
    const name = typeof action === "string" ? action : (action as { type: string } | undefined)?.type;
    return name !== undefined && actions[name] ? undefined : `the action ${quote(name)} has no implementation`;
  }
  const { type = "", delay } = action as { type?: string; delay?: unknown };
  // XState would take an unknown delay for none at all.
  if (typeof delay === "string" && delays[delay] === undefined) {
    return `the delay ${quote(delay)} is not known: give milliseconds, or add it to delays`;
  }
  return action.constructor.name === "AsyncFunction" ? ASYNC_ACTION : NOT_DURABLE[type];
}

function flawInInvoke({ src }: { src: unknown }, { implementations: { actors } }: AnyStateMachine): string | undefined {
  const logic = typeof src === "string" ? actors[src] : src;
  if (logic === undefined) return `the actor ${quote(src)} has no implementation`;
  if (isPromiseLogic(logic as AnyActorLogic)) return undefined;
  return "only fromPromise can be invoked, since a callback, an observable or a child machine would outlive the turn";
}

/** XState does not mark its kinds of logic, so this asks whether it ends as a promise does. Nothing is started. */
export function isPromiseLogic(logic: AnyActorLogic): boolean {
  try {
    const resolved = { type: "xstate.promise.resolve", data: logic };
    return logic.transition({ status: "active" }, resolved, undefined as never).output === logic;
  } catch {
    return false;
  }
}
