import type { Command } from "../actor/command.ts";
import { calleeOf, kindOf } from "../actor/step.ts";
import type { Clock } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { quote, toText } from "../base/text.ts";
import type { Broker } from "../wire/broker.ts";
import { partitionOf } from "../wire/keys.ts";
import type { Options } from "../wire/options.ts";
import type { ActiveActor } from "./active_actor.ts";

type Caller = NonNullable<Options["caller"]>;

/** A message that follows open calls from actor to actor. */
interface Probe {
  readonly v: 1;
  /** The call along which it left the actor that sent it, and the number of that search. */
  readonly first: Caller;
  readonly search: number;
  /** The call that it is following now. */
  readonly along: Caller;
  /** The actors that it has passed, up to a few, and how many there were. */
  readonly path: readonly string[];
  readonly hops: number;
}

const SEARCH_EVERY_MS = 500;
const SHOWN = 12;
/** A probe that is caught in a cycle which its sender is no part of ends here at the latest. */
const MOST_HOPS = 100_000;

/**
 * Finds cycles of `ctx.call`, by the edge chasing of Chandy, Misra and Haas.
 *
 * Every cycle has an actor that waits for a call of its own while another's call is queued behind. Each such actor
 * sends probes along its calls. A probe goes on only through actors that hold the call which it follows, so it comes
 * back only round a real cycle. The call that brought it back is then refused. Where a cycle has several such actors,
 * each drops the probes of those whose names sort lower, so that one call fails and no more.
 */
export class Deadlocks {
  readonly #broker: Broker;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  readonly #actorAt: (type: string, key: string) => ActiveActor | undefined;
  /** The actors that have a call queued, and the command that each was running at the last search. */
  readonly #suspects = new Map<ActiveActor, Command | undefined>();
  /** Which searches have passed through which actors lately. */
  readonly #passed = new Set<string>();
  #passedSince = 0;
  #searches = 0;
  #cancel: (() => void) | undefined;

  constructor(
    broker: Broker,
    partition: number,
    { clock, signal }: { readonly clock: Clock; readonly signal: AbortSignal },
    actorAt: (type: string, key: string) => ActiveActor | undefined,
  ) {
    this.#broker = broker;
    this.#clock = clock;
    this.#signal = signal;
    this.#actorAt = actorAt;
    const subject = broker.subjects.of("probe", partition);
    const stop = broker.subscribe(subject, ({ data }) => this.#hear(parseRecord<Probe>(toText(data), "a probe")));
    signal.addEventListener("abort", () => {
      stop();
      this.#cancel?.();
    });
  }

  /** Notes that a call has had to queue behind another command. */
  suspect(actor: ActiveActor): void {
    if (!this.#suspects.has(actor)) this.#suspects.set(actor, undefined);
    this.#searchLater();
  }

  #searchLater(): void {
    if (!this.#signal.aborted) this.#cancel ??= this.#clock.after(SEARCH_EVERY_MS, () => this.#search());
  }

  /** Probes are not stored, and may be lost, so they are sent for as long as there is a reason. */
  #search(): void {
    this.#cancel = undefined;
    const search = ++this.#searches;
    for (const [actor, before] of this.#suspects) {
      const first = actor.peek();
      if (!queuedIn(actor).some(({ options }) => options.caller !== undefined)) {
        this.#suspects.delete(actor);
        continue;
      }
      this.#suspects.set(actor, first);
      if (first !== before) continue;
      for (const along of openCalls(first!)) {
        this.#send({ v: 1, first: along, search, along, path: [nameOf(along)], hops: 1 });
      }
    }
    if (this.#suspects.size > 0) this.#searchLater();
  }

  #hear(probe: Probe): void {
    const { type, key } = calleeOf(probe.along[3]);
    const actor = this.#actorAt(type, key);
    const running = actor?.peek();
    const calls = running === undefined ? [] : openCalls(running);
    if (calls.length === 0) return;
    const call = Iterator.from(actor!).find(({ options }) => isSame(options.caller, probe.along));
    if (call === undefined) return;
    const isQueued = queuedIn(actor!).some((each) => each === call);
    const here = `${type} ${key}`;
    const sender = `${probe.first[0]} ${probe.first[1]}`;
    if (here === sender) {
      if (isQueued && calls.some((each) => isSame(each, probe.first))) actor!.refuse(call, deadlock(probe));
      return;
    }
    if ((isQueued && here > sender) || probe.hops >= MOST_HOPS || this.#hasPassed(probe, here)) return;
    const path = probe.path.length < SHOWN ? [...probe.path, nameOf(calls[0]!)] : probe.path;
    for (const along of calls) this.#send({ ...probe, along, path, hops: probe.hops + 1 });
  }

  #hasPassed({ first, search }: Probe, here: string): boolean {
    const now = this.#clock.monotonic();
    if (now - this.#passedSince > 4 * SEARCH_EVERY_MS) {
      this.#passed.clear();
      this.#passedSince = now;
    }
    const before = this.#passed.size;
    return this.#passed.add(JSON.stringify([first, search, here])).size === before;
  }

  #send(probe: Probe): void {
    const { type, key } = calleeOf(probe.along[3]);
    const broker = this.#broker;
    broker.publish(broker.subjects.of("probe", partitionOf(type, key, broker.partitions)), JSON.stringify(probe));
  }
}

/** The commands that wait behind the first, and behind the rest of its batch. */
function queuedIn(actor: ActiveActor): IteratorObject<Command> {
  return Iterator.from(actor).drop(actor.peek()?.notes?.batch ?? 1);
}

function openCalls({ type, key, position, steps = [] }: Command): Caller[] {
  return steps.filter(({ open, name }) => open && kindOf(name) === "call").map((
    { name },
  ) => [type, key, position, name]);
}

function isSame(one: Caller | undefined, other: Caller): boolean {
  return one !== undefined && one.every((part, index) => part === other[index]);
}

function nameOf([type, key]: Caller): string {
  return `${type} ${quote(key)}`;
}

function deadlock({ path, hops }: Probe): Refusal {
  const cycle = [...path, ...hops > path.length ? [`${hops - path.length} more`] : [], path[0]].join(" -> ");
  return new Refusal("deadlock", `these actors wait for each other's calls: ${cycle}; make one of the calls a send`);
}
