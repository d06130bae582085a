import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { SimulatedSwitch } from "../../adapters/switches/simulated_switch.ts";
import type { SwitchRequest } from "../../adapters/switches/switch_request.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { toText } from "../../runtime/base/text.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import type { Message } from "../../runtime/wire/broker.ts";
import { errorHeaders, valueOf } from "../../runtime/wire/replies.ts";
import type { Cluster } from "./cluster.ts";
import { COMMANDS, type Item, type Line } from "./ledger.ts";

export const KEYS = ["a", "b", "c", "d", "e"];

/** A command for a ledger, and what its sender heard of it. */
export interface Sent extends Item {
  key: string;
  command: (typeof COMMANDS)[number];
  /** The run that a caller was given as the result, or the code of its error. */
  reply?: number | string;
}

/** The publishers and devices of a simulation. The checks go by what these saw. */
export class Outsiders {
  readonly sent: Sent[] = [];
  /** What `get` has answered. */
  readonly glimpses: [key: string, lines: Line[]][] = [];
  readonly echoed: (Item & { key: string; step: number; id: string; sequence: number })[] = [];
  /** The last action that was asked for each subscriber. */
  readonly asked = new Map<string, "suspend" | "resume">();
  readonly hlr: SimulatedSwitch;

  constructor(readonly cluster: Cluster) {
    const { server, dice } = cluster;
    const rate = () => dice.pick([0, 0.1, 0.25]);
    const latency = [0, dice.pick([0, 50, 1_000, 7_000])] as const;
    const faults = { latency, failRate: rate(), dropRate: rate(), duplicateRate: rate(), seed: dice.between(1, 1e6) };
    this.hlr = new SimulatedSwitch(server.clock, faults);
    const broker = new MemoryBroker(server);
    // Someone may keep a stream of the switches' requests, which acknowledges each as though it were answering.
    const isAudited = dice.chance(0.3);
    broker.subscribe("hlr.*", ({ data, headers, reply }) => {
      if (isAudited) broker.publish(reply!, '{"stream":"audit","seq":1}');
      const request: SwitchRequest = { ...JSON.parse(toText(data)), ...stampOf(headers) };
      this.hlr.handle(request, (no) => broker.publish(reply!, "", no && errorHeaders(no.status, no.message)));
    });
    broker.subscribe("echo", ({ data, headers, reply }) => {
      this.echoed.push({ ...JSON.parse(toText(data)), ...stampOf(headers) });
      const answer = () => broker.publish(reply!, data, dice.chance(0.1) ? errorHeaders(500, "oops") : undefined);
      for (let copies = dice.pick([0, 1, 1, 1, 1, 1, 1, 2]); copies > 0; copies--) {
        server.clock.after(dice.chance(0.1) ? dice.between(0, 9_000) : dice.between(0, 100), answer);
      }
    });
  }

  /** A user of the library, which sends in bursts and does not wait in between. */
  async client(sender: string, forMs: number, ballast: boolean) {
    const { server, dice, log } = this.cluster;
    const { clock } = server;
    const broker = this.cluster.expose(new MemoryBroker(server));
    await using client = new BrokerClient({ broker, clock, random: dice.random, log });
    const waits: Promise<unknown>[] = [];
    for (const end = clock.now() + forMs; clock.now() < end; await sleep(clock, dice.between(0, 3_000))) {
      for (let burst = dice.between(1, 5); burst > 0; burst--) {
        const [sent, item] = this.#next(sender);
        const options = { priority: dice.pick(["high", "normal", "low"] as const) };
        if (dice.chance(0.4)) waits.push(client.send("ledger", sent.key, sent.command, item, options));
        else {
          // A reply is not stored, so one that passes during an outage is lost.
          const call = client.call("ledger", sent.key, sent.command, item, { ...options, timeout: "30s" });
          waits.push(call.then((run) => sent.reply = run as number, ({ code }) => sent.reply = code));
        }
      }
      for (let burst = dice.between(0, 3); burst > 0; burst--) {
        const [msisdn, action] = [`${sender.length}${dice.between(1, 3)}`, dice.pick(["suspend", "resume"] as const)];
        this.asked.set(msisdn, action);
        waits.push(client.send("subscriber", msisdn, action, { homeCity: 591 }));
      }
      if (ballast && dice.chance(0.3)) waits.push(client.send("ledger", "ballast", "swell", 1.1e6));
      const key = dice.pick(KEYS);
      const glimpse = client.state("ledger", key) as Promise<{ lines: Line[] }>;
      waits.push(glimpse.then(({ lines }) => this.glimpses.push([key, lines]), () => {}));
    }
    await Promise.all(waits);
  }

  /** A publisher with only a NATS client, which repeats each command under its `Lf-Id` until it is answered. */
  async publisher(sender: string, forMs: number) {
    const { server, dice } = this.cluster;
    const { clock } = server;
    const broker = this.cluster.expose(new MemoryBroker(server));
    for (const end = clock.now() + forMs; clock.now() < end; await sleep(clock, dice.between(0, 1_000))) {
      const [sent, item] = this.#next(sender);
      const verb = dice.pick(["cmd", "call"]);
      const [reply, answered] = [broker.replySubject(), new AbortController()];
      const stop = broker.subscribe(reply, (answer) => {
        const heard = verb === "call" ? replyIn(answer) : undefined;
        if (heard === "unavailable") return;
        if (sent.reply !== undefined && sent.reply !== heard) {
          this.cluster.complaints.push("a repeat got another reply");
        }
        sent.reply = heard;
        answered.abort(true);
      });
      do {
        const headers = { "Lf-Id": `${sender}-${sent.number}` };
        broker.publish(`lf.${verb}.ledger.${sent.key}.${sent.command}`, JSON.stringify(item), headers, reply);
        await sleep(clock, dice.pick([5, 500, 2_000]), answered.signal);
      } while (!answered.signal.aborted);
      clock.after(10_000, stop);
    }
  }

  #next(sender: string): [Sent, Item] {
    const { dice } = this.cluster;
    const item = { sender, number: this.sent.length, onward: dice.pick(KEYS) };
    this.sent.push({ ...item, key: dice.pick(KEYS), command: dice.pick(COMMANDS) });
    return [this.sent.at(-1)!, item];
  }
}

function stampOf(headers: Message["headers"]) {
  return { id: headers!["lf-request-id"], sequence: Number(headers!["lf-sequence"]) };
}

function replyIn(answer: Message) {
  try {
    return valueOf(answer) as number;
  } catch (error) {
    return (error as { code: string }).code;
  }
}
