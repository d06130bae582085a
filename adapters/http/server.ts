import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { messageOf, statusOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Node } from "../../runtime/node/node.ts";
import { operationFailure } from "../../runtime/operations/operations.ts";
import { checkHttpAccess, type HttpAccess, sameSiteOnly, tokenHoldersOnly } from "./access.ts";
import { api } from "./api.ts";
import { consoleFiles } from "./console_files.ts";
import { METRICS_TYPE, renderMetrics } from "./metrics.ts";

/** What `startHttp` takes. */
export interface HttpOptions extends HttpAccess {
  readonly node: Node;
  readonly log: Log;
}

/** Should a key ever reach the page as markup, it could still run no script and send nothing away. */
const OWN_FILES_ONLY = {
  defaultSrc: ["'self'"],
  baseUri: ["'none'"],
  formAction: ["'none'"],
  frameAncestors: ["'none'"],
  objectSrc: ["'none'"],
};

/** Serves the console, metrics and health checks of a node until it is disposed of. */
export async function startHttp(options: HttpOptions): Promise<{ url: string } & AsyncDisposable> {
  const { host, port } = checkHttpAccess(options);
  // Handlers run in this process, and must keep the runtime's own Request and Response.
  const server = createServer(getRequestListener(routes(options).fetch, { overrideGlobalObjects: false }));
  try {
    await once(server.listen(port, host), "listening");
  } catch (cause) {
    const why = (cause as { code?: string }).code === "EADDRINUSE" ? "the port is in use" : messageOf(cause);
    throw new UsageError(`cannot serve HTTP on ${options.listen}: ${why}; give --http another address, or off`, {
      cause,
    });
  }
  const name = host === "0.0.0.0" || host === "::" ? "localhost" : host.includes(":") ? `[${host}]` : host;
  return {
    url: `http://${name}:${(server.address() as AddressInfo).port}`,
    [Symbol.asyncDispose]: () =>
      new Promise((closed) => {
        server.close(() => closed());
        server.closeAllConnections();
      }),
  };
}

function routes({ node, token, log }: HttpOptions): Hono {
  const guarded = tokenHoldersOnly(token);
  return new Hono()
    .use(secureHeaders({ contentSecurityPolicy: OWN_FILES_ONLY, strictTransportSecurity: false }))
    .use((c, next) => (c.header("Cache-Control", "no-store"), next()))
    .use(sameSiteOnly(token))
    // Probes cannot be given a token everywhere, and these two tell nothing but up or down, and which partition is.
    .get("/healthz", (c) => node.signal.aborted ? c.text("stopped\n", 503) : c.text("ok\n"))
    .get("/readyz", (c) => node.ready ? c.text("ready\n") : c.text(notReady(node), 503))
    .get("/metrics", guarded, (c) => c.text(renderMetrics(node), 200, { "Content-Type": METRICS_TYPE }))
    .use("/api/*", guarded)
    .route("/api", api(node.world))
    .route("/", consoleFiles())
    .notFound((c) => c.json({ code: "not_found", message: "see /, /metrics, /healthz, /readyz and /api/status" }, 404))
    .onError((error, c) => {
      const failure = operationFailure(error);
      if (failure.code === "failed") {
        log("error", "an HTTP request failed", { path: c.req.path, cause: failure.message });
      }
      return c.json(failure, statusOf(failure.code) as ContentfulStatusCode);
    });
}

function notReady({ damage, world: { broker } }: Node): string {
  const stopped = damage.filter((each) => each.stopped)
    .map(({ partition }) => `partition ${partition} is stopped: its journal is damaged`);
  return ["not ready", ...stopped, broker.obstacle ?? []].flat().map((line) => `${line}\n`).join("");
}
