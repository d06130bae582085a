import type { NatsConnection } from "@nats-io/transport-node";
import type { Command } from "commander";
import { systemClock } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { atMost } from "../../runtime/base/retrying.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import type { Client } from "../../runtime/client/client.ts";
import type { World } from "../../runtime/wire/world.ts";
import { DEFAULT_LISTEN, readSettings, type Settings } from "../config/settings.ts";
import { connectNats } from "../nats/connection.ts";
import type { NatsBroker } from "../nats/nats_broker.ts";
import { openWorld } from "../connect.ts";
import type { NatsOptions } from "../nats/nats_options.ts";
import { stderrLog } from "../stderr_log.ts";
import { awaitServer } from "./await_server.ts";
import { listenForStop } from "./stop_signal.ts";
import { tell } from "./terminal_text.ts";

/** The flags of every command that talks to NATS. */
export interface NatsFlags {
  readonly nats?: string;
  readonly namespace?: string;
  readonly config?: string;
}

/** A command's connection to a namespace. */
export interface Session extends AsyncDisposable {
  readonly world: World & { readonly broker: NatsBroker };
  readonly client: Client;
}

/** The connection of a command that is a device: the simulator or a gateway. It needs neither JetStream nor a namespace. */
export interface DeviceSession extends AsyncDisposable {
  readonly connection: NatsConnection;
  readonly log: Log;
  /** Says that these subjects are being answered, and waits for Ctrl-C or SIGTERM. */
  runUntilStopped(subjects: readonly string[]): Promise<void>;
}

/** How long a device's last answers may take to reach the server. */
const FLUSH_MS = 2_000;

/** Adds those flags to a command. `without` says what happens when no server is named. */
export function withNatsFlags(command: Command, without = `nats://${DEFAULT_LISTEN}`): Command {
  return command
    .option("--nats <url>", `the NATS server (or NATS_URL; by default ${without})`)
    .option("--namespace <name>", "the first token of every subject (by default lf)")
    .option("--config <file>", "settings in TOML or JSON (by default linefinder.toml, if it is there)");
}

/** Connects as the flags, the environment and the config file say, in that order of precedence. */
export async function openSession(flags: NatsFlags): Promise<Session> {
  const { nats, namespace, logLevel = "warn" } = await settingsOnceUp(flags);
  const world = await openWorld({ nats, namespace, log: stderrLog(logLevel) });
  const client = new BrokerClient(world, () => world.broker.close());
  return { world, client, [Symbol.asyncDispose]: () => client.close() };
}

/** Connects in the same way, for a command that is a device. `role` names it to people and to the server. */
export async function openDeviceSession(flags: NatsFlags, role: string): Promise<DeviceSession> {
  const { nats, logLevel } = await settingsOnceUp(flags);
  const log = stderrLog(logLevel);
  const connection = await connectNats(nats, { name: `linefinder ${role}`, log, jetstream: false });
  return {
    connection,
    log,
    async runUntilStopped(subjects) {
      const { asked } = listenForStop();
      tell(`The ${role} is ready: answering ${subjects.join(", ")} on nats://${connection.getServer()}`);
      await asked;
    },
    async [Symbol.asyncDispose]() {
      await atMost(systemClock, FLUSH_MS, connection.flush().catch(() => log("warn", "the last answers may be lost")));
      await connection.close();
    },
  };
}

/** With no server named, `serve` provides one, and may have been started only a moment ago. */
async function settingsOnceUp(flags: NatsFlags): Promise<Settings & { readonly nats: NatsOptions }> {
  const settings = await readSettings(flags);
  const { nats, listen = DEFAULT_LISTEN } = settings;
  if (nats === undefined) await awaitServer(listen);
  return { ...settings, nats: nats ?? { url: `nats://${listen}` } };
}
