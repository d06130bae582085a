import type { Command } from "../actor/command.ts";
import { messageOf } from "../base/errors.ts";
import { shorten } from "../base/text.ts";
import type { Node } from "../node/node.ts";
import type { ActiveActor, ActorGroup } from "../partition/active_actor.ts";
import { digestOf } from "../partition/edits.ts";
import type { Upcoming } from "../partition/timers.ts";
import { DORMANT, PARKED, type PhaseName, phaseName, RESUMING } from "../scheduling/lifecycle.ts";
import { PRIORITY_NAMES, type PriorityName } from "../scheduling/priority.ts";
import { idAt } from "../wire/command_id.ts";
import { partitionOf } from "../wire/keys.ts";
import { stepsOf, type StepView, type StepWait, waitOfRecord, waitOfWork } from "./step_views.ts";

/** What keeps an actor's first command from ending. */
export interface Wait {
  readonly for: "executor" | "handler" | StepWait[0];
  /** The same in a sentence, with the switch or the last error. */
  readonly why: string;
  /** When the attempt that is under way began, or else when the command was stored. */
  readonly since: number;
  /** The stack of the last attempt that failed, and of its causes. Only an inspection of one actor has it. */
  readonly stack?: string | undefined;
}

/** A command in a mailbox. Its input is JSON text, and is cut short if it is long. */
export interface CommandView {
  readonly id: string;
  readonly command: string;
  readonly input: string;
  readonly priority: PriorityName;
  readonly storedAt: number;
  readonly issuedAt: number;
  /** The time that it was sent for. It is put off until then only once the commands before it have ended. */
  readonly notBefore?: number | undefined;
  readonly traceparent?: string | undefined;
}

/** One actor, as its owner sees it. */
export interface Inspection {
  readonly v: 1;
  readonly type: string;
  readonly key: string;
  readonly partition: number;
  readonly node: string;
  readonly at: number;
  readonly phase: PhaseName;
  /** Whether this key, or its whole type, is paused. */
  readonly paused: boolean;
  /** Whether it has committed state. If not, `state` is the initial one. */
  readonly stored: boolean;
  readonly state: unknown;
  /** Names the committed state, for an edit. */
  readonly version: string;
  /** Why `state` is left out, if it is. */
  readonly stateProblem?: string;
  readonly wait: Wait | null;
  /** How many steps its first command has had, and the latest of them. */
  readonly steps: { readonly size: number; readonly last: readonly StepView[] };
  /** How many there are, and the first few. */
  readonly mailbox: { readonly size: number; readonly first: readonly CommandView[] };
  readonly timers: { readonly size: number; readonly first: readonly Upcoming[] };
  /** Whether its node has stopped reading the inbox, where more of its commands may then be. */
  readonly intakeFull: boolean;
}

/** These keep an inspection within one NATS message. */
const LISTED = 25;
const INPUT_LENGTH = 500;
const STATE_LENGTH = 200_000;

/** Looks at an actor, if this node runs its partition. */
export async function inspectHere(node: Node, type: string, key: string): Promise<Inspection | undefined> {
  const { world, lease, types, pauses, readAhead } = node;
  const partition = partitionOf(type, key, world.broker.partitions);
  const opened = await node.opened(partition);
  if (opened === undefined || opened.actors.closed || !lease.held) return undefined;
  await types.require(type).type.checkKey(key);
  const group = opened.actors.groups.get(type)!;
  const actor = group.active.get(key);
  const size = actor?.size ?? 0;
  const timers = opened.timers.upcoming(type, key);
  return {
    v: 1,
    type,
    key,
    partition,
    node: node.id,
    at: world.clock.now(),
    phase: phaseName(actor?.phase ?? DORMANT),
    paused: pauses.covers(type, key),
    ...stateOf(group, key),
    version: digestOf(group.states.committed.get(key)),
    wait: size === 0 ? null : { ...waitOf(actor!, node), stack: stackOfFirst(actor!) },
    steps: size === 0 ? { size: 0, last: [] } : stepsOf(actor!, LISTED),
    mailbox: {
      size,
      first: Array.from({ length: Math.min(size, LISTED) }, (_, at) => view(actor!.at(at)!, partition)),
    },
    timers: {
      size: timers.length,
      first: timers.slice(0, LISTED),
    },
    intakeFull: readAhead.full,
  };
}

/** What an actor with a command in its mailbox is waiting for. */
export function waitOf(actor: ActiveActor, node: Node): Wait {
  const { turn, restsFor, setting: { type }, key } = actor;
  const command = actor.peek()!;
  const since = turn?.startedAt ?? command.storedAt;
  const wait = (what: Wait["for"], why: string): Wait => ({ for: what, why, since });
  const work = turn?.openSteps.find(({ work }) => work !== undefined);
  if (work !== undefined) return wait(...waitOfWork(work, node));
  const open = restsFor === "steps" || turn?.phase === "waiting" ? command.steps?.find(({ open }) => open) : undefined;
  if (open !== undefined) return wait(...waitOfRecord(open));
  if (turn === undefined && node.pauses.covers(type.name, key)) return wait("operator", "paused by an operator");
  if (phaseName(actor.phase) === "ready" || actor.phase === RESUMING) {
    return wait("executor", `waiting for an executor of the pool ${type.poolName}`);
  }
  if (turn !== undefined || actor.phase !== PARKED) return wait("handler", "its handler is running");
  if (restsFor === undefined) return wait("commit", "waiting for the journal or the outbox to catch up");
  const { attempts, error } = command.notes!;
  return wait("retry", `waiting to retry: attempt ${attempts} failed with: ${shorten(error!.message, 300)}`);
}

function stackOfFirst(actor: ActiveActor): string | undefined {
  const { notes, steps } = actor.peek()!;
  return steps?.find(({ open, error }) => open && error?.stack !== undefined)?.error?.stack ?? notes?.stack;
}

function stateOf(
  { states, setting: { type } }: ActorGroup,
  key: string,
): Pick<Inspection, "stored" | "state" | "stateProblem"> {
  const text = states.committed.get(key);
  const stored = text !== undefined;
  if (stored && text.length > STATE_LENGTH) {
    return { stored, state: null, stateProblem: `it is ${text.length} characters long: read it with get or a command` };
  }
  try {
    return { stored, state: type.decodeState(text) ?? null };
  } catch (error) {
    // An actor whose state cannot be read is just the kind that an operator looks at.
    return { stored, state: null, stateProblem: shorten(messageOf(error), 300) };
  }
}

function view({ origin, name, body, priority, storedAt, issuedAt, options }: Command, partition: number): CommandView {
  return {
    id: idAt(partition, origin),
    command: shorten(name, 80),
    input: shorten(body, INPUT_LENGTH),
    priority: PRIORITY_NAMES[priority],
    storedAt,
    issuedAt,
    notBefore: options.at,
    traceparent: options.traceparent,
  };
}
