import { subscriber } from "../../actors/subscriber.ts";
import { type Clock, sleep } from "../../runtime/base/clock.ts";
import type { Client } from "../../runtime/client/client.ts";
import type { SwitchRequest } from "../switches/switch_request.ts";
import { CITIES } from "./billing.ts";

/** What became of the customers who paid during a run. */
export interface Payments {
  readonly payers: number;
  /** Those whose suspension was still queued for the switch, and so was withdrawn. */
  readonly spared: number;
  /** Those of the spared for whom the switch got a suspension all the same. There must be none. */
  readonly cutOff: number;
  /** The median wait from paying to being reconnected. */
  readonly reconnectMs: number;
}

/** They are on no city's list, so that a run's totals are the lists' alone. */
const NUMBERS = Array.from({ length: 10 }, (_, index) => `99959100000000${index}`);
const INPUT = { homeCity: CITIES[0] };
const PAYS_AFTER_MS = 50;

/** Customers who are due to be suspended, at the priority of the month's lists, and who pay a moment later. */
export class Payers {
  readonly #suspended = new Set<string>();

  /** Give it every request that a switch gets. */
  readonly watch = ({ msisdn, action }: SwitchRequest): void => {
    if (action === "suspend" && NUMBERS.includes(msisdn)) this.#suspended.add(msisdn);
  };

  async pay(client: Client, clock: Clock): Promise<Payments> {
    this.#suspended.clear();
    const results = await Promise.all(NUMBERS.map(async (msisdn) => {
      const withdrawn = client.call(subscriber, msisdn, "suspend", INPUT, { priority: "low" })
        .then(() => false, ({ code }) => code === "superseded");
      await sleep(clock, PAYS_AFTER_MS);
      const paidAt = clock.monotonic();
      await client.call(subscriber, msisdn, "resume", INPUT, { priority: "high" });
      return { msisdn, ms: clock.monotonic() - paidAt, withdrawn: await withdrawn };
    }));
    const spared = results.filter(({ withdrawn }) => withdrawn);
    return {
      payers: results.length,
      spared: spared.length,
      cutOff: spared.filter(({ msisdn }) => this.#suspended.has(msisdn)).length,
      reconnectMs: results.map(({ ms }) => ms).sort((a, b) => a - b)[results.length >> 1]!,
    };
  }
}
