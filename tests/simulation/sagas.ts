import assert from "node:assert/strict";
import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { defineActor } from "../../mod.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { toText } from "../../runtime/base/text.ts";
import type { Cluster } from "./cluster.ts";
import type { Dice } from "./dice.ts";

const tally = defineActor({
  type: "tally",
  state: () => [] as [saga: string, token: number][],
  commands: { add: (ctx, entry: [string, number]) => ctx.state.push(entry) },
});

/**
 * Commands that use every kind of step. The first step of each gives a token that no other run gives, and every later
 * step passes it on. So a result that was used before it was committed shows as a second token.
 */
export class Sagas {
  /** The tokens that the outside has seen from each saga, and the ids under which each of its steps went out. */
  readonly #tokens = new Map<string, Set<number>>();
  readonly #ids = new Map<string, Set<string>>();
  readonly #started: string[] = [];
  readonly #tangles: string[] = [];
  readonly actors;

  constructor(readonly dice: Dice) {
    let runs = 0;
    const saga = defineActor({
      type: "saga",
      state: () => null as unknown,
      commands: {
        go: async (ctx, sleepMs: number) => {
          const token = await ctx.run("token", ({ id, attempt }) => {
            this.#saw(ctx.key, "token", id);
            if (attempt === 1 && sleepMs % 2 === 0) throw new Error("not yet");
            return ++runs;
          }, { switch: "tokens" });
          const body = JSON.stringify([ctx.key, token]);
          const [, completed, fetched] = await Promise.all([
            ctx.call(tally, `t${sleepMs % 2}`, "add", [ctx.key, token]),
            ctx.request("late", [ctx.key, token]),
            ctx.fetch("https://web.test/", { method: "POST", body }).then((response) => response.json()),
            ctx.sleep(sleepMs),
          ]);
          if (ctx.attempt === 1 && sleepMs % 3 === 0) throw new Error("again");
          const signals = [await ctx.waitFor("next"), await ctx.waitFor("next")];
          const missed = await ctx.waitFor("never", { timeout: 500 }).catch(({ name }) => name);
          ctx.state = { token, completed, fetched, signals, missed };
        },
        async tangle(ctx, other: string | undefined) {
          if (other !== undefined) {
            ctx.state = await ctx.call("saga", other, "tangle").then(() => "ok", ({ code }) => code);
          }
        },
      },
    });
    this.actors = [saga, tally];
  }

  readonly fetch = (_: string, { headers, body }: RequestInit) => {
    const [key, token] = JSON.parse(body as string);
    this.#saw(key, "fetch", new Headers(headers).get("Idempotency-Key")!, token);
    if (this.dice.chance(0.1)) return Promise.reject(new TypeError("the connection was reset"));
    return Promise.resolve(new Response(String(token), { status: this.dice.chance(0.1) ? 500 : 200 }));
  };

  /** Starts sagas, signals them early or late, and plays a two-phase device. */
  async play(cluster: Cluster, forMs: number) {
    const { server, server: { clock }, dice, log } = cluster;
    const device = new MemoryBroker(server);
    const completer = new BrokerClient({ broker: device, clock, random: dice.random, log });
    device.subscribe("late", ({ data, headers, reply }) => {
      const [[key, token], id] = [JSON.parse(toText(data)), headers!["lf-request-id"]];
      this.#saw(key, "request", id, token);
      device.publish(reply!, "", { "Lf-Accepted": "8" });
      const complete = dice.pick([() => completer.complete(id, token), () => device.publish(reply!, String(token))]);
      if (dice.chance(0.9)) clock.after(dice.between(0, 7_000), complete);
    });
    const broker = cluster.expose(new MemoryBroker(server));
    await using client = new BrokerClient({ broker, clock, random: dice.random, log });
    const waits: Promise<unknown>[] = [];
    for (const end = clock.now() + forMs; clock.now() < end; await sleep(clock, dice.between(0, 12_000))) {
      const key = `s${this.#started.length}`;
      this.#started.push(key);
      waits.push(client.send("saga", key, "go", dice.pick([0, 1, 300, 301, 7_000, 7_001])));
      for (const [index, value] of [1, 1, 2].entries()) {
        const signal = () => client.signal("saga", key, "next", value, { id: `${value}` });
        waits.push(sleep(clock, index * 4_000).then(signal));
      }
      if (!dice.chance(0.3)) continue;
      this.#tangles.push(key);
      waits.push(
        client.send("saga", `${key}a`, "tangle", `${key}b`),
        client.send("saga", `${key}b`, "tangle", `${key}a`),
      );
    }
    await Promise.all(waits);
  }

  async check(client: BrokerClient) {
    const tallied = [...await client.state<[string, number][]>(tally, "t0"), ...await client.state<[]>(tally, "t1")];
    for (const key of this.#started) {
      const state = await client.state<{ token: number } | null>("saga", key);
      const token = state?.token;
      const wanted = { token, completed: token, fetched: token, signals: [1, 2], missed: "TimeoutError" };
      assert.deepEqual(state, wanted, `the steps of ${key} gave wrong results`);
      assert.deepEqual([...this.#tokens.get(key)!], [token], `${key} used a result that was never committed`);
      assert.deepEqual(tallied.filter(([saga]) => saga === key), [[key, token]], `the call of ${key} did not run once`);
    }
    for (const [step, ids] of this.#ids) assert.equal(ids.size, 1, `the id of ${step} changed`);
    for (const key of this.#tangles) {
      const ends = [await client.state("saga", `${key}a`), await client.state("saga", `${key}b`)].sort().join();
      assert.match(ends, /^(deadlock|ok),ok$/, `the cycle of ${key} did not fail one call at most`);
    }
  }

  #saw(key: string, step: string, id: string, token?: number) {
    this.#ids.set(`${key} ${step}`, (this.#ids.get(`${key} ${step}`) ?? new Set<string>()).add(id));
    if (token !== undefined) this.#tokens.set(key, (this.#tokens.get(key) ?? new Set<number>()).add(token));
  }
}
