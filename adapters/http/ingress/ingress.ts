import { UsageError } from "../../../runtime/base/errors.ts";
import type { Client } from "../../../runtime/client/client.ts";
import { errorResponse, failureFor, HttpError } from "../http_error.ts";
import {
  checkTokens,
  refuseOtherSites,
  requirePower,
  requireRole,
  type Role,
  roleByToken,
  type Tokens,
} from "../roles.ts";
import { findRoute } from "./find_route.ts";
import { Slots } from "./slots.ts";

/** What `createIngress` takes. It needs either `tokens` or `role`. */
export interface IngressOptions {
  /** The bearer token that gives each role. */
  readonly tokens?: Tokens | undefined;
  /** Gives the role of whoever sent a request, by the application's own login, or `undefined` to refuse it. */
  readonly role?: ((request: Request) => Role | undefined | Promise<Role | undefined>) | undefined;
  /** What every path starts with, such as `/linefinder`, unless the framework takes that off. */
  readonly basePath?: string | undefined;
  /** How many requests may wait for their answer at once. The default is 4,096. */
  readonly maxRequests?: number | undefined;
  /** How many watches, lists and histories may be open at once. The default is 1,024. */
  readonly maxStreams?: number | undefined;
  /** Once it aborts, open streams end and new requests are refused. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * The HTTP routes of actors as a web-standard handler, for Hono, `Deno.serve` or `Bun.serve`.
 *
 * ```ts
 * app.mount("/linefinder", createIngress(client, { tokens: { publisher: "a-long-secret" } }));
 * ```
 */
export function createIngress(client: Client, options: IngressOptions): (request: Request) => Promise<Response> {
  const { basePath = "", maxRequests = 4_096, maxStreams = 1_024, signal } = options ?? {};
  const roleOf = roleReader(options ?? {});
  const requests = new Slots("maxRequests", maxRequests, signal);
  const streams = new Slots("maxStreams", maxStreams, signal);
  return async (request) => {
    // What the application's own function throws is for the application to handle.
    const given = await roleOf(request);
    try {
      refuseOtherSites(request);
      const role = requireRole(given);
      const { route, asked } = findRoute(request, basePath);
      requirePower(role, route.power);
      if ("stream" in route) return await streams.lend((slot) => route.stream(client, asked, slot));
      // However many callers wait for a stuck key, an operator can still cancel its command.
      if (route.power === "steer and repair") return await route.answer(client, asked);
      return await requests.lend((slot) => route.answer(client, asked).finally(slot.release));
    } catch (error) {
      return errorResponse(error instanceof HttpError ? error : failureFor(error));
    }
  };
}

/** A handler cannot tell which address it is served on, so it has no default that would be safe on loopback alone. */
function roleReader({ tokens = {}, role }: IngressOptions): NonNullable<IngressOptions["role"]> {
  const given = checkTokens(tokens, (name) => `tokens.${name}`);
  if (role === undefined && given.length > 0) return roleByToken(given);
  if (typeof role === "function" && given.length === 0) return role;
  throw new UsageError(
    "createIngress needs either tokens that are not empty, or a function role, to tell who is asking",
  );
}
