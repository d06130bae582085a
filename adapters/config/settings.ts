import process from "node:process";
import type { NatsOptions } from "../nats/nats_options.ts";
import { type Config, logLevel } from "./config.ts";
import { readConfigFile } from "./config_file.ts";

/** Where the embedded server listens, and so where the other commands look for NATS. */
export const DEFAULT_LISTEN = "127.0.0.1:4222";

/** The embedded server's folder, for the command line. */
export const DEFAULT_DATA = "linefinder-data";

/** The flags that stand for settings. */
export interface SettingFlags extends Pick<Config, "namespace" | "data" | "listen" | "http" | "ingress" | "actors"> {
  readonly config?: string | undefined;
  readonly nats?: string | undefined;
}

/** The settings in force. `nats` is there when a server is named, and `data`, `listen` and `sync` when none is. */
export interface Settings extends Omit<Config, "nats"> {
  readonly nats: NatsOptions | undefined;
}

type Environment = Readonly<Record<string, string | undefined>>;

/** Flags beat the environment, which beats the config file. */
export async function readSettings(flags: SettingFlags, environment: Environment = process.env): Promise<Settings> {
  const { namespace, data, listen, http, ingress, actors } = flags;
  const layers: Config[] = [
    await readConfigFile(flags.config ?? (environment.LINEFINDER_CONFIG || undefined)),
    fromEnvironment(environment),
    { nats: { url: flags.nats }, namespace, data, listen, http, ingress, actors },
  ];
  const merged = merge(layers);
  // The strongest layer that names either a server or the embedded one decides. One that names both is refused later.
  const decider = layers.findLast((layer) => (layer.nats?.url ?? layer.data ?? layer.listen) !== undefined);
  if (decider?.nats?.url === undefined) return { ...merged, nats: undefined };
  const nats = merge(layers.map((layer) => layer.nats));
  const tls = layers.some((layer) => layer.nats?.tls) ? merge(layers.map((layer) => layer.nats?.tls)) : undefined;
  const { data: folder, listen: address, sync } = decider;
  return { ...merged, data: folder, listen: address, sync, nats: { ...nats, url: decider.nats.url, tls } };
}

function fromEnvironment(environment: Environment): Config {
  const read = (name: string): string | undefined => environment[name] || undefined;
  const tls = merge([{ ca: read("NATS_CA"), cert: read("NATS_CERT"), key: read("NATS_KEY") }]);
  const level = read("LINEFINDER_LOG_LEVEL");
  return {
    nats: {
      url: read("NATS_URL"),
      user: read("NATS_USER"),
      password: read("NATS_PASSWORD"),
      token: read("NATS_TOKEN"),
      credentials: read("NATS_CREDS"),
      nkey: read("NATS_NKEY"),
      domain: read("NATS_DOMAIN"),
      tls: Object.keys(tls).length > 0 ? tls : undefined,
    },
    namespace: read("LINEFINDER_NAMESPACE"),
    data: read("LINEFINDER_DATA"),
    listen: read("LINEFINDER_LISTEN"),
    http: read("LINEFINDER_HTTP"),
    httpToken: read("LINEFINDER_HTTP_TOKEN"),
    httpViewerToken: read("LINEFINDER_HTTP_VIEWER_TOKEN"),
    httpPublisherToken: read("LINEFINDER_HTTP_PUBLISHER_TOKEN"),
    httpDeviceToken: read("LINEFINDER_HTTP_DEVICE_TOKEN"),
    logLevel: (level && logLevel(level, { path: "LINEFINDER_LOG_LEVEL", locate: String })) as Config["logLevel"],
  };
}

/** Later layers win, except where they are silent. */
function merge<T extends object>(layers: readonly (T | undefined)[]): T {
  const entries = layers.flatMap((layer) => Object.entries(layer ?? {}));
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as T;
}
