import { sleep } from "../base/clock.ts";
import { atMost } from "../base/retrying.ts";
import { toText } from "../base/text.ts";
import { Fifo } from "../queues/fifo.ts";
import type { Message } from "../wire/broker.ts";
import { hash } from "../wire/keys.ts";
import type { World } from "../wire/world.ts";

/** What nodes tell each other as the front door of a partition moves. */
interface Notice {
  readonly v: 1;
  readonly node: string;
  readonly partition: number;
  /** An `echo` is for its sender alone. */
  readonly step: "closing" | "closed" | "opened" | "echo";
  /** With `closed`: the marks of the last calls that the old owner stored. */
  readonly taken?: readonly number[];
}

/** The requests that have come for a partition since its owner began to close its door. */
interface Held {
  /** Only a call has a mark: a `get` may be served any number of times. */
  readonly requests: { readonly mark: number | undefined; readonly serve: () => void }[];
  readonly since: number;
  readonly reconnects: number;
  bytes: number;
  taken: ReadonlySet<number> | undefined;
}

/** Nodes hear different publishers in slightly different orders, so the old owner and its peers overlap this long. */
const OVERLAP_MS = 20;
/** With NATS out of reach, no echo comes. */
const ECHO_MS = 500;
/** How many calls from before the overlap are named too, for the same reason. */
const MARKS_KEPT = 512;
const PASSED_ON = "lf-passed-on-by";
const LOOK_EVERY_MS = 5;
const HOLD_MS = 15_000;
const MOST_HELD_BYTES = 16 * 1024 * 1024;

/**
 * Carries plain `call`s and `get`s over the moment in a hand-over when a partition has no owner. Their senders do not
 * ask again, and a call must not be stored twice.
 *
 * The old owner says `closing`, and from then on its peers hold what they hear. It then says `closed`, and names the
 * calls that it has stored. The new owner says `opened`, so that the others let go, and serves the rest. Whenever a
 * node cannot be sure what another has stored, it drops what it holds.
 */
export class DoorRelay {
  readonly #world: World;
  readonly #id: string;
  readonly #owns: (partition: number) => boolean;
  readonly #signal: AbortSignal;
  readonly #marks = new Map<number, Fifo<number>>();
  readonly #held = new Map<number, Held>();
  readonly #leaving = new Map<number, "closing" | "closed">();
  readonly #closings = new Map<number, number>();
  readonly #echoes = new Map<number, () => void>();

  constructor(world: World, id: string, owns: (partition: number) => boolean, signal: AbortSignal) {
    const { broker } = world;
    this.#world = world;
    this.#id = id;
    this.#owns = owns;
    this.#signal = signal;
    const hear = ({ data }: Message): void => this.#hear(JSON.parse(toText(data)));
    signal.addEventListener("abort", broker.subscribe(broker.subjects.of("door"), hear));
  }

  /** Has a request served now if it is this node's to serve, or later if it may turn out to be. */
  route(partition: number, message: Message, isCall: boolean, serve: () => void): void {
    const leaving = this.#leaving.get(partition);
    if (leaving === "closed") return;
    if (leaving === "closing" && !isCall) return this.passOn(partition, message);
    if (this.#owns(partition)) {
      this.#open(partition);
      if (isCall) this.#note(partition, markOf(message));
      return serve();
    }
    const held = this.#held.get(partition);
    if (held === undefined || held.bytes > MOST_HELD_BYTES) return;
    held.bytes += message.data.length + 200;
    held.requests.push({ mark: isCall ? markOf(message) : undefined, serve });
  }

  /** Sends a `get` again whose partition has stopped here. The peers may have heard it before they began to hold. */
  passOn(partition: number, { subject, reply, headers }: Message): void {
    const { broker, clock } = this.#world;
    clock.soon(() => {
      // It hears what it passes on, so it passes a request on once for each closing.
      const closing = `${this.#id}-${this.#closings.get(partition)}`;
      if (!this.#leaving.has(partition) || headers?.[PASSED_ON] === closing) return;
      broker.publish(subject, "", { [PASSED_ON]: closing }, reply);
    });
  }

  /** Closes the door of a partition that has stopped here, and then calls `release`, which must end the ownership. */
  async close(partition: number, release: () => void): Promise<void> {
    this.#open(partition);
    this.#leaving.set(partition, "closing");
    this.#closings.set(partition, (this.#closings.get(partition) ?? 0) + 1);
    this.#say({ partition, step: "closing" });
    // Time alone proves nothing on a busy machine. The overlap starts once the server has the notice, and ends once
    // this node has read all that came meanwhile.
    await this.#roundTrip(partition);
    await sleep(this.#world.clock, OVERLAP_MS, this.#signal);
    await this.#roundTrip(partition);
    this.#leaving.set(partition, "closed");
    this.#say({ partition, step: "closed", taken: [...this.#marks.get(partition) ?? []] });
    this.#marks.delete(partition);
    release();
    this.#leaving.delete(partition);
    // The partition may come straight back, if the node that it was meant for has gone.
    void this.#hold(partition, new Set());
  }

  async #roundTrip(partition: number): Promise<void> {
    if (this.#signal.aborted) return;
    const heard = new Promise<void>((resolve) => this.#echoes.set(partition, resolve));
    this.#say({ partition, step: "echo" });
    await atMost(this.#world.clock, ECHO_MS, heard);
    this.#echoes.delete(partition);
  }

  #note(partition: number, mark: number): void {
    const marks = this.#marks.get(partition) ?? new Fifo<number>();
    this.#marks.set(partition, marks);
    marks.push(mark);
    if (marks.size > MARKS_KEPT && !this.#leaving.has(partition)) marks.shift();
  }

  #hear({ node, partition, step, taken }: Notice): void {
    if (node === this.#id) {
      if (step === "echo") this.#echoes.get(partition)?.();
      return;
    }
    const held = this.#held.get(partition);
    if (step === "closing") void this.#hold(partition, undefined);
    else if (step === "opened") this.#held.delete(partition);
    else if (step === "closed" && held !== undefined) held.taken = new Set(taken);
  }

  async #hold(partition: number, taken: Held["taken"]): Promise<void> {
    const { broker: { reconnects }, clock } = this.#world;
    const held: Held = { requests: [], since: clock.monotonic(), reconnects, bytes: 0, taken };
    this.#held.set(partition, held);
    while (this.#held.get(partition) === held && !this.#signal.aborted) {
      if (this.#owns(partition)) this.#open(partition);
      else if (clock.monotonic() > held.since + HOLD_MS) this.#held.delete(partition);
      else await sleep(clock, LOOK_EVERY_MS + (clock.monotonic() - held.since) / 10, this.#signal);
    }
  }

  #open(partition: number): void {
    const held = this.#held.get(partition);
    if (held === undefined) return;
    this.#held.delete(partition);
    this.#say({ partition, step: "opened" });
    if (held.taken === undefined || held.reconnects !== this.#world.broker.reconnects) return;
    for (const { mark, serve } of held.requests) {
      if (mark !== undefined && held.taken.has(mark)) continue;
      if (mark !== undefined) this.#note(partition, mark);
      serve();
    }
  }

  #say(notice: Omit<Notice, "v" | "node">): void {
    const { broker } = this.#world;
    if (this.#signal.aborted) return;
    broker.publish(broker.subjects.of("door"), JSON.stringify({ v: 1, node: this.#id, ...notice } satisfies Notice));
  }
}

/** A reply subject tells one request from another. Two with the same mark count as one, so neither runs twice. */
function markOf({ subject, reply = "" }: Message): number {
  return hash(reply, hash(subject));
}
