import type { Fetch } from "../../runtime/actor/fetch_step.ts";
import { type Random, seededRandom } from "../../runtime/base/random.ts";
import type { Faults } from "./memory_broker.ts";

/** The share of commits at which the node is killed. */
const CRASH_RATE = 0.3;
/** The shares of answers that come late, and that come twice. */
const LATE_RATE = 0.2;
const REPEAT_RATE = 0.2;
/** Longer than a switch's default timeout, so that some requests are sent again. */
const LATEST_MS = 7_000;

/** What goes wrong in a test that was given `faults`. The same seed and the same test give the same faults. */
export class TestFaults {
  readonly #random: Random;

  constructor(seed: number) {
    if (!Number.isSafeInteger(seed)) throw new RangeError(`faults must be a whole number, the seed, but is ${seed}`);
    this.#random = seededRandom(seed);
  }

  /**
   * For a node's connection. It calls `crash` at some commit, which is either lost with the node or just stored. That is
   * where a crash hurts: the handler has done its work, and the journal may not say so.
   */
  crashing(crash: () => void): Faults {
    let crashed = false;
    return {
      mishap: (operation, subject) => {
        const isCommit = operation === "append" && subject.split(".", 2)[1] === "journal";
        if (crashed || !isCommit || this.#random() >= CRASH_RATE) return undefined;
        crashed = true;
        queueMicrotask(crash);
        return this.#random() < 0.7 ? "lost" : undefined;
      },
    };
  }

  /** After how long each copy of a device's answer is sent. */
  answerDelays(): number[] {
    const late = (): number => Math.ceil(this.#random() * LATEST_MS);
    const first = this.#random() < LATE_RATE ? late() : 0;
    return this.#random() < REPEAT_RATE ? [first, first + late()] : [first];
  }

  /** A `fetch` that loses some responses after the server has acted, though never two in a row. */
  losing(fetch: Fetch): Fetch {
    const lost = new Set<string | null>();
    return async (url, init) => {
      const step = new Headers(init.headers).get("Idempotency-Key");
      const unlucky = !lost.has(step) && this.#random() < REPEAT_RATE;
      const response = await fetch(url, init);
      if (!unlucky) return response;
      lost.add(step);
      throw new TypeError("the connection was lost before the response came");
    };
  }
}
