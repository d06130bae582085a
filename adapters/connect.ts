import { systemClock } from "../runtime/base/clock.ts";
import type { Log } from "../runtime/base/log.ts";
import { BrokerClient } from "../runtime/client/broker_client.ts";
import type { Client } from "../runtime/client/client.ts";
import type { World } from "../runtime/wire/world.ts";
import type { NatsBroker } from "./nats/nats_broker.ts";
import type { NatsOptions } from "./nats/nats_options.ts";
import { type BrokerOptions, openBroker } from "./nats/open_broker.ts";
import { stderrLog } from "./stderr_log.ts";

/** What `connect` takes. */
export interface ConnectOptions {
  /** The server's URL, or that and a login. */
  readonly nats: NatsOptions | string;
  /** The first token of every subject. The default is `lf`. */
  readonly namespace?: string | undefined;
  /** Where log lines go. By default, to standard error. */
  readonly log?: Log | undefined;
}

/** Connects a client to a namespace that a node has made. */
export async function connect({ nats, namespace, log = stderrLog("warn") }: ConnectOptions): Promise<Client> {
  const world = await openTracedWorld({ nats, namespace, log });
  return new BrokerClient(world, () => world.broker.close());
}

/** The real world: NATS, the machine's clock and chance. Close its broker afterwards. */
export async function openWorld(options: BrokerOptions): Promise<World & { readonly broker: NatsBroker }> {
  return {
    broker: await openBroker(options),
    clock: systemClock,
    random: Math.random,
    log: options.log,
    fetch: (url, init) => fetch(url, init),
  };
}

/** The same with a tracer, if the process has registered an OpenTelemetry SDK. */
export async function openTracedWorld(options: BrokerOptions): Promise<World & { readonly broker: NatsBroker }> {
  const tracer = (await import("./open_telemetry.ts")).registeredTracer();
  return { ...await openWorld(options), tracer };
}
