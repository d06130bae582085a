import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { Log } from "../../runtime/base/log.ts";
import type { Client } from "../../runtime/client/client.ts";
import { operationFailure } from "../../runtime/operations/operations.ts";
import type { World } from "../../runtime/wire/world.ts";
import { type Access, refuseOtherHosts } from "./access.ts";
import { answerOperation } from "./api.ts";
import { consoleFiles } from "./console_files.ts";
import { errorResponse, HttpError } from "./http_error.ts";
import { createIngress } from "./ingress/ingress.ts";
import { METRICS_TYPE, renderBacklog } from "./metrics.ts";
import { refuseOtherSites, requirePower, requireRole, type Role } from "./roles.ts";
import type { Served } from "./served.ts";

/** Should a key ever reach the page as markup, it could still run no script and send nothing away. */
const OWN_FILES_ONLY = {
  defaultSrc: ["'self'"],
  baseUri: ["'none'"],
  formAction: ["'none'"],
  frameAncestors: ["'none'"],
  objectSrc: ["'none'"],
};

/** Everything that a node answers over HTTP. It exists before its node does, so that a long start passes for alive. */
export class Site {
  readonly fetch: (request: Request) => Response | Promise<Response>;
  readonly #access: Access;
  readonly #log: Log;
  #served: Served | undefined;
  #ingress: ((request: Request) => Promise<Response>) | undefined;

  constructor(access: Access, log: Log) {
    this.#access = access;
    this.#log = log;
    this.fetch = this.#routes().fetch;
  }

  /** Gives it its node or its workers, which need not have started. */
  attach(served: Served): void {
    this.#served = served;
  }

  /** Serves the routes of actors too. Once the signal aborts, they end their streams and refuse new requests. */
  openIngress(client: Client, signal: AbortSignal): void {
    this.#ingress = createIngress(client, { role: this.#access.roleOf, signal });
  }

  #routes(): Hono {
    return new Hono()
      .use(secureHeaders({ contentSecurityPolicy: OWN_FILES_ONLY, strictTransportSecurity: false }))
      .use((c, next) => {
        c.header("Cache-Control", "no-store");
        if (this.#access.open) refuseOtherHosts(c.req.raw);
        // A link to the console may be followed from anywhere.
        if (c.req.method !== "GET" || c.req.path !== "/") refuseOtherSites(c.req.raw);
        return next();
      })
      // Probes cannot be given a token everywhere, and these two tell only whether the node is up, and if not, why.
      .get("/healthz", (c) => this.#served?.isAlive() === false ? c.text("stopped\n", 503) : c.text("ok\n"))
      .get("/readyz", async (c) => {
        const causes = this.#served === undefined ? [] : await this.#served.whyNotReady();
        return causes === undefined ? c.text("ready\n") : c.text(["not ready", ...causes, ""].join("\n"), 503);
      })
      .get("/metrics", async (c) => c.text(await this.#metrics(c.req.raw), 200, { "Content-Type": METRICS_TYPE }))
      .all("/api/:name", (c) => {
        const role = this.#roleOf(c.req.raw);
        return answerOperation(this.#requireWorld(), c.req.raw, c.req.param("name"), role);
      })
      .on("ALL", ["/actors/*", "/callbacks/*"], (c) => this.#passToIngress(c.req.raw))
      .route("/", consoleFiles())
      .notFound(() => errorResponse(new HttpError("not_found", "see /, /metrics, /healthz, /readyz and /api/status")))
      .onError((error, c) => {
        if (error instanceof HttpError) return errorResponse(error);
        const failure = operationFailure(error);
        if (failure.code === "failed") {
          this.#log("error", "an HTTP request failed", { path: c.req.path, cause: failure.message });
        }
        return errorResponse(failure);
      });
  }

  async #metrics(request: Request): Promise<string> {
    requirePower(this.#roleOf(request), "look at the nodes");
    if (this.#served === undefined) throw stillStarting();
    const { world } = this.#served;
    const texts = await Promise.all([this.#served.metrics(), world === undefined ? "" : renderBacklog(world)]);
    return texts.join("");
  }

  #passToIngress(request: Request): Promise<Response> {
    if (this.#ingress !== undefined) return this.#ingress(request);
    this.#requireWorld();
    throw new HttpError("not_found", "this node does not serve actors over HTTP: start it with --ingress");
  }

  #roleOf(request: Request): Role {
    return requireRole(this.#access.roleOf(request));
  }

  #requireWorld(): World {
    const world = this.#served?.world;
    if (world === undefined) throw stillStarting();
    return world;
  }
}

function stillStarting(): HttpError {
  return new HttpError("unavailable", "the node is starting: try again", { "Retry-After": "1" });
}
