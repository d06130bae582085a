import { atMost } from "../../runtime/base/retrying.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import type { World } from "../../runtime/wire/world.ts";
import type { HttpServer } from "./server.ts";

/** What a node serves over HTTP, and to whom. With any token, every request for data needs one. */
export interface HttpSettings {
  /** The `HOST:PORT` of the console, metrics and health checks, or `off`. Port 0 takes a free one. */
  readonly http?: string | undefined;
  /** The operator's token, which allows everything. An address that is not loopback needs some token. */
  readonly httpToken?: string | undefined;
  /** Allows looking at actors, the console and metrics, and changing nothing. */
  readonly httpViewerToken?: string | undefined;
  /** Allows sending commands and signals, and reading actors. */
  readonly httpPublisherToken?: string | undefined;
  /** Allows completing requests, and nothing else. */
  readonly httpDeviceToken?: string | undefined;
  /** Also serves `/actors` and `/callbacks`. */
  readonly ingress?: boolean | undefined;
}

/** Where the command line serves HTTP unless another address is given. */
export const DEFAULT_HTTP = "127.0.0.1:8422";

/** How long a node that stops waits for NATS to store what came over HTTP. */
const STORING_MS = 1_000;

/** Opens the port that the settings name, or else `byDefault`. The server's code is loaded only then. */
export async function openHttp(settings: HttpSettings, log: Log, byDefault = "off"): Promise<HttpServer | undefined> {
  const { http: listen = byDefault, ingress } = settings;
  if (listen === "off") {
    if (ingress) throw new UsageError(`ingress is served over HTTP: give http an address such as ${DEFAULT_HTTP}`);
    return undefined;
  }
  const { startHttp } = await import("./server.ts");
  return await startHttp({
    listen,
    orFreePort: settings.http === undefined,
    token: settings.httpToken,
    viewerToken: settings.httpViewerToken,
    publisherToken: settings.httpPublisherToken,
    deviceToken: settings.httpDeviceToken,
    log,
  });
}

/**
 * Serves a node's actors over HTTP until `stopping` aborts. Dispose of it once the node has stopped, so that the calls
 * that are open by then get the results of the handlers that drain.
 */
export function openIngress({ site }: HttpServer, world: World, stopping: AbortSignal): AsyncDisposable {
  const client = new BrokerClient(world);
  site.openIngress(client, stopping);
  return { [Symbol.asyncDispose]: () => atMost(world.clock, STORING_MS, client.close()) };
}
