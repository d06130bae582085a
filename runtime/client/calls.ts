import { Deadlines, type Expiring } from "../base/deadlines.ts";
import { deferred } from "../base/deferred.ts";
import { CommandError } from "../base/errors.ts";
import { fromJson } from "../base/json.ts";
import { toText } from "../base/text.ts";
import type { Serial } from "../wire/batch.ts";
import type { Message } from "../wire/broker.ts";
import { errorOf } from "../wire/replies.ts";
import type { Results } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";

interface Call extends Expiring, PromiseWithResolvers<unknown> {}

/** The calls of one producer that wait for their results. It subscribes only once there is a call. */
export class Calls {
  readonly #world: World;
  readonly #producer: string;
  readonly #waiting = new Map<Serial, Call>();
  readonly #deadlines: Deadlines;
  #stopListening: (() => void) | undefined;

  constructor(world: World, producer: string) {
    this.#world = world;
    this.#producer = producer;
    this.#deadlines = new Deadlines(world.clock);
  }

  get size(): number {
    return this.#waiting.size;
  }

  /** The result of the command with this number. Ask before sending it, or the result could be missed. */
  expect(serial: Serial, limitMs: number): Promise<unknown> {
    const { broker, clock } = this.#world;
    this.#stopListening ??= broker.subscribe(
      broker.subjects.producer("reply", this.#producer),
      (message) => this.#hear(message),
    );
    const call: Call = { ...deferred(), deadline: 0, watchedAt: 0, expire: () => this.fail(serial, tooLate(limitMs)) };
    this.#waiting.set(serial, call);
    this.#deadlines.watch(call, clock.monotonic() + limitMs);
    return call.promise;
  }

  /** Fails a call, unless it has had its result. */
  fail(serial: Serial, error: unknown): void {
    this.#take(serial)?.reject(error);
  }

  /** Fails every call that still waits. */
  close(): void {
    this.#stopListening?.();
    this.#deadlines.close();
    for (const serial of this.#waiting.keys()) {
      this.fail(serial, new CommandError("unavailable", "the client was closed before the result came"));
    }
  }

  #hear({ data }: Message): void {
    for (const [serial, outcome] of (JSON.parse(toText(data)) as Results).rows) {
      const call = this.#take(serial);
      if (typeof outcome === "string") call?.resolve(fromJson(outcome));
      else call?.reject(errorOf(outcome));
    }
  }

  #take(serial: Serial): Call | undefined {
    const call = this.#waiting.get(serial);
    if (call === undefined) return undefined;
    this.#waiting.delete(serial);
    this.#deadlines.forget(call);
    return call;
  }
}

function tooLate(limitMs: number): CommandError {
  const advice = "the command may still run. Is a node running, and is the key stuck?";
  return new CommandError("unavailable", `no result came within ${limitMs} ms; ${advice}`);
}
