import type { NatsConnection } from "@nats-io/transport-node";
import { systemClock } from "../../runtime/base/clock.ts";
import { serveSwitch } from "./responder.ts";
import { SimulatedSwitch, type SwitchFaults, type SwitchStats } from "./simulated_switch.ts";
import type { SwitchRequest } from "./switch_request.ts";

/** What a simulator listens to, and how it misbehaves. */
export interface SimulatorOptions extends SwitchFaults {
  /** By default `hlr.*`: every city. */
  readonly subjects?: string | readonly string[];
  /** Hears each request as it arrives. */
  readonly onRequest?: (request: SwitchRequest) => void;
}

/** A simulated switch that is answering on NATS. */
export interface Simulator {
  /** What the last applied request left, or `undefined` if there was none. */
  statusOf(msisdn: string): "active" | "suspended" | undefined;
  /** Live totals. */
  readonly stats: Readonly<SwitchStats>;
  /** Stops listening and drops the answers still due. The connection stays open. */
  stop(): Promise<void>;
}

/** Plays a switch on this connection. It is listening by the time this resolves. */
export async function startSimulator(connection: NatsConnection, options: SimulatorOptions = {}): Promise<Simulator> {
  const simulated = new SimulatedSwitch(systemClock, options);
  const subjects = [options.subjects ?? "hlr.*"].flat();
  const unsubscribe = await serveSwitch(connection, subjects, (request, answer, accept) => {
    options.onRequest?.(request);
    simulated.handle(request, answer, accept);
  });
  return {
    statusOf: (msisdn) => simulated.statusOf(msisdn),
    stats: simulated.stats,
    stop() {
      unsubscribe();
      simulated.stop();
      return Promise.resolve();
    },
  };
}
