import type { AnyEventObject, AnyMachineSnapshot, AnyStateMachine, AnyStateNode } from "xstate";
import { quote } from "../base/text.ts";
import { statesOf } from "./machine_checks.ts";

/** The event that each of a machine's timers will raise, by the timer's name. */
export type Delayed = Record<string, AnyEventObject>;

/** XState names the event of an `after` for its delay and its state, so an edit to either leaves a timer behind. */
const AFTER = /^xstate\.after\.(\d+\.\d+(?=\.)|[^.]*)\.(.*)$/s;

/** An `after` of a state that the machine is in. */
interface After {
  readonly event: string;
  readonly state: string;
  readonly delay: string;
  /** Whether it is sure to leave its state, and so cannot have fired yet. */
  readonly leaves: boolean;
}

export function isAfterEvent(type: string): boolean {
  return AFTER.test(type);
}

/** The id of the state whose `after` raises an event. */
export function stateOfAfter(type: string): string {
  return AFTER.exec(type)![2]!;
}

export function isIn(snapshot: AnyMachineSnapshot, state: string): boolean {
  return snapshot._nodes.some(({ id }) => id === state);
}

/**
 * Points the timers that an earlier version of a machine set at the `after`s that have taken their place, where that
 * is beyond doubt. Gives the names of those that are left with none.
 */
export function matchDelays(
  snapshot: AnyMachineSnapshot,
  delayed: Map<string, AnyEventObject>,
  firesAt: (name: string) => number | undefined,
): string[] {
  const eventOf = (name: string): string => delayed.get(name)!.type;
  const isStale = (name: string): boolean => !snapshot._nodes.some(({ transitions }) => transitions.has(eventOf(name)));
  const pending = [...delayed.keys()].filter((name) => isAfterEvent(eventOf(name)));
  if (!pending.some(isStale)) return [];
  // One that has fired has no time any more, and was due first.
  pending.sort((a, b) => (firesAt(a) ?? 0) - (firesAt(b) ?? 0));
  const afters = snapshot._nodes.flatMap(aftersOf);
  const free = (among: After[]): After[] => among.filter(({ event }) => !pending.some((n) => eventOf(n) === event));
  const pair = (names: string[], candidates: After[]): boolean => {
    if (names.length !== candidates.length) return false;
    names.forEach((name, index) => delayed.set(name, { type: candidates[index]!.event }));
    return true;
  };
  const pairStale = (names: string[], among: After[]): void => {
    const stale = names.filter(isStale);
    if (!pair(stale, free(among))) pair(stale, free(among).filter(({ leaves }) => leaves));
  };

  const byState = [...Map.groupBy(pending, (name) => stateOfAfter(eventOf(name)))];
  for (const [state, names] of byState.filter(([state]) => isIn(snapshot, state))) {
    const own = afters.filter((after) => after.state === state);
    if (names.some(isStale) && !pair(names, own)) pairStale(names, own);
  }
  // The rest were set by states that have another name, or that a migration has moved the machine out of.
  const moved = byState.filter(([state]) => !isIn(snapshot, state)).flatMap(([, names]) => names);
  for (const [delay, names] of Map.groupBy(moved, (name) => AFTER.exec(eventOf(name))![1])) {
    pair(names, free(afters).filter((after) => after.delay === delay));
  }
  for (const [state, candidates] of Map.groupBy(free(afters), (after) => after.state)) {
    // Between states that run in parallel, nothing tells which timer is whose.
    const alone = free(afters).every((after) => after.state === state);
    if (alone) pairStale(moved, candidates);
  }
  return pending.filter(isStale);
}

/** Why a timer's event can have no effect in this version of the machine, if it cannot. */
export function problemWithDelay(
  machine: AnyStateMachine,
  { type }: AnyEventObject,
  stale: boolean,
): string | undefined {
  const fix = "give that entry of state.delayed the event to raise in migrate and retry this, or drop it";
  if (stale) {
    const [, delay, state] = AFTER.exec(type)!;
    const what = `the delay "after: ${delay}" of the state ${state} has passed`;
    return `${what}, but the machine has changed and no after clearly takes its place: ${fix}`;
  }
  const takes = (name: string): boolean => name === type || (name.endsWith("*") && type.startsWith(name.slice(0, -1)));
  if (statesOf(machine.root).some(({ transitions }) => transitions.keys().some(takes))) return undefined;
  return `the delayed event ${quote(type)} is due, but no state of the machine takes it: ${fix}`;
}

/**
 * What `delayed` is after a migration. The timers outlive it under their old names, so one that leaves the field out
 * keeps it, and entries that it has renamed go back under the names of their timers.
 */
export function delayedAfterMigration(before: Delayed, after: Delayed | undefined): Delayed {
  if (after === undefined) return before;
  const gone = Object.keys(before).filter((name) => !Object.hasOwn(after, name));
  const added = Object.keys(after).filter((name) => !Object.hasOwn(before, name));
  if (added.length === 0) return after;
  const kept = Object.entries(after).filter(([name]) => !added.includes(name));
  const renamed = gone.map((name, index) => [name, gone.length === added.length ? after[added[index]!] : before[name]]);
  return Object.fromEntries([...kept, ...renamed]);
}

/** Shortest first. A delay that a function computes keeps the place in which it was written, after the others. */
function aftersOf(state: AnyStateNode): After[] {
  const lengthOf = (delay: unknown): number => {
    const length = typeof delay === "string" ? state.machine.implementations.delays[delay] : delay;
    return typeof length === "number" ? length : Number.MAX_VALUE;
  };
  const sorted = state.after.toSorted((a, b) => lengthOf(a.delay) - lengthOf(b.delay));
  return Array.from(Map.groupBy(sorted, ({ eventType }) => eventType), ([event, transitions]) => ({
    event,
    state: state.id,
    delay: String(transitions[0]!.delay),
    leaves: transitions.some(({ guard }) => guard === undefined) &&
      transitions.every(({ target }) => target?.some(({ id }) => !id.startsWith(`${state.id}.`))),
  }));
}
