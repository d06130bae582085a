import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Node } from "../../runtime/node/node.ts";
import { checkHttpAccess, type HttpAccess } from "./access.ts";
import { servedNode } from "./served.ts";
import { Site } from "./site.ts";

/** What `startHttp` takes. */
export interface HttpOptions extends HttpAccess {
  /** Without one, the server says only that it is alive, until `site.attach` gives it a node. */
  readonly node?: Node | undefined;
  readonly log: Log;
  /** Takes a free loopback port if this one is in use, as a second node on one machine finds the default. */
  readonly orFreePort?: boolean | undefined;
}

/** A server that is listening. */
export interface HttpServer extends AsyncDisposable {
  readonly url: string;
  readonly site: Site;
}

/** How long answers that are being written may take, once the server closes. */
const CLOSING_MS = 500;

/** Serves the console, metrics and health checks of a node until it is disposed of. */
export async function startHttp(options: HttpOptions): Promise<HttpServer> {
  const { listen, node, log, orFreePort } = options;
  const access = checkHttpAccess(options);
  const { host, port } = access;
  const site = new Site(access, log);
  if (node !== undefined) site.attach(servedNode(node));
  // Handlers run in this process, and must keep the runtime's own Request and Response.
  const server = createServer(getRequestListener(site.fetch, { overrideGlobalObjects: false }));
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const taken = (cause as { code?: string }).code === "EADDRINUSE";
    if (taken && orFreePort) {
      log("warn", `${listen} is taken, so the console is on a free port; choose one with --http`);
      return await startHttp({ ...options, listen: "127.0.0.1:0", orFreePort: false });
    }
    const why = taken ? "the port is in use" : messageOf(cause);
    throw new UsageError(`cannot serve HTTP on ${listen}: ${why}; give --http another address, or off`, { cause });
  }
  const name = host === "0.0.0.0" || host === "::" ? "localhost" : host.includes(":") ? `[${host}]` : host;
  const url = `http://${name}:${(server.address() as AddressInfo).port}`;
  return { url, site, [Symbol.asyncDispose]: closerOf(server) };
}

function closerOf(server: Server): () => Promise<void> {
  let answering = 0;
  server.on("request", (_request, response) => {
    answering++;
    response.once("close", () => answering--);
  });
  return async () => {
    for (let waitedMs = 0; answering > 0 && waitedMs < CLOSING_MS; waitedMs += 20) await sleep(systemClock, 20);
    await new Promise((closed) => {
      server.close(closed);
      server.closeAllConnections();
    });
  };
}
