import { createMachine, pathToStateValue, transition } from "xstate";

/** The life of a key. It holds an executor only while it is `running`. */
export const lifecycle = createMachine({
  id: "lifecycle",
  initial: "dormant",
  on: { evict: ".dormant.evicted" },
  states: {
    dormant: {
      initial: "empty",
      on: { add: "ready" },
      states: {
        empty: { on: { hold: "#lifecycle.in progress.parked" } },
        // Work that was under way may still report back, and is ignored.
        evicted: { on: { park: {}, resume: {}, yield: {}, finish: {} } },
      },
    },
    ready: { on: { add: {}, take: "in progress", finish: "dormant" } },
    "in progress": {
      initial: "running",
      on: { add: {}, yield: "ready", finish: "dormant" },
      states: {
        running: { on: { park: "parked" } },
        parked: { on: { park: {}, resume: "resuming" } },
        resuming: { on: { take: "running", park: "parked" } },
      },
    },
  },
});

const STATES = [
  ["dormant", "empty"],
  ["dormant", "evicted"],
  ["ready"],
  ["in progress", "running"],
  ["in progress", "parked"],
  ["in progress", "resuming"],
] as const;

/** A state of the lifecycle, as a row of the table. */
export type Phase = 0 | 1 | 2 | 3 | 4 | 5;

export const DORMANT = 0;
export const READY = 2;
export const RUNNING = 3;
export const PARKED = 4;
export const RESUMING = 5;

/** A phase as users see it. */
export type PhaseName = "dormant" | "ready" | "in progress";

/** The name of the top-level state that a phase belongs to. */
export function phaseName(phase: Phase): PhaseName {
  return STATES[phase][0];
}

type LifecycleEvent = "add" | "take" | "hold" | "park" | "resume" | "yield" | "finish" | "evict";

/** What one event does: the phase it leads to from each phase, or `undefined` where the machine does not take it. */
export interface Transition {
  readonly event: LifecycleEvent;
  readonly from: readonly (Phase | undefined)[];
}

function derive(event: LifecycleEvent): Transition {
  const from = STATES.map((path) => {
    const before = lifecycle.resolveState({ value: pathToStateValue([...path]) });
    if (lifecycle.getTransitionData(before, { type: event }).length === 0) return undefined;
    const [after] = transition(lifecycle, before, { type: event });
    return STATES.findIndex((candidate) => after.matches(pathToStateValue([...candidate]))) as Phase;
  });
  return { event, from };
}

/** The machine as a table, worked out once: an XState transition costs far more than the rest of a task's handling. */
export const TRANSITIONS: Readonly<Record<LifecycleEvent, Transition>> = {
  add: derive("add"),
  take: derive("take"),
  hold: derive("hold"),
  park: derive("park"),
  resume: derive("resume"),
  yield: derive("yield"),
  finish: derive("finish"),
  evict: derive("evict"),
};

/** The phase after `change`. A change that the machine does not allow is a bug in the caller, and throws. */
export function advance(phase: Phase, change: Transition): Phase {
  return change.from[phase] ?? refuse(phase, change);
}

function refuse(phase: Phase, change: Transition): never {
  throw new Error(`a mailbox cannot ${change.event} while it is ${STATES[phase].join(", ")}`);
}
